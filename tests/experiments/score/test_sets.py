"""A released set never changes. If one of these tests fails, mend the code or add a set."""

import hashlib
import json

import pytest

from dispatch_baselines import make_policy
from dispatch_env import evaluate, load_scenario
from dispatch_env.evaluation.plan import plan_replications
from dispatch_experiments.score.sets import SETS

SET = SETS[1]
QUICK = ("fixed-size", "long-setup")
DIGESTS = {
    "two-servers": "a174a9034c6b",
    "setup-delay": "ede209c350a5",
    "slow-server": "d0cdca5eabf2",
    "fixed-size": "20edb6405b09",
    "deadline": "ec5ac15a2496",
    "heavy-tail": "55bad2455d52",
    "ten-servers": "c3b77d3e9d3d",
    "unobservable": "b97fedae7723",
    "fast-and-slow": "34c53a3fc183",
    "three-servers": "72d26d967bc5",
    "three-setup-delay": "e0d7a4f500c8",
    "long-setup": "73e715cfd8b0",
    "mixed-costs": "c70641769ee7",
    "ps-slow-server": "62575ba221b2",
    "two-srpt": "76c04619e5aa",
    "loss-system": "b6a13ef89914",
    "daily-cycle": "fb271f05069c",
    "bursty-cycle": "e9b75a70927b",
    "estimated-sizes": "fb0086bc31b1",
    "old-counts": "2ca6fcc5f225",
}


def digest(name):
    """Cover the farm, how its jobs are shared among replications, and its yardstick."""
    scenario = load_scenario(name)
    tables = scenario.model_dump(mode="json", exclude={"description"}, exclude_defaults=True)
    plan = plan_replications(scenario, SET.jobs, None)
    frozen = [tables, plan.counts.tolist(), plan.warmup, SET.yardsticks[name]]
    return hashlib.sha256(json.dumps(frozen, sort_keys=True).encode()).hexdigest()[:12]


def test_set_1_is_as_it_was_released():
    assert (SET.version, SET.jobs, SET.seeds, SET.first_seed) == (1, 1_000_000, 3, 3000)
    assert [(name, digest(name)) for name in SET.yardsticks] == list(DIGESTS.items())


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, seed, marks=[pytest.mark.slow] * (seed > 0 or name not in QUICK))
        for name in SET.yardsticks
        for seed in range(SET.seeds)
    ],
)
def test_a_stored_cost_is_what_its_baseline_costs_on_the_runs_jobs(name, seed):
    baseline, costs, autoscaler = SET.yardsticks[name]
    policy = make_policy(baseline, name)
    result = evaluate(
        name, policy, jobs=SET.jobs, seed=SET.first_seed + seed, autoscaler=autoscaler
    )
    assert (result.stable, result.reference) == (True, False)
    assert result.cost_per_job == pytest.approx(costs[seed], rel=1e-6)


def test_the_guide_lists_the_set(root):
    guide = (root / "docs" / "guides" / "score.md").read_text("utf-8")
    for name, yardstick in SET.yardsticks.items():
        rows = [line for line in guide.splitlines() if line.startswith(f"| `{name}` |")]
        specs = filter(None, (yardstick.baseline, yardstick.autoscaler))
        assert [row.split("`")[-2] for row in rows] == list(specs)
