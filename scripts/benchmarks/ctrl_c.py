"""How soon each command ends after Ctrl-C: while it imports, sets up, compiles, tunes or runs."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_MOMENTS = (0.3, 1.5, 4, 9)  # seconds after the start
_LOG_ROWS = 10_000_000
_COMPILING = "compare two-srpt --out out"
_COMMANDS = (
    _COMPILING,
    "compare heavy-tail --vary count=32 --jobs 1e9 --out out",
    "simulate two-servers --policy lwl --jobs 1e7 --records out.csv",
    "train setup-delay --start best --steps 1e9 --out out",
    "train two-servers --agent search --seeds 4 --steps 1e12 --out out",
    "solve setup-delay --step 0.02 --out out",
    "improve heavy-tail --policy lwl --rounds 3 --jobs 1e9 --out out",
    "trace ../log.csv --out out",
    "power setup-delay --policy lookahead --jobs 1e9",
    "reproduce --out out",
    "leaderboard --out out",
)


def rows(folder: Path) -> Iterator[list[str]]:
    """Yield the longest that each command takes to end, and the statuses that it ends with."""
    with (folder / "log.csv").open("w") as log:
        log.write("arrival,size\n")
        log.writelines(f"{row},0.{1 + row % 97}\n" for row in range(_LOG_ROWS))
    for line in _COMMANDS:
        ends = [end for moment in _MOMENTS if (end := _interrupted(line, moment, folder))]
        longest, statuses = max(seconds for seconds, _ in ends), {status for _, status in ends}
        name = line + ", from an empty cache" * (line == _COMPILING)
        yield [name, f"{longest:.2f} s, status {', '.join(map(str, statuses))}", "2 s, status 130"]


def _interrupted(line: str, moment: float, folder: Path) -> tuple[float, int] | None:
    """Return the seconds until a command and its workers have ended, unless it finishes first."""
    here = tempfile.mkdtemp(dir=folder)
    with subprocess.Popen(
        [sys.executable, "-m", "dispatch_cli", *line.split()],
        cwd=here,
        env=os.environ | ({"NUMBA_CACHE_DIR": here} if line == _COMPILING else {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,
        # A benchmark in the background would pass on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        time.sleep(moment)
        if command.poll() is not None:
            return None
        os.killpg(command.pid, signal.SIGINT)
        pressed = time.perf_counter()
        command.communicate()
        return time.perf_counter() - pressed, command.returncode
