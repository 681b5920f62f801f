"""The guide's export, run against a stand-in for sacct that selects jobs as its manual says."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from dispatch_env import InputWarning, load_trace

SACCT = """
import argparse, json
parser = argparse.ArgumentParser()
for name in ("allusers", "allocations", "duplicates", "parsable2"):
    parser.add_argument(f"--{name}", action="store_true")
for name in ("starttime", "endtime", "state", "format"):
    parser.add_argument(f"--{name}")
asked = parser.parse_args()
first, last, fields = asked.starttime, asked.endtime or "9", asked.format.split(",")
print(*fields, sep="|")
for job in json.load(open("database.json")):
    if first <= job["End"] and job["End" if asked.state else "Eligible"] <= last:
        print(*(job[field] for field in fields), sep="|")
"""
JOBS = [  # submitted, eligible, ended, and the hours that it ran
    ("04-02", "04-02", "05-03", 1),
    ("05-01", "05-01", "05-02", 2),
    ("05-20", "06-10", "06-11", 3),
    ("05-30", "05-30", None, 4),
    ("05-31", "05-31", "06-05", 5),
    ("06-01", "06-01", "06-02", 6),
]


@pytest.mark.skipif(not shutil.which("awk"), reason="the recipe needs a POSIX shell and awk")
def test_the_export_has_the_finished_jobs_that_were_submitted_in_the_month(root, here):
    def record(number, submit, eligible, end, hours):
        dates = [f"2024-{day}T00:00:00" if day else "Unknown" for day in (submit, eligible, end)]
        return dict(zip(("Submit", "Eligible", "End"), dates, strict=True)) | {
            "JobID": number,
            "Elapsed": f"0{hours}:00:00",
            "State": "COMPLETED" if end else "RUNNING",
            "Partition": "cpu",
            "Timelimit": f"1{hours}:00:00",
        }

    (here / "database.json").write_text(json.dumps([record(n, *j) for n, j in enumerate(JOBS)]))
    (here / "sacct").write_text(f"#!{sys.executable}{SACCT}")
    (here / "sacct").chmod(0o755)
    recipe = re.search(
        "```text\n(.*?)```", (root / "docs/tutorials/slurm.md").read_text("utf-8"), re.DOTALL
    )
    path = {"PATH": f"{here}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["sh", "-c", recipe[1]], env=os.environ | path, check=True)
    with pytest.warns(InputWarning, match=r"1 \(still running\)"):
        trace = load_trace("jobs.txt", estimate="Timelimit")
    assert (trace.sizes / 3600).tolist() == [2, 3, 5]
    assert (trace.estimates / 3600).tolist() == [12, 13, 15]
    assert (trace.arrivals / 86_400).tolist() == [0, 19, 30]
