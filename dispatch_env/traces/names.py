"""The usual names of a job log's columns, and the units that a name may end in."""

import re
from collections.abc import Iterable, Sequence

_UNITS = {
    "ns": r"ns|nsecs?|nanos|nanoseconds",
    "us": r"us|[µμ]s|usecs?|micros|microseconds",
    "ms": r"ms|msecs?|millis|milliseconds",
    "s": r"s|secs?|seconds",
    "min": r"mins|minutes|min(?=[)\]])",  # without brackets, that may be a minimum
    "h": r"h|hrs|hours",
    "d": r"days",
}
_UNIT = re.compile(
    r"(?:[ _.(\[-]|(?<=[a-z])(?=[A-Z]))(?i:(?:in[ _]?)?(?:"
    + "|".join(f"(?P<{unit}>{words})" for unit, words in _UNITS.items())
    + r"))[)\]]?$"
)
_WHEN = "(?:time|timestamp|ts|at|on|date|datetime|epoch)?(?:utc)?"

# Patterns for `name_key`. Of several, the earlier leave less doubt.
ARRIVALS = (
    rf"(?:job)?(?:arrival|arrived?|submit|submitted|submission){_WHEN}|time(?:submit|submitted)",
    rf"(?:queued|enqueued?|created?|creation|received){_WHEN}|qdate|qtime"
    r"|timestamp|ts|datetime|time(?:local|iso8601|utc)?|eventtime",
)
START = rf"(?:job)?(?:start|started|begin){_WHEN}|timestart"
END = rf"(?:job)?(?:end|ended|finish|finished|completed|completion|stop){_WHEN}|timeend"
SIZES = (
    r"(?:job)?(?:size|duration|elapsed(?:time|raw)?|(?:run|service|exec|execution|processing)time)"
)
RESPONSE_TIMES = r"latency|(?:response|request)time|timetaken"
ESTIMATES = (
    r"timelimit(?:raw)?|(?:req|requested)(?:wall|run)?time|wall(?:time|clock)(?:req|requested|limit)",
    r"estimate|(?:est|estimated|expected|predicted|requested)(?:size|duration|(?:run|service)?time)"
    r"|(?:size|duration|(?:run)?time)estimate",
)
# sacct's times that are summed over a job's processors, and its counts of those.
PROCESSOR_TIMES, PROCESSORS = r"cputime(?:raw)?|totalcpu", ("alloccpus", "ncpus", "reqcpus")

# The columns that tell which rows are jobs.
CLUES = {
    "id": ("jobid", "jobidraw|idjob|jobnumber", "(?:request|req|task)id|uuid", "id|job"),
    "state": ("job(?:state|status)", "state", "status", "st|stat"),
    "start": (START,),
    "end": (END,),
    "cluster": ("cluster",),
    "day": ("date|day|weekday|dayofweek",),
}
SACCT_CLUES = {
    "name": ("jobname",),
    "job_field": ("user", "partition", "uid", "group", "gid", "timelimit", "timelimitraw", "qos"),
    "step_field": ("ntasks", "maxrss", "averss", "maxvmsize", "avecpu"),
}
SWF_CLUES = {"submit": ("submit",), "run": ("run",)}


def name_key(name: str) -> str:
    """Return a name's letters and digits, without any unit: "runtime" for "Run time (s)"."""
    return re.sub(r"[\W_]", "", _UNIT.sub("", name.strip()).casefold())


def unit_in(name: str) -> str | None:
    """Return the unit of time that a name ends in, such as "ms" for "durationMillis"."""
    found = _UNIT.search(name.strip())
    return found.lastgroup if found else None


def called(header: Sequence[str], patterns: Iterable[str]) -> list[int]:
    """Return the columns that the first fitting pattern names. "job.size" is also a "size"."""
    for pattern in patterns:
        for names in (header, [name.rpartition(".")[2] for name in header]):
            if found := [i for i, n in enumerate(names) if re.fullmatch(pattern, name_key(n))]:
                return found
    return []
