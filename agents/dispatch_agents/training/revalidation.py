"""Measuring a baseline on the jobs that a saved agent was validated on."""

from dataclasses import replace
from pathlib import Path

from dispatch_agents import storage
from dispatch_agents.loading import is_saved
from dispatch_agents.training.budget import Budget
from dispatch_agents.training.performance import measure
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_agents.training.task import Task
from dispatch_agents.training.validation import validation_run
from dispatch_baselines import make_autoscaler, make_policy
from dispatch_env import InputError, Trace, Workload


def validation_cost(folder: Path, spec: str, trace: Trace | None) -> float:
    """Return what a baseline of the agent's own kind costs on the agent's validation jobs."""
    data = storage.read(folder)
    scenario, record, known = data.network.scenario, data.training, data.recorded("trace", "digest")
    is_same = known == (trace and storage.trace_digest(trace))
    is_same &= data.recorded("trace", "estimates") == storage.estimates_digest(trace)
    if "budget" not in record or not is_same:
        raise InputError(
            f"{folder}: its validation jobs cannot be drawn again. Pass the trace that it "
            "was trained on, if there was one."
        )
    # The record's specs go only to the baselines' makers, so that a folder cannot run code.
    workload, seed = Workload(scenario, trace), record["seed"]
    if data.network.form == "scaler":
        if is_saved(record["policy"]):
            raise InputError(f"{folder} was not trained under a baseline. Draw it without any.")
        policy, jobs = (
            make_policy(record["policy"], scenario, trace=trace),
            record["validation_jobs"],
        )
        rule = make_autoscaler(spec, scenario, policy=policy, trace=trace, slo=record.get("slo"))
        task = ScalingTask(workload, seed, policy=policy, validation_jobs=jobs)
        return task.validate(rule).held_out.cost_per_job
    if "autoscaler" in record:
        workload = replace(
            workload, autoscaler=make_autoscaler(record["autoscaler"], scenario, trace=trace)
        )
    run = validation_run(
        Task(workload, seed), Budget.of(*map(record["budget"].get, ("steps", "seconds")))
    )
    return measure(run, make_policy(spec, scenario, trace=trace)).cost
