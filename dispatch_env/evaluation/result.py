"""`Result`: the figures of one evaluation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from scipy import special

from dispatch_env.evaluation.tables import ranking_html, result_html

# The fields that the first release's rows lack.
_LATER_VALUES: tuple[str, ...] = ("jobs_needed", "autoscaler", "servers_on", "wake_ups")
_LATER_VALUES += ("slo", "meets_slo", "slo_value", "slo_ci95")
_LATER_LISTS = ("class_names", "mean_sojourn_by_class", "missed_by_class", "server_time")


@dataclass(frozen=True, kw_only=True)
class Result:
    """What `evaluate` measured. Costs and times are in the scenario's units.

    Attributes:
        policy: The policy's name.
        load: Offered work divided by total speed, less any time down. NaN for a trace whose jobs
            all arrive at once.
        jobs: The number of counted jobs. Dedicated ones are not among them.
        cost_per_job: All costs, divided by `jobs`.
        ci95: The half-width of its 95% interval, or NaN if there was only one job or all jobs of a
            trace arrive at once.
        jobs_needed: If the run is too short for that interval to be trusted, about how many jobs it
            would take. A note then says why.
        exact_cost: The long-run cost per job by queueing theory, where a static policy has one.
        difference: `cost_per_job` less that of the best policy. Only `compare` sets it.
        difference_ci95: The half-width of that difference's 95% interval, paired on the same jobs.
        gap: The share by which `cost_per_job` exceeds the optimal policy's, such as 0.02 for 2%.
            `compare` sets it if that policy, from `dispatch_baselines.solve`, is among the others.
        gap_ci95: The half-width of the gap's 95% interval, paired on the same jobs.
        cost_rate: The mean cost per unit time.
        holding_cost: The part of `cost_per_job` that is for waits, sojourn times and their squares.
        running_cost: The part that is for servers being on.
        deadline_cost: The part that is for missed deadlines.
        switching_cost: The part that is for switching servers on.
        backlog_cost: The part that is for backlogs and their squares.
        blocking_cost: The part that is for lost jobs.
        blocked: The share of all jobs that were lost.
        mean_wait: The mean time until first service, over all jobs that were served.
        mean_sojourn: The mean time in the system.
        std_sojourn: Its standard deviation.
        p99_sojourn: Its 99th percentile, to within 0.4%.
        mean_batch_sojourn: Where jobs come in batches, the mean time until a batch's last job has
            left. Lost jobs take no time, and a batch that is lost whole is left out.
        std_batch_sojourn: Its standard deviation.
        class_names: The names of the job classes, or their numbers where they have none.
        mean_sojourn_by_class: `mean_sojourn` for each class, or NaN if no job of it was served.
        missed_by_class: For each class, the share of its served jobs that missed any deadline.
        server_time: For each server, its shares of the time that it was "busy" serving, "idle" (on
            but empty), in "setup" and "off".
        stable: False if the farm is overloaded or a queue drifts upward. The other figures then
            depend on the length of the run.
        reference: True for a reference system, or for an autoscaler that knows the future. It is
            not ranked.
        server_loads: The work that each server admitted, as a share of what it can serve.
        seed: The seed that was given.
        warmup: The jobs that each replication left out.
        notes: What a reader should know about these figures.
        samples: The cost per job of each replication, or of each consecutive batch of a trace.
        autoscaler: The name of the autoscaler, if there was one.
        servers_on: Where servers are managed, the mean number of servers that were on, those in
            their setups included.
        wake_ups: How often a managed server was switched on, for each job.
        slo: The service-level objective (SLO) that the run was held to, such as "p99=8".
        meets_slo: Whether the run was stable, and `slo_value` is within the SLO's limit.
        slo_value: The percentile or the mean of the sojourn time that the SLO limits.
        slo_ci95: The half-width of its 95% interval. A trace, and a policy that is not compiled,
            have none.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import Result, evaluate
        >>> result = evaluate("two-servers", make_policy("lwl", "two-servers"), jobs=100_000)
        >>> result.stable, [round(load, 1) for load in result.server_loads]
        (True, [0.8, 0.8])
        >>> Result.from_dict(result.to_dict()) == result
        True
    """

    policy: str
    load: float
    jobs: int
    cost_per_job: float
    ci95: float
    exact_cost: float | None = None
    difference: float | None = None
    difference_ci95: float | None = None
    gap: float | None = None
    gap_ci95: float | None = None
    cost_rate: float
    holding_cost: float
    running_cost: float
    deadline_cost: float
    switching_cost: float = 0.0
    backlog_cost: float = 0.0
    blocking_cost: float = 0.0
    blocked: float = 0.0
    mean_wait: float
    mean_sojourn: float
    std_sojourn: float
    p99_sojourn: float
    mean_batch_sojourn: float | None = None
    std_batch_sojourn: float | None = None
    stable: bool
    reference: bool = False
    server_loads: tuple[float, ...] = field(repr=False)
    seed: int
    warmup: int
    notes: tuple[str, ...]
    samples: tuple[float, ...] = field(repr=False)
    jobs_needed: int | None = None
    class_names: tuple[str, ...] = field(default=(), repr=False)
    mean_sojourn_by_class: tuple[float, ...] = field(default=(), repr=False)
    missed_by_class: tuple[float, ...] = field(default=(), repr=False)
    server_time: tuple[dict[str, float], ...] = field(default=(), repr=False, hash=False)
    autoscaler: str | None = None
    servers_on: float | None = None
    wake_ups: float | None = None
    slo: str | None = None
    meets_slo: bool | None = None
    slo_value: float | None = None
    slo_ci95: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON values. A number that is not finite becomes None."""
        return {each.name: _plain(getattr(self, each.name)) for each in fields(self)}

    def _repr_html_(self) -> str:
        return result_html(vars(self))

    @classmethod
    def from_dict(cls, row: dict[str, Any]) -> "Result":
        """Return the result that `to_dict` gave a row for, in this release or an earlier one.

        Args:
            row: The dict. One that is damaged raises `KeyError`, `TypeError` or `ValueError`.
        """
        row = {**dict.fromkeys(_LATER_VALUES), **dict.fromkeys(_LATER_LISTS, ()), **row}
        values = {each.name: row[each.name] for each in fields(cls)}
        for each in fields(cls):
            if each.type is float:
                values[each.name] = _number(values[each.name])
        for key in ("samples", "server_loads", "mean_sojourn_by_class", "missed_by_class"):
            values[key] = tuple(map(_number, values[key]))
        for key in ("notes", "class_names"):
            values[key] = tuple(values[key])
        values["server_time"] = tuple(
            {state: _number(share) for state, share in dict(shares).items()}
            for shares in values["server_time"]
        )
        return cls(**values)


class Comparison(list[Result]):
    """The list of ranked results that `compare` returns. A notebook shows it as a table."""

    def _repr_html_(self) -> str | None:
        return ranking_html([vars(result) for result in self]) if self else None


def _number(value: Any) -> float:
    return math.nan if value is None else float(value)


def _plain(value: object) -> object:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def half_width(samples: Sequence[float]) -> float:
    """Return the half-width of Student's 95% interval for the mean of independent samples."""
    if len(samples) < 2:
        return math.nan
    error = np.std(samples, ddof=1) / math.sqrt(len(samples))
    return float(special.stdtrit(len(samples) - 1, 0.975) * error)
