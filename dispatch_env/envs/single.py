"""`DispatchEnv`: the Gymnasium environment of one farm."""

import operator
from collections.abc import Sequence
from typing import Any, SupportsIndex

import gymnasium as gym
import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.envs.env_record import inform_learner
from dispatch_env.envs.episodes import Episodes
from dispatch_env.envs.initial_state import read_initial_state
from dispatch_env.envs.json_spec import KeepsJsonSpec
from dispatch_env.envs.loads import read_loads
from dispatch_env.envs.rendering import FRAMES_PER_SECOND, RENDER_MODES
from dispatch_env.envs.stepping import REWARD
from dispatch_env.errors import InputError, true_or_false
from dispatch_env.lookup import AutoscalerLike
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload

_ONLY_LANE = np.zeros(1, np.int64)


class DispatchEnv(gym.Env[Array, Any]):
    """Send each arriving job to one of a farm's servers, at the least cost in the long run.

    Jobs arrive one by one at a dispatcher, which must send each to a server at once. Every server
    has a queue of its own. One step is one such decision: the job joins the chosen server, time
    moves on to the next arrival, and the observation shows that next job. Where the scenario keeps
    batches whole, one step places a whole batch.

    Make the env with `gym.make("dispatch_env:Dispatch-v0", scenario="setup-delay")`. Each named
    scenario also has an id of its own, such as `Dispatch-setup-delay-v0`, which sets `full_info`.

    **Action space.** `Discrete(servers)`: the number of the server for the job that has just
    arrived. With `sort_servers`, the action is the position at which that server is shown. Where
    the scenario has a query, the space is `Discrete(d)`: one of the d servers that are shown. A
    server at its capacity loses the job, and `action_masks()` tells which servers have room. It
    also masks the managed servers that are closed, which is to say released or in their setups. A
    job that is sent to one of those goes to the next open server instead.

    **Observation space.** A flat float32 `Box`, whose features `observation_names` lists. The
    features of the servers come first, with one number for each server, and then those of the job.
    The usual ones are:

    - `backlog_0`, `backlog_1` and so on: the time that each server needs to finish its work.
    - `off_0` and so on: 1 if a job sent there would cause a setup or a switch cost, on farms that
      have either.
    - `jobs_0` and so on: the number of jobs at each server. It is shown in raw observations, and
      wherever the backlogs alone would not be the whole state.
    - `size`: the work that the job brings.
    - `holding_cost`, where jobs draw their own, and `class_0` and so on, where there are several
      classes.

    Other farms add what a decision there depends on. Jobs that can overtake each other add `ahead`
    and `behind`, a capacity adds `full`, an idle timeout `idle`, size factors `service`, breakdowns
    `down`, batches `batch`, managed servers `closed`, and a query `speed`. A dispatcher that sees
    only counts gets `jobs`, and no feature that depends on a size. One that sees nothing gets the
    `gap` since the job before, and a summary of its own decisions: `presumed`, `sent` and `quiet`.
    With estimates, `size` and the backlogs are estimated, and `jobs` is shown too. An old view adds
    its `age`, and a `load_range` the episode's `load`. The reference page on the environment lists
    every feature with its unit.

    **Rewards.** The reward is minus the cost, in the scenario's units. With `reward="immediate"`, a
    step pays at once for all that its decision adds: the rise in the total cost that would still be
    paid if no job ever came again. With `reward="accrued"`, a step pays what all jobs and servers
    cost until the next arrival. The two have the same total in the long run, and the first is
    easier to learn from. In both, keeping managed servers on is paid for as time passes.

    **Starting state.** The farm is empty, and the first job has just arrived. With a trace, that is
    a random job of it. A profile begins at its time 0 after a seed, and otherwise goes on from
    where the last episode ended. The `options` of `reset` can give another state.

    **Episode end.** The task is continuing, so `terminated` is never set. `truncated` is set at the
    end of a trace, and by the time limit of `gym.make`, which is 10,000 steps unless you pass
    `max_episode_steps`.

    **Info.** A step's info splits its cost into `holding_cost`, `running_cost` and `deadline_cost`.
    Where the scenario has them, it also has `switching_cost`, `backlog_cost` and `blocking_cost`.
    The info of `reset` is empty. With estimates or an old view, so is that of a step, since the
    parts of a cost would tell what the dispatcher is not shown. With `full_info`, the info of
    `reset` has a step's keys, with costs of 0, and both have the `action_mask`.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        load: The load to run at, in place of the scenario's. With a trace, it rescales the trace's
            time.
        trace: A `Trace` or a job log, in place of the scenario's arrivals and sizes.
        reward: "immediate" or "accrued", as described above.
        observation: "scaled" shows each quantity q as log₂(1 + q / unit), where the unit is a
            typical value such as the mean size. "raw" shows q itself.
        sort_servers: Whether identical servers are shown in order of their backlogs, or of their
            numbers of jobs if only those are seen. An agent then need not learn a decision once for
            each order.
        render_mode: "rgb_array" draws the queues and the servers' states, and "ansi" gives them as
            text.
        autoscaler: What scales the managed servers: an `Autoscaler`, a function of its `Metrics`,
            or a spec such as "hpa". Without one, all of them are held.
        load_range: The lowest and the highest load. Each episode then draws its load uniformly
            between them, and the observation ends with it.
        full_info: Whether every info has the same keys, and the `action_mask` among them.

    Attributes:
        scenario: The `Scenario`.
        observation_names: The name of each feature.

    Example:
        >>> import gymnasium as gym
        >>> env = gym.make("dispatch_env:Dispatch-v0", scenario="two-servers", observation="raw")
        >>> env.unwrapped.observation_names
        ('backlog_0', 'backlog_1', 'jobs_0', 'jobs_1', 'size')
        >>> observation, info = env.reset(seed=0, options={"backlogs": [3.0, 0.5], "size": 2.0})
        >>> observation.tolist()
        [3.0, 0.5, 1.0, 1.0, 2.0]
        >>> observation, reward, terminated, truncated, info = env.step(1)
        >>> reward  # the job waits for 0.5, and is served for 2
        -2.5
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    spec = KeepsJsonSpec()

    def __init__(
        self,
        scenario: ScenarioLike = "two-servers",
        *,
        load: float | None = None,
        trace: TraceLike | None = None,
        reward: str = "immediate",
        observation: str = "scaled",
        sort_servers: bool = False,
        render_mode: str | None = None,
        autoscaler: AutoscalerLike | None = None,
        load_range: Sequence[float] | None = None,
        full_info: bool = False,
    ) -> None:
        workload, loads = read_loads(load_workload(scenario, trace), load, load_range, autoscaler)
        self._episodes = Episodes(
            workload, 1, None, reward, observation, sort_servers, render_mode, loads=loads
        )
        self._has_full_info = true_or_false("full_info", full_info)
        self.render_mode = render_mode
        self.scenario = self._episodes.simulation.scenario
        self.observation_names = self._episodes.observation_names
        self.observation_space = self._episodes.observation_space
        self.action_space = self._episodes.action_space
        self._has_info = bool(self._episodes.cost_rows)
        self._other_costs = list(self._episodes.cost_rows.items())[3:]
        self._action = np.zeros(1, np.int64)
        self._seeded_from: np.random.Generator | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode, and return its first observation and info.

        Args:
            seed: Picks the jobs. Without one, the stream of jobs carries on from the last episode.
            options: The starting state, if it is not to be an empty farm. "backlogs" gives each
                server a backlog. "queues" instead gives each a list of its jobs in order of
                arrival, where a job is its remaining size, or a dict with "remaining", "size" and
                "holding_cost". "setups" gives the setup time that each server has left before that
                work. "size", "estimate", "job_class" and "holding_cost" describe the first job to
                arrive, and "trace_start" is its number in the trace. "time" is where in a profile
                it begins. A size that is given without an estimate is estimated exactly.
        """
        start = read_initial_state(options, self._episodes.simulation)
        super().reset(seed=seed)
        with self._episodes.guarded():
            if self._seeded_from is not self.np_random or not self._episodes.started:
                self._seeded_from = self.np_random
                self._episodes.simulation.seed(0, self.np_random)
            self._episodes.begin(_ONLY_LANE, start)
        inform_learner(self)
        observation, info = self._episodes.observe()[0], dict[str, Any]()
        if self._has_full_info:
            info = dict.fromkeys(self._episodes.cost_rows, 0.0)
            info["action_mask"] = self._episodes.masks_for_info()[0]
        return observation, info

    def step(self, action: SupportsIndex) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Dispatch the job, and return the observation, reward, terminated, truncated and info.

        Args:
            action: The server, or its position among those that are shown. A bad action raises
                `InputError`, and leaves the env as it was. So does a bad answer of the autoscaler.
        """
        try:
            self._action[0] = operator.index(action)
        except (TypeError, OverflowError):
            raise InputError(
                f"an action is one integer from 0 to {self.scenario.num_choices - 1}, "
                f"not {action!r}."
            ) from None
        observations, figures, endings = self._episodes.step(self._action)
        numbers = figures.ravel().tolist()
        info = {"holding_cost": numbers[1], "running_cost": numbers[2], "deadline_cost": numbers[3]}
        for name, row in self._other_costs:  # a loop over all would take a tenth of the step
            info[name] = numbers[row]
        if not self._has_info:
            info = {}
        if self._has_full_info:
            info["action_mask"] = self._episodes.masks_for_info()[0]
        return observations[0], numbers[REWARD], False, endings > 0, info

    def render(self) -> Any:
        """Return the farm as the `render_mode` says, or None without one."""
        frames = self._episodes.render()
        return None if frames is None else frames[0]

    def action_masks(self) -> Array:
        """Return which actions lead to an open server with room, or to any open one if none has."""
        return np.asarray(self._episodes.action_masks()[0])
