"""Compressed files, and zip and tar archives."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
from functools import partial
from pathlib import Path

import pandas as pd
import pytest

from commands import run
from dispatch_env import InputError, load_trace
from dispatch_env.common import limits
from layouts import tarred, zipped
from logs import JOBS, jobs_of, read, written

pytestmark = pytest.mark.usefixtures("here")

LOG, OTHER = b"arrival,size\n0,1\n1.5,2\n4,3\n", b"arrival,size\n0,9\n"
ARCHIVES = {
    "zip": zipped,
    "stored zip": partial(zipped, method=zipfile.ZIP_STORED),
    "tar": tarred,
    "GNU tar": partial(tarred, format=tarfile.GNU_FORMAT),
    **{f"tar.{end}": partial(tarred, mode=f"w:{end}") for end in ("gz", "bz2", "xz")},
}
every_archive = pytest.mark.parametrize("pack", ARCHIVES.values(), ids=list(ARCHIVES))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_log_is_read_and_so_are_two_that_were_joined(module):
    assert read(module.compress(LOG)) == JOBS
    assert read(module.compress(LOG[:17]) + module.compress(LOG[17:])) == JOBS


@every_archive
def test_the_one_log_in_an_archive_is_found_and_nothing_is_unpacked(pack):
    others = ["README.txt", "May/LICENSE", "__MACOSX/May/._jobs.csv", ".DS_Store", "plot.png"]
    path = written(pack(dict.fromkeys(others, OTHER) | {"May/jobs.csv": LOG}))
    trace = load_trace(path)
    assert (jobs_of(trace), trace.source["member"]) == (JOBS, "May/jobs.csv")
    assert list(Path().iterdir()) == [Path(path)]


@every_archive
def test_of_several_logs_one_must_be_named(pack):
    archive = pack({"a/may.csv": OTHER, "b/may.csv": LOG, "b/june.csv.gz": gzip.compress(LOG)})
    with pytest.raises(InputError, match=r"3 files could be .*'a/may.csv', 'b/may.csv'.*--member"):
        read(archive)
    with pytest.raises(InputError, match="2 files could be the log"):
        read(archive, member="may.csv")
    with pytest.raises(InputError, match=r"it has no file 'july'. Choose one of 'a/may.csv'"):
        read(archive, member="july")
    for name in ("b/may.csv", "./b/may.csv", "June.csv.gz"):
        assert read(archive, member=name) == JOBS


def test_the_command_line_takes_a_member_and_says_which_it_read():
    path = written(zipped({"may.csv": LOG, "june.csv": OTHER}))
    assert "file 'may.csv' of an archive" in run(f"trace {path} --member may.csv").stdout


@pytest.mark.parametrize("pack", [zipped, ARCHIVES["tar.gz"]])
@pytest.mark.parametrize("write", ["to_parquet", "to_excel"])
def test_a_member_may_be_of_any_format(pack, write):
    buffer = io.BytesIO()
    getattr(pd.DataFrame({"arrival": JOBS[0], "size": JOBS[1]}), write)(buffer)
    assert read(pack({"jobs": buffer.getvalue()})) == JOBS


def test_a_link_in_a_tar_archive_is_not_followed():
    link = tarfile.TarInfo("jobs.csv")
    link.type, link.linkname = tarfile.SYMTYPE, str(written(LOG, name="outside.csv"))
    with pytest.raises(InputError, match="the archive holds no file"):
        read(link.tobuf() + bytes(1024))


def changed(content, place, byte):
    return content[:place] + bytes([byte]) + content[place + 1 :]


STORED, TWO = ARCHIVES["stored zip"]({"a": LOG}), tarred({"a": LOG, "b": LOG})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped({"a": LOG + b"5,big\n"}), r"file 'a', line 5, column 'size'"),
        (zipped({}), "holds no file"),
        (zipped({"a.zip": zipped({"a": LOG})}), "an archive within an archive"),
        (gzip.compress(bz2.compress(LOG)), "compressed twice"),
        (zipped({"mimetype": b"", "content.xml": b""}), "an OpenDocument file"),
        (zipped({"a": LOG}, zipfile.ZIP_BZIP2), "'a' is not packed with deflate"),
        (changed(STORED, STORED.index(b"PK\x01\x02") + 8, 1), "'a' is encrypted"),
        (STORED.replace(b"4,3", b"4,7"), "damaged or cut short .Bad CRC"),
        (STORED[:-30], "damaged or cut short"),
        (TWO[:520], "tar archive is damaged or cut short"),
        (changed(TWO, 1024 + 150, 0xFF), "tar archive is damaged or cut short"),
        (gzip.compress(TWO)[:-4], "damaged or cut short"),
        (bz2.compress(LOG)[:-4], "bzip2 data is damaged"),
        (changed(lzma.compress(LOG), 30, 0), "xz data is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_archive_that_cannot_be_read_is_refused_with_the_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_member_is_refused_where_there_are_none():
    with pytest.raises(InputError, match=r"no archive\. Leave out --member"):
        read(LOG, member="a")


@pytest.mark.parametrize("pack", [zipped, ARCHIVES["tar.gz"], ARCHIVES["tar.xz"]])
def test_the_limits_hold_within_an_archive(pack, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_FROM", 2**20)
    bomb = LOG + b"1,1\n" * 2**19
    for member in (bomb, gzip.compress(bomb)):
        with pytest.raises(InputError, match="unpacks to more than the limit of 200 times"):
            read(pack({"a": member}))
    monkeypatch.setattr(limits, "ARCHIVE_FILES", 2)
    with pytest.raises(InputError, match="more than the limit of 2 files"):
        read(pack(dict.fromkeys("abc", LOG)), member="a")
