"""Leaving out the default baselines that would take minutes on a very large scenario."""

from collections import defaultdict
from collections.abc import Callable, Iterable

from dispatch_baselines.choosing import BEST
from dispatch_baselines.common.specs import split_spec
from dispatch_baselines.theory.batches import has_formulas
from dispatch_baselines.theory.queues import MOST_TERMS, terms_of
from dispatch_env import Scenario
from dispatch_env.engine.api import distinct_servers

_MOST_SERVERS_SCANNED = 2500
_MOST_SERVERS_TUNED, _MOST_CORES_TUNED = 500, 4096
_MOST_TERMS_SEARCHED = 10_000

_AS_QUICK_ON_ANY_FARM = ("rnd", "rr", "rnd-opt", "jiq")
_ALWAYS_TUNED = ("pack", "dice", "card", "aa", "dead")
_SEARCHED_SPLITS = {"rnd-opt", "sita-opt", BEST}


def affordable(
    specs: Iterable[str], scenario: Scenario, on_skip: Callable[[str], object]
) -> list[str]:
    """Return the specs that are not slow, and tell `on_skip` how to ask for the others."""
    by_cause = defaultdict[str | None, list[str]](list)
    for spec in specs:
        by_cause[_why_slow(spec, scenario)].append(spec)
    kept = by_cause.pop(None, [])
    for cause, slow in by_cause.items():
        on_skip(
            f"{', '.join(slow)}: {'they are' if slow[1:] else 'it is'} slow with {cause}. "
            f"To run one, name it, as in --policy {slow[0]}"
        )
    return kept


def _why_slow(spec: str, scenario: Scenario) -> str | None:
    """Return what the scenario has too much of for a spec, if anything."""
    name, options = split_spec(spec)
    servers, improves = scenario.num_servers, name in ("fpi", "lookahead")
    split = options.get("base", "rnd") if improves else name
    is_tuned = (
        name in _ALWAYS_TUNED
        or BEST in options.values()
        or (name == "sg" and "p" not in options)
        or (name == "rnd-opt" and ("within" in options or not has_formulas(scenario)))
    )
    scans = name not in _AS_QUICK_ON_ANY_FARM and "d" not in options
    if (is_tuned or improves) and servers > _MOST_SERVERS_TUNED:
        return f"{servers:,} servers"
    if scans and servers > _MOST_SERVERS_SCANNED:
        return f"{servers:,} servers"
    if (is_tuned or improves) and spec != "fpi" and scenario.num_cores > _MOST_CORES_TUNED:
        return f"{scenario.num_cores:,} cores"
    if improves or split in ("sita-e", *_SEARCHED_SPLITS):
        queues = len(distinct_servers(scenario)) if split in ("rnd", "rnd-opt") else servers
        most = _MOST_TERMS_SEARCHED if split in _SEARCHED_SPLITS else MOST_TERMS
        if terms_of(scenario) * queues > most:
            return f"{len(scenario.jobs):,} job classes on {servers:,} servers"
    return None
