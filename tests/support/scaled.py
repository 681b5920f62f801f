"""A small farm with managed servers and a short cycle, and autoscalers that need no tuning."""

import tomllib
from pathlib import Path

TEXT = """
[arrivals]
load = 0.4
profile = { period = 400, swing = 0.7 }

[[jobs]]
size = { dist = "exponential" }

[[servers]]
count = 8
power = "managed"
setup = 6
running_cost = 2
idle_cost = 1.4

[autoscaler]
interval = 2
"""
SMALL = tomllib.loads(TEXT)
FIXED, HPA = "fixed:n=6", "hpa:target=0.7,window=20"


def written(old="", new=""):
    """Write the farm to the working folder, perhaps with one change, and return the file's name."""
    assert old in TEXT
    Path("farm.toml").write_text(TEXT.replace(old, new))
    return "farm.toml"
