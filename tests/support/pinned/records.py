"""Where the records are, and how today's figures are held against them."""

import hashlib
import json
import math
from pathlib import Path

TESTS = Path(__file__).parents[2]
RECORDS = TESTS / "released" / "records"
RELEASES = sorted(folder.name for folder in RECORDS.glob("*/"))
# Networks learn in single precision, and each step carries on the rounding of those before it.
TRAINING_TOLERANCE = 1e-3


def recorded(release, name):
    """Return one of a release's records, or nothing if it has no such record."""
    path = RECORDS / release / f"{name}.json"
    return json.loads(path.read_text("utf-8")) if path.exists() else {}


def checksum(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def differences(old, new, tolerance=1e-8, path=""):
    """Return each place where `new` lacks a value of `old`. It may have further keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        gone = [f"{path}/{key} is gone" for key in old if key not in new]
        pairs = [(key, old[key], new[key]) for key in old if key in new]
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        gone, pairs = [], zip(range(len(old)), old, new, strict=True)
    else:
        is_close = isinstance(old, float) and isinstance(new, int | float)
        is_close = is_close and math.isclose(old, new, rel_tol=tolerance, abs_tol=tolerance)
        return [] if is_close or old == new else [f"{path} was {old}, and is {new}"]
    return gone + [
        each for key, a, b in pairs for each in differences(a, b, tolerance, f"{path}/{key}")
    ]
