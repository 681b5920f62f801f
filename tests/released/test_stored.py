"""What a release stored still opens, and what is stored today still has that release's keys."""

import runpy
import shutil
from pathlib import Path

import pytest

from pinned import stored
from pinned.records import (
    RECORDS,
    RELEASES,
    TESTS,
    TRAINING_TOLERANCE,
    checksum,
    differences,
    recorded,
)

FOLDERS = [
    (release, each.name) for release in RELEASES for each in sorted(RECORDS.glob(f"{release}/*/"))
]
# Users' own programs read these, and the package reads them only in part or not at all.
REPORTS = ("results", "trace-report", "paper-report", "sweep-of-specs", "sweep-of-objects")


@pytest.mark.parametrize(("release", "name"), [f for f in FOLDERS if f[1] in stored.READERS])
def test_a_stored_folder_is_read_as_its_release_read_it(release, name, here):
    shutil.copytree(RECORDS / release / name, name)
    found = stored.quietly(stored.READERS[name], Path(name))
    tolerance = TRAINING_TOLERANCE if name.startswith("checkpoint") else 1e-8
    assert differences(recorded(release, "readings")[name], found, tolerance) == []


@pytest.mark.parametrize(("release", "name"), [f for f in FOLDERS if f[1] in REPORTS])
def test_a_report_is_written_with_the_keys_and_values_of_a_release(release, name, here):
    stored.quietly(stored.WRITERS[name], Path(name))
    assert differences(stored.contents(RECORDS / release / name), stored.contents(Path(name))) == []


def test_no_fixture_has_changed():
    lines = (RECORDS / "SHA256SUMS").read_text("utf-8").splitlines()
    sums = {TESTS / name: digest for digest, name in map(str.split, lines)}
    assert [path for path, digest in sums.items() if checksum(path) != digest] == []
    assert {path for path in RECORDS.glob("*/**/*") if path.is_file()} <= sums.keys()


def test_a_record_is_never_made_again():
    record = runpy.run_path(str(Path(__file__).with_name("record.py")))["record"]
    with pytest.raises(SystemExit, match="recorded already"):
        record(RELEASES[0], ["interface"])
