"""The engine's one interface. The other packages import nothing else of the engine.

A compiled policy is a *rule*: a function from a `Farm` and its own `RuleData` to the number of a
server. `farm.job` is the job that has just arrived, with its `arrival`, `size`, `job_class` and
`holding_cost`. The rule asks about the servers through the functions here, and never writes to the
farm. It is compiled by numba and cannot allocate, so a `Rule` carries its arrays and scratch space.
Where the dispatcher sees estimates or an old view, the farm is a stand-in that shows only those.

`Array` is any NumPy array. `NONE` stands for no server or no position, `UNLIMITED` is the capacity
of a server that has no limit, and `LARGEST` is the most that a raw observation shows.

A new policy usually needs only the first two groups of `__all__`. The others serve the theory of
preemptive disciplines, the optimum and the agents. This module is for the project's own packages,
and may change between releases. Users' policies have `dispatch_env.view`, which does not.

Example:
    A rule that sends each job to the server where it would leave first::

        @rule
        def _choose(farm: Farm, data: RuleData) -> int:
            best, earliest = 0, math.inf
            for server in range(len(farm.servers)):
                leaves_in = backlog(farm, server) + added_work(farm, server)
                if leaves_in < earliest:
                    best, earliest = server, leaves_in
            return best
"""

from dispatch_env.engine.calibration import CALIBRATION_WORDS, calibrated, on_calibrated
from dispatch_env.engine.compiling.jit import (
    Kernel,
    extra,
    imperfect,
    inline,
    macro,
    subroutine,
    varying,
)
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.compiling.settings import njit
from dispatch_env.engine.costs.accounting import (
    Cost,
    LaterJob,
    cost_besides_holding,
    idle_cost,
    immediate_cost,
    later_job_cost,
    total,
    upfront_cost,
)
from dispatch_env.engine.costs.impact import (
    JobState,
    count_line,
    job_at,
    line_up_newcomer,
    place_in_line,
    precedes_newcomer,
    sort_line,
)
from dispatch_env.engine.costs.job_costs import blocking_cost
from dispatch_env.engine.costs.tables import JobKind, tabulate_costs
from dispatch_env.engine.dispatching.batches import decisions, jobs_together
from dispatch_env.engine.dispatching.estimates import (
    CALIBRATION_ROWS,
    CALIBRATION_SERVED,
    calibrated_size,
)
from dispatch_env.engine.dispatching.information import (
    choice,
    hides_queues,
    num_choices,
    presumed_backlog,
    usual_service_time,
)
from dispatch_env.engine.dispatching.status import (
    added_work,
    backlog,
    cores,
    has_idle_core,
    hides_holding_costs,
    hides_sizes,
    holding_rate,
    idle_left,
    in_reach,
    is_available,
    is_full,
    is_managed,
    is_off,
    is_open,
    next_open,
    queue_length,
    reorders,
    service_time,
    setup_left,
    setup_time,
    speed,
    time_empty,
)
from dispatch_env.engine.dispatching.views import is_old, refreshed_at, remembers, view_age
from dispatch_env.engine.observation.features import (
    LARGEST,
    Layout,
    observe,
    rescale,
    sort_identical,
)
from dispatch_env.engine.observation.observer import Observer
from dispatch_env.engine.rules import (
    Chooser,
    Rule,
    RuleData,
    coin,
    rule,
    scaling_rule,
    section,
    users_rule,
)
from dispatch_env.engine.scaling.autoscalers import CompiledAutoscaler
from dispatch_env.engine.servers.breakdowns import (
    SAMPLED_PATH_WORDS,
    is_unreliable,
    own_now,
    sampled_uptime,
)
from dispatch_env.engine.state.extras import is_plain
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.pool import MetricsRecord
from dispatch_env.engine.state.specs import (
    NONE,
    UNLIMITED,
    Discipline,
    distinct_servers,
    identical_groups,
    server_specs,
)
from dispatch_env.engine.streams.clock import is_longer, tolerance
from dispatch_env.engine.streams.querying import cumulative, draw_query, pack_query, pick
from dispatch_env.engine.streams.randomness import hashed, nth_uniform
from dispatch_env.engine.subfarm import on_subfarm

__all__ = [  # noqa: RUF022, since it is in order of topic
    # A rule, and its own data.
    "Farm",
    "Rule",
    "RuleData",
    "rule",
    "section",
    "Record",
    "Array",
    "inline",
    "NONE",
    # The state of a server, and what the arriving job would do there.
    "backlog",
    "queue_length",
    "holding_rate",
    "has_idle_core",
    "is_available",
    "is_full",
    "is_off",
    "time_empty",
    "idle_left",
    "setup_left",
    "speed",
    "cores",
    "service_time",
    "setup_time",
    "added_work",
    "immediate_cost",
    "total",
    "Cost",
    "coin",
    # The servers of a scenario, for setting a rule up.
    "server_specs",
    "distinct_servers",
    "identical_groups",
    "is_plain",
    "Discipline",
    "UNLIMITED",
    # Managed servers, and the rules that scale them.
    "is_open",
    "in_reach",
    "next_open",
    "is_managed",
    "scaling_rule",
    "MetricsRecord",
    "CompiledAutoscaler",
    # A dispatcher with limited information, and batches.
    "hides_sizes",
    "hides_holding_costs",
    "hides_queues",
    "num_choices",
    "choice",
    "presumed_backlog",
    "usual_service_time",
    "decisions",
    "jobs_together",
    # Old views, and correcting estimates.
    "is_old",
    "remembers",
    "view_age",
    "refreshed_at",
    "on_calibrated",
    "calibrated",
    "CALIBRATION_WORDS",
    "calibrated_size",
    "CALIBRATION_ROWS",
    "CALIBRATION_SERVED",
    # Random choices, and a query of the rule's own.
    "cumulative",
    "pick",
    "nth_uniform",
    "hashed",
    "pack_query",
    "draw_query",
    # Telling ties from rounding errors.
    "tolerance",
    "is_longer",
    # The parts of an immediate cost, for value functions and the optimum.
    "cost_besides_holding",
    "idle_cost",
    "upfront_cost",
    "blocking_cost",
    "LaterJob",
    "later_job_cost",
    "JobKind",
    "tabulate_costs",
    # The jobs at a server that does not serve them in order of arrival.
    "reorders",
    "JobState",
    "job_at",
    "count_line",
    "sort_line",
    "line_up_newcomer",
    "precedes_newcomer",
    "place_in_line",
    # Servers that break down.
    "is_unreliable",
    "own_now",
    "sampled_uptime",
    "SAMPLED_PATH_WORDS",
    # Observations, for the agents' networks.
    "Observer",
    "Layout",
    "observe",
    "rescale",
    "sort_identical",
    "LARGEST",
    # More ways to compile, and rules that wrap other code.
    "subroutine",
    "macro",
    "extra",
    "varying",
    "imperfect",
    "unsigned",
    "Kernel",
    "njit",
    "Chooser",
    "users_rule",
    "on_subfarm",
]
