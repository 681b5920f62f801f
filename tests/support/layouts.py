"""A random job log, and a writer for each layout that is read."""

import bz2
import csv
import datetime
import gzip
import io
import json
import lzma
import tarfile
import zipfile
from functools import partial
from typing import NamedTuple

import pandas as pd

MAY = datetime.datetime(2024, 5, 1, tzinfo=datetime.UTC)
HEADER = ["JobID", "JobName", "Submit", "Elapsed", "State"]
NAMES = ["sim", "my run 2", "a|b", "größe", 'say "x", y; z', "=1+1", "7", "数据", "a" * 14]


class Entry(NamedTuple):
    """A row of a log. Times are whole seconds."""

    job: int
    name: str
    submit: int
    elapsed: int
    state: str = "COMPLETED"
    step: str = ""

    @property
    def is_finished(self):
        return self.state not in ("RUNNING", "PENDING")

    @property
    def moment(self):
        return MAY + datetime.timedelta(seconds=self.submit)

    @property
    def cells(self):
        """The cells under `HEADER`."""
        days, time = divmod(self.elapsed, 86400)
        clock = f"{days}-" * bool(days) + f"{time // 3600:02}:{time // 60 % 60:02}:{time % 60:02}"
        job = f"{self.job}.{self.step}".rstrip(".")
        return [job, self.name, f"{self.moment:%Y-%m-%dT%H:%M:%S}", clock, self.state]


def random_log(random, jobs):
    """Return two exports that overlap, with steps and unfinished jobs; and the finished jobs."""
    groups, submit = [], 0
    for job in range(100, 100 + jobs):
        submit += random.randint(1, 40_000)
        states = ["COMPLETED", "FAILED", "TIMEOUT", *["RUNNING", "PENDING"] * (job > 100)]
        state = random.choice(states)
        elapsed = 0 if state == "PENDING" else random.randint(1, 200_000)
        entry = Entry(job, random.choice(NAMES), submit, elapsed, state)
        steps = ["batch", "extern", "0"][: random.randint(0, 3) * bool(elapsed)]
        groups.append([entry, *(entry._replace(name=s, step=s, submit=submit + 1) for s in steps)])
    cut = random.randint(1, jobs)
    exports = groups[:cut], groups[max(cut - random.randint(1, 3), 0) :]
    first, second = ([entry for group in export for entry in group] for export in exports)
    return (first, second), [entry for entry, *_ in groups if entry.is_finished]


def joined(exports):
    return [entry for export in exports for entry in export]


def records(exports):
    return [dict(zip(HEADER, entry.cells, strict=True)) for entry in joined(exports)]


def delimited(exports, delimiter=","):
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=delimiter).writerows([HEADER, *(e.cells for e in joined(exports))])
    return buffer.getvalue()


def lines_of(exports, line, above=()):
    """Return each export under its own header, as `cat` joins them."""
    return "".join(f"{each}\n" for part in exports for each in (*above, *map(line, part)))


def parsable(exports, end="", has_header=True):
    """As `sacct -P`, or with a bar at the end as `sacct -p`. Neither quotes anything."""
    above = ["|".join(HEADER) + end] * has_header
    return lines_of(exports, lambda entry: "|".join(entry.cells) + end, above)


def aligned(exports, has_header=True):
    """As plain `sacct`, which counts bytes and cuts a long cell off with a plus."""
    widths = [12, 10, 19, 10, 10]

    def line(cells):
        cut = [
            cell if len(cell) <= width else cell[: width - 1] + b"+"
            for cell, width in zip(map(str.encode, cells), widths, strict=True)
        ]
        return b" ".join([cut[0].ljust(12), *map(bytes.rjust, cut[1:], widths[1:]), b""]).decode()

    above = [line(HEADER), line(["-" * width for width in widths])] * has_header
    return lines_of(exports, lambda entry: line(entry.cells), above)


def padded(exports, form="{:10}  {:16}  {:19}  {:>10}  {}", rule=None):
    """As `column -t`, `kubectl` and database shells, which count characters."""
    above = [form.format(*HEADER), *[rule] * bool(rule)]
    return lines_of(exports, lambda entry: form.format(*entry.cells), above)


def spaced(exports):
    """With single spaces, also between a date and its time."""

    def line(entry):
        job, _, submit, elapsed, state = entry.cells
        return f"{job} {submit.replace('T', ' ')} {elapsed} {state}"

    return lines_of(exports, line, ["JobID Submit Elapsed State"])


def nested(exports):
    return "".join(
        json.dumps({"JobID": job, "State": state, "when": {"in": submit, "for": {"all": elapsed}}})
        + "\n"
        for job, _, submit, elapsed, state in (entry.cells for entry in joined(exports))
    )


def sacct_json(exports):
    def job(entry):
        times = {"submission": int(entry.moment.timestamp()), "elapsed": entry.elapsed}
        steps = [{"step": {"id": f"{entry.job}.batch"}, "time": {"elapsed": 1}}]
        state = {"current": [entry.state], "reason": "None"}
        return {"job_id": entry.job, "state": state, "steps": steps, "time": times}

    return "\n".join(
        json.dumps(
            {"meta": {}, "jobs": [job(e) for e in part if not e.step], "errors": []}, indent=2
        )
        for part in exports
    )


def swf(exports, extra=""):
    """A step is written as one of the job's runs, and an unfinished job has no run time."""

    def line(entry):
        run, status = (entry.elapsed, 2 if entry.step else 1) if entry.is_finished else (-1, -1)
        return f"{entry.job} {entry.submit} 0 {run} 1{' -1' * 5} {status}{' -1' * 7}{extra}"

    return lines_of(exports, line, ["; Version: 2.2"])


def access(exports, ending):
    """A web server logs no steps, and has no ids by which a repeat could be known."""
    return "".join(
        f'192.0.2.1 - - [{e.moment:%d/%b/%Y:%H:%M:%S %z}] "GET /{e.job} HTTP/1.1" 200 512 "-" '
        f"{json.dumps(e.name)} {ending.format(s=e.elapsed) if e.is_finished else '-'}\n"
        for e in dict.fromkeys(joined(exports))
        if not e.step
    )


def saved_by_pandas(exports, method, **settings):
    buffer = io.BytesIO()
    getattr(pd.DataFrame(records(exports)), method)(buffer, **settings)
    return buffer.getvalue()


BY_NUMBER = {"time": 3, "size": 4}
LAYOUTS = {  # by reader: each layout's writer, and the options that it needs
    "delimited": {
        "csv": (delimited, {}),
        "semicolons": (partial(delimited, delimiter=";"), {}),
        "tsv": (partial(delimited, delimiter="\t"), {}),
        "spaces": (spaced, {}),
        "spaces and quotes": (partial(delimited, delimiter=" "), {}),
        "sacct -P": (parsable, {}),
        "sacct -p": (partial(parsable, end="|"), {}),
        "sacct -Pn": (partial(parsable, has_header=False), BY_NUMBER),
    },
    "aligned": {
        "sacct": (aligned, {}),
        "sacct -n": (partial(aligned, has_header=False), BY_NUMBER),
        "column -t": (padded, {}),
        "psql": (
            partial(
                padded,
                form=" {:10} | {:16} | {:19} | {:>10} | {}",
                rule="+".join("-" * (width + 2) for width in (10, 16, 19, 10, 9)),
            ),
            {},
        ),
    },
    "json": {
        "lines": (partial(saved_by_pandas, method="to_json", orient="records", lines=True), {}),
        **{
            orient: (partial(saved_by_pandas, method="to_json", orient=orient), {})
            for orient in ("records", "columns", "split", "index", "table")
        },
        "values": (partial(saved_by_pandas, method="to_json", orient="values"), BY_NUMBER),
        "wrapped": (lambda log: json.dumps({"n": 1, "data": {"jobs": records(log)}}, indent=1), {}),
        "nested": (nested, {"time": "when.in", "size": "when.for.all"}),
        "sacct --json": (sacct_json, {}),
    },
    "swf": {"swf": (swf, {}), "swf with more fields": (partial(swf, extra=" 7 -1"), {})},
    "access": {
        "nginx": (partial(access, ending="{s}.000"), {}),
        "nginx with names": (partial(access, ending='rt={s}.000 uct="0.001" urt="0.002, 0.1"'), {}),
        "Apache": (partial(access, ending="{s}000000"), {"size_unit": "us"}),
        "Apache with both units": (partial(access, ending="{s}/{s}000000"), {}),
    },
    "typed": {
        "parquet": (partial(saved_by_pandas, method="to_parquet"), {}),
        "xlsx": (partial(saved_by_pandas, method="to_excel", index=False), {}),
    },
}


def as_bytes(content):
    return content if isinstance(content, bytes) else content.encode()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(files, mode="w", **settings):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode=mode, **settings) as archive:
        for name, content in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


PACKINGS = [
    bytes,
    gzip.compress,
    bz2.compress,
    partial(lzma.compress, preset=0),
    lambda log: zipped({"README": b"Jobs", "may/jobs": log}),
    lambda log: zipped({"jobs.gz": gzip.compress(log)}, zipfile.ZIP_STORED),
    lambda log: tarred({"jöbs" * 30: log, "LICENSE": b"Free"}),
    lambda log: tarred({"jobs" * 30: log}, format=tarfile.GNU_FORMAT),
    lambda log: tarred({"jobs": log}, "w:gz"),
]
