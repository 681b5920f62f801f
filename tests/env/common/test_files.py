import errno
from pathlib import Path

import pytest

from dispatch_env import InputError
from dispatch_env.common.files import Destination


def write(destination, text, then=lambda: None):
    with destination.writing() as scratch:
        (scratch / "a").write_text(text)
        then()
        (scratch / "b").write_text(text)


def content(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_text() for p in folder.rglob("*")}


def test_files_are_replaced_only_on_request_and_others_are_left_alone(tmp_path):
    out = tmp_path / "new" / "deep"
    write(Destination(out, "ab", overwrite=False), "first")
    (out / "mine").write_text("kept")
    with pytest.raises(InputError, match=r"already exists.*--overwrite"):
        Destination(out, "ab", overwrite=False)
    write(Destination(out, "ab", overwrite=True), "second")
    assert content(out) == {"a": "second", "b": "second", "mine": "kept"}


@pytest.mark.parametrize("exists", [False, True])
@pytest.mark.parametrize(
    ("fault", "raised"),
    [(OSError(errno.ENOSPC, "No space"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failure_halfway_changes_nothing(tmp_path, exists, fault, raised):
    def fail():
        raise fault

    if exists:
        write(Destination(tmp_path / "out", "ab", overwrite=False), "old")
    before = content(tmp_path)
    with pytest.raises(raised):
        write(Destination(tmp_path / "out", "ab", overwrite=True), "new", then=fail)
    assert content(tmp_path) == before


def test_ctrl_c_between_two_files_does_not_leave_one_new_and_one_old(tmp_path, monkeypatch):
    def interrupted(*paths):
        monkeypatch.undo()
        Path.replace(*paths)
        raise KeyboardInterrupt

    write(Destination(tmp_path, "ab", overwrite=False), "old")
    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(Destination(tmp_path, "ab", overwrite=True), "new")
    assert content(tmp_path) == {"a": "new", "b": "new"}


def test_two_runs_into_one_folder_lose_neither_result(tmp_path):
    first, second = (Destination(tmp_path / "out", "ab", overwrite=False) for _ in range(2))
    write(first, "first")
    with pytest.raises(InputError, match="This run's files are in"):
        write(second, "second")
    assert (tmp_path / "out" / "a").read_text() == "first"
    assert list(content(tmp_path).values()).count("second") == 2


def test_a_link_is_never_replaced(tmp_path):
    (tmp_path / "target").write_text("kept")
    (tmp_path / "a").symlink_to(tmp_path / "target")
    with pytest.raises(InputError, match=r"already exists. Choose another place\.$"):
        Destination(tmp_path, "ab", overwrite=True)


def test_a_place_that_cannot_be_written_is_refused_at_once(tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(InputError, match="cannot write to"):
        Destination(tmp_path / "file" / "out", "ab", overwrite=True)
