"""The policies of a dispatcher that sees nothing, and the tables of Konovalov and Razumchik."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize

from dispatch_baselines import default_policies, exact_cost, make_policy, value_functions
from dispatch_env import InputError, NotApplicableError, compare, evaluate, load_scenario, simulate
from dispatch_experiments.papers.unobservable_tables import CELLS, RATES, Cell
from farms import assert_costs, farm, policy_notes, standard_error
from rollouts import make_vec

SPEEDS = np.array([0.326, 0.674])
GROUPS = farm({"count": 2, "speed": 0.5}, {"count": 3, "speed": 1.0}, {"speed": 0.5})
DIFFERING = {
    *(Cell(5, "rnd-lb", column) for column in range(5)),
    Cell(5, "sg", 4),
    *(Cell(7, "aa", column) for column in range(2, 6)),
}
QUICK = {Cell(table, row, 1) for table in (1, 2, 3, 4, 5, 7) for row in ("rnd", "sg", "aa")}


def measured(cell, jobs):
    scenario = cell.scenario
    result = evaluate(scenario, make_policy(cell.spec, scenario), jobs=jobs)
    assert result.stable
    mean = result.mean_batch_sojourn if cell.table == 3 else result.mean_sojourn
    return mean / cell.printed - 1, standard_error(result) / result.cost_per_job


@pytest.mark.parametrize(
    "cell",
    [pytest.param(cell, marks=[pytest.mark.slow] * (cell not in QUICK)) for cell in CELLS],
    ids=lambda cell: "-".join(map(str, cell)),
)
def test_the_papers_tables_reproduce_but_for_the_cells_that_are_known_to_differ(cell):
    is_heavy = cell.scenario.load > 0.9
    excess, error = measured(cell, 1e6 if cell in QUICK else 4e7 if is_heavy else 1e7)
    if cell in DIFFERING:
        assert abs(excess) > cell.tolerance
    else:
        assert abs(excess) < cell.tolerance + 3 * error


@pytest.mark.slow
@pytest.mark.parametrize("column", range(6))
def test_the_row_for_sampled_breakdowns_is_that_of_plain_arrival_aware(column):
    cell = Cell(7, "aa", column)
    policy = make_policy(cell.spec.removesuffix(",breakdowns=sample"), cell.scenario)
    result = evaluate(cell.scenario, policy, jobs=1e7)
    assert result.mean_sojourn == pytest.approx(cell.printed, rel=0.01)


@pytest.mark.parametrize("column", range(len(RATES)))
def test_the_best_random_split_of_whole_batches_minimises_the_papers_formula(column):
    def sojourn(first):
        shares, service = np.array([first, 1 - first]), 1 / SPEEDS
        rates = RATES[column] * shares
        queueing = rates * 9 * service**2 * (1 + (3 + 6) / 9) / (2 * (1 - rates * 3 * service))
        return shares @ ((3 + 1) * service / 2 + 6 * service / (2 * 3) + queueing)

    cell, most = Cell(1, "rnd", column), SPEEDS / (3 * RATES[column])
    best = optimize.minimize_scalar(sojourn, bounds=(max(1 - most[1], 0), min(most[0], 1)))
    spec = make_policy("rnd-opt", cell.scenario).spec
    assert exact_cost(cell.scenario, spec) == pytest.approx(best.fun, rel=1e-5)
    assert best.fun == pytest.approx(cell.printed, rel=1e-3)


@pytest.mark.parametrize("split", [True, False])
def test_the_exact_cost_of_a_random_split_holds_with_batches(split):
    size, batch = {"dist": "uniform", "low": 0.5, "high": 2}, {"dist": "gamma", "mean": 3, "scv": 1}
    servers = {"running_cost": 2.0}, {"speed": 0.5}
    scenario = farm(
        *servers, load=0.5, size=size, holding_cost="slowdown", batch=batch, split=split
    )
    result = evaluate(scenario, make_policy("rnd:p=0.6/0.4", scenario))
    assert_costs(result, result.exact_cost)
    assert exact_cost(scenario, "sita-e") is None
    assert exact_cost(farm({"setup": 1.0}, batch=batch)) is None


def test_the_billiard_sequence_is_the_papers_and_counts_a_whole_batch_once():
    scenario = farm({"speed": 0.5}, {"speed": 2.0}, {}, batch=2, split=False)
    shares, sent, expected = [Fraction(n, 10) for n in (2, 5, 3)], [0, 1, 0], []
    for _ in range(200):
        expected.append(min((1, 2, 0), key=lambda server: sent[server] / shares[server]))
        sent[expected[-1]] += 1
    records = simulate(scenario, make_policy("sg:p=0.2/0.5/0.3", scenario), jobs=400)
    np.testing.assert_array_equal(records["server"], np.repeat(expected, 2))


@pytest.mark.parametrize("name", ["rnd", "sg"])
def test_each_speed_class_gets_its_share_and_takes_turns(name):
    servers = simulate(GROUPS, make_policy(f"{name}:p=0.3/0.7,within=rr", GROUPS))["server"]
    is_slow = np.isin(servers, [0, 1, 5])
    assert abs(is_slow.sum() - 3000) < (4 * np.sqrt(2100) if name == "rnd" else 2)
    np.testing.assert_array_equal(servers[is_slow], np.resize([0, 1, 5], is_slow.sum()))
    np.testing.assert_array_equal(servers[~is_slow], np.resize([2, 3, 4], (~is_slow).sum()))


@pytest.mark.parametrize("variant", ["ignore", "observe", "sample"])
def test_arrival_aware_follows_the_papers_algorithm(variant):
    # With fixed periods, the breakdowns that it draws for itself are the true ones.
    scenario = farm(*({"speed": v, "breakdowns": {"up": 9.0, "down": 1 / v}} for v in SPEEDS))
    policy = make_policy(f"aa:c=1.2,breakdowns={variant}", scenario)
    backlogs, before, cycles = np.zeros(2), 0.0, 9 + 1 / SPEEDS
    for job in simulate(scenario, policy, jobs=2000):
        now = job["arrival"]
        clocks = now if variant == "ignore" else now // cycles * 9 + np.minimum(now % cycles, 9)
        backlogs, before = np.maximum(backlogs - (clocks - before), 0), clocks
        assert job["server"] == np.argmin(backlogs + 1.2 / SPEEDS)
        backlogs[job["server"]] += 1.2 / SPEEDS[job["server"]]


def test_observing_the_breakdowns_helps_and_sampling_them_cannot():
    tables = load_scenario("unreliable").model_dump()
    scenario = load_scenario(tables | {"dispatcher": {"sees": "nothing", "sees_breakdowns": True}})
    specs = [f"aa:c=4.4,breakdowns={variant}" for variant in ("observe", "ignore", "sample")]
    results = compare(scenario, [make_policy(spec, scenario) for spec in specs])
    assert [result.policy for result in results] == specs
    assert results[1].difference > results[1].difference_ci95


@pytest.mark.parametrize("spec", ["sg:p=balanced", "aa:c=1", "rnd:within=rr"])
def test_asking_twice_about_a_job_changes_nothing(spec):
    actions = []
    for times in (1, 3):
        envs, policy = make_vec(GROUPS), make_policy(spec, GROUPS)
        envs.reset(seed=0)
        actions.append([])
        for _ in range(30):
            actions[-1].append([policy.act(envs) for _ in range(times)][-1])
            envs.step(actions[-1][-1])
    np.testing.assert_array_equal(*actions)
    assert len(np.unique(actions)) > 2


@pytest.mark.parametrize(
    ("cell", "spec"),
    [
        (Cell(1, "aa", 1), "aa"),
        (Cell(1, "sg", 1), "sg"),
        (Cell(7, "rnd", 1), "rnd-opt"),
        pytest.param(Cell(4, "aa", 1), "aa", marks=pytest.mark.slow),
        pytest.param(Cell(4, "rnd", 2), "rnd-opt:within=rr", marks=pytest.mark.slow),
        pytest.param(Cell(5, "sg", 3), "sg:within=rr", marks=pytest.mark.slow),
    ],
)
def test_tuning_does_as_well_as_the_papers_parameters_and_its_spec_gives_it_again(cell, spec):
    scenario = cell.scenario
    tuned = make_policy(spec, scenario)
    ours, theirs = (evaluate(scenario, p) for p in (tuned, make_policy(cell.spec, scenario)))
    assert ours.cost_per_job < theirs.cost_per_job + 3 * standard_error(theirs)
    assert "tuned by simulation" in ours.notes[0]
    again = make_policy(tuned.spec, scenario)
    np.testing.assert_array_equal(simulate(scenario, tuned), simulate(scenario, again))


def test_the_defaults_of_a_blind_dispatcher_are_the_blind_policies():
    scenario = farm({"count": 2}, {"speed": 0.5}, load=0.3, dispatcher={"sees": "nothing"})
    names = [policy.name for policy in default_policies(scenario)]
    assert names == [
        *("rnd", "rr", "rnd-opt", "rnd:within=rr", "sg:p=balanced,within=rr"),
        *("rnd-opt:within=rr", "sg:within=rr", "aa", "rr:servers=best", "aa:servers=best"),
    ]


def test_theory_that_knows_no_batches_or_breakdowns_says_so():
    scenario = farm({"count": 2, "breakdowns": {"up": 9.0, "down": 1.0}}, batch=2)
    result = evaluate(scenario, make_policy("fpi", scenario), jobs=100)
    assert [note.split("assumes ")[1] for note in policy_notes(result)] == [
        "Poisson arrivals.",
        "that no server breaks down.",
    ]
    with pytest.raises(NotApplicableError, match="break down apart"):
        make_policy("pooled", scenario)
    with pytest.raises(NotApplicableError, match="Leave out within"):
        value_functions(GROUPS, "rnd:within=rr")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("sg:p=0.3/0.6,within=rr", "sum to 0.9"),
        ("sg:p=0.3/0.7", "6 probabilities, one for each server"),
        ("rnd:p=1/0/0,within=rr", "2 probabilities, one for each speed class"),
        ("aa:c=0", "Make it positive"),
        ("aa:breakdowns=sample", "no server of this farm breaks down"),
    ],
)
def test_a_bad_spec_names_its_cause(spec, message):
    with pytest.raises(InputError, match=message):
        make_policy(spec, GROUPS)
