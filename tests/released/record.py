"""Record a release in records/NAME. A record is made once, and is never made again.

With the release's packages first on the path, and then this checkout's tests/support:

    python tests/released/record.py NAME interface episodes trainings results sb3-model

The parts are interface, episodes, trainings, and the folders of `pinned.stored.WRITERS`. Store a
folder when its format is new. The default is every part.
"""

import contextlib
import json
import shutil
import sys
import tempfile
from pathlib import Path

from pinned import episodes, interface, stored
from pinned.records import RECORDS, TESTS, checksum

TABLES = {
    "interface": interface.interface,
    "episodes": lambda: {name: episodes.play(name) for name in episodes.CASES},
    "trainings": lambda: {
        method: stored.quietly(stored.training, method, Path(method))
        for method in stored.TRAINING_STEPS
    },
}


def write_table(path, table):
    """Write an entry on each line, with numbers to 11 digits."""
    table = json.loads(json.dumps(table), parse_float=lambda text: float(f"{float(text):.11g}"))
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


def record(release, parts):
    home, draft, readings = RECORDS / release, Path("draft"), {}
    if home.exists():
        raise SystemExit(f"{release} is recorded already, and a record is never made again.")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        draft.mkdir()
        for part in parts or (*TABLES, *stored.WRITERS):
            if part in TABLES:
                write_table(draft / f"{part}.json", TABLES[part]())
                continue
            stored.quietly(stored.WRITERS[part], Path(part))
            shutil.copytree(part, draft / part, ignore=shutil.ignore_patterns("*.png"))
            if part in stored.READERS:
                readings[part] = stored.quietly(stored.READERS[part], Path(part))
        write_table(draft / "readings.json", readings)
        shutil.copytree(draft, home)
    with (RECORDS / "SHA256SUMS").open("a", encoding="utf-8") as sums:
        for path in sorted(path for path in home.rglob("*") if path.is_file()):
            sums.write(f"{checksum(path)}  {path.relative_to(TESTS).as_posix()}\n")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    record(sys.argv[1], sys.argv[2:])
