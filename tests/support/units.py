"""Farms and logs in whole numbers, and the same written in smaller units."""

import numpy as np

from dispatch_env import Trace, load_scenario

LATE = 10**9  # a clock on which a tick is in the tenth digit
WAIT_LIMIT, SOJOURN_LIMIT = 2, 6


def random_servers(random, discipline=None, breakdowns=False):
    """Return server tables whose events keep coinciding. With no discipline they are plain."""

    def pick(*options):
        return options[random.integers(len(options))]

    tables = []
    for count in pick([2], [3], [1, 1], [2, 1]):
        table = {"count": count, "speed": pick(1, 1, 2, 3, 0.6), "setup": pick(0, 0, 1, 3)}
        if discipline:
            cores = pick(1, 1, 2, 3)
            table |= {"discipline": discipline, "cores": cores, "switch_cost": 1}
            table |= pick({}, {"idle_timeout": 1}, {"idle_timeout": 3})
            table |= pick({}, {"capacity": cores}, {"capacity": cores + 2})
        if breakdowns:
            table["breakdowns"] = {"up": pick(3, 4, 7), "down": pick(1, 2)}
        tables.append(table)
    return tables


def random_log(random, jobs, delay=0):
    """Return whole arrivals and sizes. All jobs but the first come `delay` later."""
    gaps = random.choice([0, 0, 1, 1, 2, 3, 7], jobs)
    gaps[:2] = 0, gaps[1] + delay
    return np.cumsum(gaps), random.choice([1, 2, 3, 4, 6, 9], jobs)


def scenario_in(per_unit, tables, deadlines=True, **further):
    """Return the farm with every time, and so every cost, divided by `per_unit`."""

    def scaled(table):
        return {
            key: scaled(value) if key == "breakdowns" else value / per_unit
            for key, value in table.items()
            if key in ("setup", "idle_timeout", "switch_cost", "breakdowns", "up", "down")
        }

    limits = [{"wait": WAIT_LIMIT / per_unit}, {"sojourn": SOJOURN_LIMIT / per_unit}]
    job = {
        "size": {"dist": "discrete", "values": [size / per_unit for size in (1, 2, 3, 6)]},
        "deadlines": [limit | {"cost": 1 / per_unit} for limit in limits] * deadlines,
        "blocking_cost": 20 / per_unit,
    }
    servers = [table | scaled(table) for table in tables]
    return load_scenario({"arrivals": {"load": 0.5}, "jobs": [job], "servers": servers} | further)


def trace_in(per_unit, log, origin=0):
    """Return the log with every time divided by `per_unit`, on a clock that begins at `origin`."""
    return Trace(origin + log[0] / per_unit, log[1] / per_unit)
