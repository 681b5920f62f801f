"""Writing small job logs, and reading them back."""

from pathlib import Path

from dispatch_env import load_trace

JOBS = ([0, 1.5, 4], [1, 2, 3])


def written(content, encoding="utf-8", name="jobs.log"):
    """Write a file in the working folder, under a name that says nothing of its format."""
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return name


def jobs_of(trace):
    return trace.arrivals.tolist(), trace.sizes.tolist()


def read(content, saved_as="utf-8", **options):
    return jobs_of(load_trace(written(content, saved_as), **options))
