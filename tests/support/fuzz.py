"""Fuzzing a reader of job logs: `python tests/support/fuzz.py READER MINUTES FOLDER [SEED]`.

Every damaged log must give jobs or an `InputError`, and soon. The first input that fails in each
place is saved in the folder, with its options and traceback.
"""

import contextlib
import gzip
import json
import re
import signal
import sys
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path
from random import Random

import numpy as np

from dispatch_env import InputError, InputWarning, load_trace
from layouts import LAYOUTS, PACKINGS, as_bytes, random_log

HANG_SECONDS = 5  # of processor time, for a file of at most a few hundred kilobytes
PIECES = [
    *map(str.encode, "\n\r\t ,;|\"'#:.-+/=[]{}\\eTZ0179\0é数\xa0\ufeff\x1a\x0c\u2028٣²"),
    *b"1e400 1e-400 -1 NaN null true None Unknown UNLIMITED [] {} \\ud800 // ---- .batch".split(),
    *(b"", b"9" * 25, b"\xff", b"\xff" * 4, b"\xff\xff\xff\x7f", b"\0" * 4, b"\x80", b"\n\n"),
]
OPTIONS = [
    *({role: 2} for role in ("job_class", "deadline", "holding_cost", "time", "size")),
    *({"header": line} for line in (0, 1, 2)),
    *({"delimiter": name} for name in ("space", "bar", "comma")),
    *({"member": name} for name in ("jobs", "data", "")),
    *({"encoding": name} for name in ("latin-1", "utf-16")),
    {"timezone": "CET"},
    {"size_unit": "ms"},
    {"time": 1, "size": 2},
]


def damaged(random, content):
    """Return a file in which a few stretches have been replaced, moved, repeated or cut off."""
    for _ in range(random.choice([1, 1, 1, 2, 3, 8])):
        start = int(len(content) * random.random() ** random.choice([1, 3]))
        start = random.choice([start, start, len(content) - start])
        end, other = (
            start + random.choice([0, 1, 1, 2, 4, 20, 100]),
            random.randint(0, len(content)),
        )
        piece = random.choice(
            [
                *random.choices(PIECES, k=6),
                random.randbytes(end - start),
                content[other : other + random.choice([5, 50, 200])],
                random.choice([content[start:end], random.choice(PIECES)])
                * random.choice([2, 3, 70, 70, 3000]),
            ]
        )
        match random.randrange(12):
            case 0:
                content = random.choice([content[:start], content[start:]])
            case 1 if start < end and len(piece) < 30:
                content = content.replace(content[start:end] or b"\n", piece)[: 2**18]
            case 2 | 3 | 4 | 5:  # in place, as binary and aligned files need
                content = content[:start] + piece + content[start + len(piece) :]
            case _:
                content = content[:start] + piece + content[end:]
    return content


def with_checksums(content):
    """Mend a tar file's checksums, so that its damaged headers are believed."""
    mended = bytearray(content)
    for start in (found.start() - 257 for found in re.finditer(b"ustar", content)):
        if start % 512 == 0:
            total = sum(
                content[start : start + 148] + b" " * 8 + content[start + 156 : start + 512]
            )
            mended[start + 148 : start + 156] = b"%06o\0 " % total
    return bytes(mended)


def inputs(reader, random):
    """Yield damaged logs for one of the readers in `LAYOUTS`, or for "archives", with options."""
    layouts = list(LAYOUTS["delimited" if reader == "archives" else reader].values())
    while True:
        write, options = random.choice(layouts)
        log = as_bytes(write(random_log(random, random.choice([1, 2, 5, 12]))[0]))
        log = random.choice(PACKINGS[1:])(log) if reader == "archives" else log
        for _ in range(10):
            content = damaged(random, log)
            if reader == "archives":
                content = random.choice([bytes, bytes, gzip.compress])(with_checksums(content))
            yield content, options | (random.choice(OPTIONS) if random.random() < 0.3 else {})


def outcome(path, options):
    """Return "jobs" or "refused", or raise what went wrong."""
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", InputWarning)
        try:
            trace = load_trace(path, **options)
        except InputError as error:
            message = str(error)
        else:
            assert np.all(np.diff(trace.arrivals) >= 0) & np.all(trace.sizes > 0)
            json.dumps(trace.source)
            return "jobs"
    assert message.endswith("."), message
    assert message.isprintable(), ascii(message)
    assert len(message) < 30_000, message[:200]
    return "refused"


class Hang(BaseException):
    """Reading has taken too long."""


def hang(*_):
    raise Hang


def fuzz(reader, minutes, folder, seed=0):
    """Return how many inputs had each outcome."""
    counts, path, end = Counter(), folder / f"{reader}.input", time.monotonic() + 60 * minutes
    signal.signal(signal.SIGVTALRM, hang)
    for content, options in inputs(reader, Random(seed)):
        if time.monotonic() > end:
            break
        path.write_bytes(content)
        signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS)
        try:
            counts[outcome(path, options)] += 1
        except (Exception, Hang) as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            name = f"{reader}-{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            counts[name] += 1
            with contextlib.suppress(FileExistsError), (folder / f"{name}.txt").open("x") as file:
                (folder / name).write_bytes(content)
                print(options, traceback.format_exc().encode(errors="replace").decode(), file=file)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return counts


if __name__ == "__main__":
    reader, minutes, folder, *seed = sys.argv[1:]
    Path(folder).mkdir(parents=True, exist_ok=True)
    counts = fuzz(reader, float(minutes), Path(folder), *map(int, seed))
    print(f"{reader}: {counts.total():,} inputs, {time.process_time():.0f} s of processor time")
    print(dict(counts))
