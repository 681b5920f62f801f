"""The examples of a tutorial on first policy iteration (FPI), lookahead and energy.

The source is Hyytiä, "Tutorial on Size- and Energy-aware Task Assignment in Server Farms".
"""

import math
from typing import Any

from dispatch_baselines import (
    break_even_running_cost,
    exact_cost,
    search_power,
    solve,
    value_function,
)
from dispatch_env import load_scenario
from dispatch_experiments.papers.claims import (
    compared,
    equals,
    of,
    ranks,
    usually_beats,
    where,
    within,
)
from dispatch_experiments.papers.experiment import (
    CHOSEN_PARETO,
    EXPONENTIAL,
    PARETO,
    Check,
    Report,
    Run,
    farm,
)
from dispatch_experiments.pictures.curves import cost_figure, energy_figure
from dispatch_experiments.pictures.policies import tail_figure

LOADS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9)
FPI, LOOKAHEAD = "fpi:base=sita-e", "lookahead:base=sita-e"
SIZE_AWARE = ("rnd", "sita-e", "lwl", "myopic", FPI, LOOKAHEAD)
IMPROVES = "FPI improves on its base"
LOOKS_BETTER = "Lookahead is typically better than FPI"


def fpi_fcfs(run: Run) -> Report:
    """FPI example 1: two identical FCFS servers."""
    rows = run.sweep("two-servers", ["rnd", "rr", "jsq", "lwl", "sita-e", FPI], loads=LOADS)
    figures = {"cost": cost_figure(rows, relative_to="sita-e")}
    return Report(rows, figures, [ranks(IMPROVES, rows, FPI, "sita-e")], "Exponential sizes.")


def fpi_srpt(run: Run) -> Report:
    """FPI example 2: two SRPT servers, against a shared SRPT queue."""
    rows = run.sweep("two-srpt", ["rnd", "jsq", "lwl", "fpi", "shared-srpt"], loads=LOADS)
    checks = [
        ranks(IMPROVES, rows, "fpi", "rnd"),
        within(
            "FPI loses on the order of 5% (taken as under 10%)", rows, "fpi", "shared-srpt", 0, 0.1
        ),
    ]
    return Report(rows, {"cost": cost_figure(rows, relative_to="shared-srpt")}, checks)


def fpi_ps(run: Run) -> Report:
    """FPI example 3: unequal PS servers with jobs of one size."""
    rows = run.sweep(
        "ps-slow-server",
        ["rnd", "rnd-opt", "lwl", "lwl:beta=1", "lwl:beta=0.5", "fpi"],
        loads=LOADS,
    )
    checks = [
        ranks(IMPROVES, rows, "fpi", "rnd"),
        within("FPI takes the least u + d/2", rows, "fpi", "lwl:beta=0.5", 0, 0),
    ]
    return Report(
        rows, {"cost": cost_figure(rows, relative_to="fpi")}, checks, "Service times 1 and 4."
    )


def fpi_slowdown(run: Run) -> Report:
    """FPI example 4: slowdown on three unequal servers, under FCFS, LCFS and SPTP."""
    fpi, disciplines = "fpi:base=rnd-opt", ["fcfs", "lcfs", "sptp"]
    rows = run.sweep(
        "slowdown", ["jsq", fpi, "rnd-opt"], 6e5, loads=LOADS[:5], vary={"discipline": disciplines}
    )
    checks, remarks = [], []
    for discipline in disciplines:
        own, name = where(rows, "servers.discipline", discipline), discipline.upper()
        checks.append(ranks(f"{IMPROVES} under {name}", own, fpi, "rnd-opt"))
        remarks.append(f"Under {name}, {compared(own, fpi, 'jsq')}")
    figure = cost_figure(where(rows, "policy", "jsq", fpi), relative_to="jsq")
    return Report(rows, {"cost": figure}, checks, f"{CHOSEN_PARETO}.", remarks)


def lookahead_exponential(run: Run) -> Report:
    """Lookahead example 1: exponential sizes on FCFS servers."""
    rows = run.sweep("two-servers", SIZE_AWARE, loads=LOADS)
    tails = tail_figure("two-servers", SIZE_AWARE, jobs=run.jobs(3e5), title="At load 0.8")
    figures = {"cost": cost_figure(rows, relative_to="lwl"), "tails": tails}
    return Report(
        rows, figures, [usually_beats(LOOKS_BETTER, rows, LOOKAHEAD, FPI)], "Two identical servers."
    )


def lookahead_pareto(run: Run) -> Report:
    """Lookahead example 2: Pareto sizes on FCFS servers."""
    rows = run.sweep(farm({"count": 2}, size=PARETO), SIZE_AWARE, 2e6, loads=LOADS)
    chosen = f"Two identical servers, and {CHOSEN_PARETO}."
    return Report(
        rows,
        {"cost": cost_figure(rows, relative_to=FPI)},
        [usually_beats(LOOKS_BETTER, rows, LOOKAHEAD, FPI)],
        chosen,
    )


def lookahead_fixed(run: Run) -> Report:
    """Lookahead example 3: jobs of one size on unequal FCFS servers."""
    rows = run.sweep("fixed-size", ["rnd", "lwl", "myopic", "fpi", "lookahead"], loads=LOADS)
    optimum = solve("fixed-size", jobs=run.jobs(1e5))
    optimum.name = "optimum"
    at_best = run.sweep("fixed-size", [optimum, "lookahead"], 2e6)
    checks = [
        usually_beats(LOOKS_BETTER, rows, "lookahead", "fpi"),
        within(
            "It is near-optimal (taken as 1%, at load 0.8)",
            at_best,
            "lookahead",
            "optimum",
            0,
            0.01,
        ),
    ]
    return Report(
        rows + at_best,
        {"cost": cost_figure(rows, relative_to="lookahead")},
        checks,
        "Speeds 1 and 0.25.",
    )


def lookahead_lcfs(run: Run) -> Report:
    """Lookahead example 4: two identical LCFS servers."""
    servers, policies, shape = (
        {"count": 2, "discipline": "lcfs"},
        ["rnd", "jsq", "fpi", "lookahead"],
        "jobs.size.shape",
    )
    rows = run.sweep(farm(servers), policies, loads=LOADS)
    weibull = farm(servers, size={"dist": "weibull", "shape": 1})
    shapes = run.sweep(weibull, policies, 6e5, loads=[0.9], vary={shape: [0.5, 0.75, 1, 2, 4]})
    value = value_function(0.5, discipline="lcfs")
    long, short, two = (value.admission_cost(jobs, 1.0) for jobs in ([9], [0.1], [0.1, 0.1]))
    costs = [row["cost_per_job"] for row in of(shapes, "lookahead")]
    checks = [
        Check(
            "FPI on the random split is JSQ, and ignores the service times",
            f"admitting costs {long:g} behind one long job, {short:g} behind a short one, and "
            f"{two:g} behind two. The curves differ by ties, which `fpi` gives to less work",
            math.isclose(long, short) and two > long,
        ),
        ranks("Lookahead is clearly better", rows + shapes, "lookahead", "fpi"),
        Check(
            "It is nearly insensitive to the sizes (taken as 15%)",
            f"{min(costs):.3g} to {max(costs):.3g}",
            max(costs) < 1.15 * min(costs),
        ),
    ]
    figures = {
        "cost": cost_figure(rows, relative_to="jsq"),
        "weibull": cost_figure(shapes, x=shape, relative_to="jsq"),
    }
    return Report(rows + shapes, figures, checks, "Weibull shapes from 0.5 to 4.")


def static_switch_off(run: Run) -> Report:
    """Static switch-off: the best random split of two servers that stay on, or switch off."""
    off: dict[str, Any] = {"setup": 2.0, "running_cost": 1.0}
    on, loads, rows = off | {"power": "never-off"}, [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7], []
    for name, servers in {
        "instant-off": (off, off),
        "mixed": (on, off),
        "never-off": (on, on),
    }.items():
        rows += [
            row | {"policy": name} for row in run.sweep(farm(*servers), "rnd-opt", loads=loads)
        ]
    best = [
        min(where(rows, "load", load), key=lambda row: row["exact_cost"])["policy"]
        for load in loads
    ]
    threshold = break_even_running_cost(0.5, setup=2.0)
    even = [exact_cost(farm(each | {"running_cost": threshold})) or 0.0 for each in (off, on)]
    checks = [
        equals(
            "At λ = 0.5 switching off pays from the running cost (2λs + λ²s²) / 2(1 − ρ)",
            threshold,
            3.0,
            1e-9,
        ),
        equals("There instant-off costs what never-off does", even[0], even[1], 1e-9),
        Check(
            "As the load rises, instant-off, a mix and never-off are best in turn",
            ", then ".join(dict.fromkeys(best)),
            list(dict.fromkeys(best)) == ["instant-off", "mixed", "never-off"],
        ),
    ]
    return Report(
        rows, {"cost": cost_figure(rows)}, checks, "Setup 2, running cost 1 and exponential sizes."
    )


def _energy(run: Run, size: dict[str, Any], jobs: float, sizes: str) -> Report:
    scenario = farm(
        {"count": 2, "setup": 2.0, "running_cost": 1.0}, size=size, holding_cost=0, wait_cost=1
    )
    rows = run.sweep(scenario, SIZE_AWARE, jobs, loads=LOADS)
    figures = {
        "cost": cost_figure(rows, relative_to=LOOKAHEAD),
        "energy": energy_figure(where(rows, "load", *LOADS[:4])),
    }
    checks = [
        ranks(IMPROVES, rows, FPI, "sita-e"),
        usually_beats(LOOKS_BETTER, rows, LOOKAHEAD, FPI),
    ]
    return Report(
        rows,
        figures,
        checks,
        f"Two instant-off servers with setup 2 and running cost 1, and {sizes}.",
    )


def energy_exponential(run: Run) -> Report:
    """Energy example 1: waiting and running costs, with exponential sizes."""
    return _energy(run, EXPONENTIAL, 3e5, "exponential sizes")


def energy_pareto(run: Run) -> Report:
    """Energy example 2: the same with Pareto sizes."""
    return _energy(run, PARETO, 2e6, CHOSEN_PARETO)


def energy_lcfs(run: Run) -> Report:
    """Energy example 3: four LCFS servers, each with the best of instant-off and never-off."""
    rows = []
    for load in (0.1, 0.3, 0.5, 0.8):
        scenario = load_scenario("lcfs-energy").at_load(load)
        for spec in ("rnd", "sita-e", "lwl", "myopic", "fpi", "lookahead"):
            best = search_power(scenario, spec, jobs=run.jobs(2e4), seed=1)[0]
            (row,) = run.sweep(best.scenario, spec, 2e5)
            rows.append(row | {"servers_on": best.power.count("never-off")})
    figures = {"cost": cost_figure(rows, relative_to="lookahead")}
    remark = (
        "The slides call lookahead typically better than FPI, but do not rank the two in this "
        f"example. Here {usually_beats(LOOKS_BETTER, rows, 'lookahead', 'fpi').ours}"
    )
    return Report(
        rows,
        figures,
        [ranks(IMPROVES, rows, "fpi", "rnd")],
        "Exponential sizes, and the random split as the base.",
        [remark],
    )


EXPERIMENTS = (
    *(fpi_fcfs, fpi_srpt, fpi_ps, fpi_slowdown),
    *(lookahead_exponential, lookahead_pareto, lookahead_fixed, lookahead_lcfs),
    *(static_switch_off, energy_exponential, energy_pareto, energy_lcfs),
)
