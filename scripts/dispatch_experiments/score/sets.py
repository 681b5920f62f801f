"""The versions of the benchmark's set of scenarios.

A released set never changes, or published scores would lose their meaning. To add a scenario or to
take a better baseline as the yardstick, add a set.
"""

from typing import NamedTuple

from dispatch_env import InputError
from dispatch_env.errors import whole_number


class Yardstick(NamedTuple):
    """What a scenario's runs are measured against.

    Attributes:
        baseline: The best default baseline when the set was made, with its tuned options.
        costs: Its cost per job in each of the set's runs. They are stored, so that a later change
            to the baseline's code changes no score.
        autoscaler: The tuned rule that scales the managed servers, under every policy.
    """

    baseline: str
    costs: tuple[float, ...]
    autoscaler: str | None = None


class ScenarioSet(NamedTuple):
    """All that decides a score, other than the policy.

    Attributes:
        version: Its number.
        jobs: The jobs that each run counts.
        seeds: How many runs each scenario has.
        first_seed: What `evaluate` is seeded with in run 0. Each further run adds 1.
        yardsticks: The named scenarios, each with its yardstick.
    """

    version: int
    jobs: int
    seeds: int
    first_seed: int
    yardsticks: dict[str, Yardstick]


_FIRST = {
    "two-servers": Yardstick("lookahead:base=sita-e,switch=true", (2.4310509, 2.4533274, 2.432407)),
    "setup-delay": Yardstick("lookahead:base=sita-e,switch=true", (4.2541647, 4.2659241, 4.251926)),
    "slow-server": Yardstick(
        "lookahead:base=sita-opt,order=slow-first", (2.4393114, 2.4572876, 2.4388213)
    ),
    "fixed-size": Yardstick("lookahead", (2.9887817, 2.9931309, 3.0162752)),
    "deadline": Yardstick("lookahead", (0.035779, 0.036114, 0.036732)),
    "heavy-tail": Yardstick("dice:thresholds=2.01/4.34/21.8", (1.9502175, 1.9995012, 1.9742426)),
    "ten-servers": Yardstick(
        "lookahead:base=sita-e,servers=10,order=fast-first", (3.2251908, 3.2521526, 3.1813618)
    ),
    "unobservable": Yardstick("sg:p=0.2853/0.7147", (11.813013, 11.866061, 11.820721)),
    "fast-and-slow": Yardstick("sed:d=2,query=speed", (1.5146698, 1.5034003, 1.5137602)),
    "three-servers": Yardstick(
        "lookahead:base=sita-e,switch=true", (1.8671083, 1.8835836, 1.8722433)
    ),
    "three-setup-delay": Yardstick("fpi:base=sita-e,switch=true", (3.7575094, 3.7641668, 3.756645)),
    "long-setup": Yardstick(
        "dice:thresholds=2.43/5.04/6.78,servers=4", (7.6045069, 7.612129, 7.599986)
    ),
    "mixed-costs": Yardstick(
        "lookahead:base=sita-opt,servers=6,order=fast-first", (2.1361415, 2.1358155, 2.1387007)
    ),
    "ps-slow-server": Yardstick("lookahead", (3.3086802, 3.306331, 3.3289049)),
    "two-srpt": Yardstick("lookahead:base=rnd,second=lwl", (1.6749602, 1.6854475, 1.6765196)),
    "loss-system": Yardstick("sed", (0.139331, 0.140832, 0.139964)),
    "daily-cycle": Yardstick(
        "lwl",
        (3.5231101, 3.5243807, 3.5212434),
        "staffing:beta=0.586,window=66.5,share=0.0145,hysteresis=1.44",
    ),
    "bursty-cycle": Yardstick(
        "lwl",
        (3.9503742, 3.9157309, 3.9311806),
        "staffing:beta=1.23,window=28.2,share=0.0814,hysteresis=2.53",
    ),
    "estimated-sizes": Yardstick(
        "dice:thresholds=3.14/4.01/11.2", (1.7765584, 1.7902067, 1.7752464)
    ),
    "old-counts": Yardstick("li:aggressive=true", (2.8897886, 2.8622638, 2.8900632)),
}
SETS = {1: ScenarioSet(version=1, jobs=1_000_000, seeds=3, first_seed=3000, yardsticks=_FIRST)}
LATEST = SETS[max(SETS)]


def scenario_set(version: object) -> ScenarioSet:
    """Return the set that a user asks for. None stands for the latest."""
    if version is None:
        return LATEST
    if (number := whole_number("the set's version", version, 1)) not in SETS:
        raise InputError(
            f"this release has no set {number}. Choose from: {', '.join(map(str, SETS))}. "
            "Or install a later release."
        )
    return SETS[number]
