"""Drawing a farm: each server's power state and jobs, and the job that has just arrived.

It shows the true state, whatever the dispatcher sees.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.observation.inspection import ServerState, ServerSummary, summarise_servers
from dispatch_env.engine.simulation import Simulation
from dispatch_env.engine.state.pool import Pool
from dispatch_env.workload import typical_service_time

RENDER_MODES, FRAMES_PER_SECOND = ("rgb_array", "ansi"), 4

_MOST_SERVERS, _MOST_JOBS, _JOBS_IN_TEXT = 16, 200, 10
_SPAN = 12  # the axis holds this times a power of 2, and about as many typical service times
_WIDTH, _LEFT, _RIGHT, _TOP, _ROW = 640, 150, 620, 48, 32  # pixels
COLOURS = {
    ServerState.OFF: "#BBBBBB",
    ServerState.SETUP: "#E69F00",
    ServerState.BUSY: "#0072B2",
    ServerState.IDLE: "#56B4E9",
    ServerState.DOWN: "#D55E00",
}
_WAITING = "#9CC9E6"
_AXIS = "Setup and service time left (time units)"


class _Scene(NamedTuple):
    heading: str
    summaries: Array
    times: Array
    unit: float


def render(simulation: Simulation, lane: int, shown: Array, mode: str) -> Array | str:
    """Return a lane as a picture or text. A large farm shows its first servers, or the query."""
    scenario, job = simulation.scenario, simulation.farms.jobs[lane]
    servers = np.sort(shown)[:_MOST_SERVERS]
    summaries, times = ServerSummary.zeros(len(servers)), np.zeros((len(servers), _MOST_JOBS))
    summaries["server"] = servers
    summarise_servers(simulation.farms, lane, summaries, times)
    kinds = np.searchsorted(np.cumsum([kind.count for kind in scenario.servers]), servers, "right")
    stays_on = np.array([scenario.servers[kind].power == "never-off" for kind in kinds])
    summaries["state"][stays_on & (summaries["state"] == ServerState.OFF)] = ServerState.IDLE
    if scenario.num_managed:
        _show_managed(summaries, simulation.farms.extras.pool, lane, float(job["arrival"]))
    heading = f"time {job['arrival']:.2f}: job {job['index']} of size {job['size']:.3g}"
    heading += f" and class {job['job_class']}" * (len(scenario.jobs) > 1) + " arrives"
    if len(servers) < scenario.num_servers:
        heading += f" ({len(servers)} of {scenario.num_servers:,} servers shown)"
    scene = _Scene(heading, summaries, times, typical_service_time(simulation.workload))
    return _as_text(scene) if mode == "ansi" else _as_picture(scene)


def _show_managed(summaries: Array, pool: Pool, lane: int, now: float) -> None:
    """Correct the states of the managed servers without jobs, which the engine takes for off."""
    servers = summaries["server"]
    is_empty = np.isin(servers, pool.managed["server"]) & (summaries["jobs"] == 0)
    setups = np.maximum(pool.power["ready_at"][lane, servers] - now, 0.0) * is_empty
    summaries["state"][is_empty & (pool.opens_at[lane, servers] <= now)] = ServerState.IDLE
    summaries["state"][setups > 0] = ServerState.SETUP
    summaries["setup_left"] += setups
    summaries["backlog"] += setups


def _as_text(scene: _Scene) -> str:
    lines = [scene.heading]
    for summary, times in zip(scene.summaries, scene.times, strict=True):
        jobs = [f"[{time:.3g}]" for time in times[: min(summary["jobs"], _JOBS_IN_TEXT)]]
        jobs += [f"and {summary['jobs'] - _JOBS_IN_TEXT:,} more"] * int(
            summary["jobs"] > _JOBS_IN_TEXT
        )
        state = f"server {summary['server']:<3} {ServerState(summary['state']).name.lower():5}"
        lines.append(f"{state}  backlog {summary['backlog']:<8.3g} {' '.join(jobs)}".rstrip())
    return "\n".join(lines) + "\n"


def _as_picture(scene: _Scene) -> Array:
    from PIL import Image, ImageDraw, ImageFont  # slow to import

    bottom = _TOP + _ROW * len(scene.summaries)
    image = Image.new("RGB", (_WIDTH, bottom + _TOP), "white")
    draw, font = ImageDraw.Draw(image), ImageFont.load_default(14)
    longest = max(scene.summaries["backlog"].max() / _SPAN, 0.75 * scene.unit)
    span = _SPAN * 2.0 ** math.ceil(math.log2(longest))
    draw.text((12, 14), scene.heading, "black", font)

    def box(top: int, start: float, end: float, colour: str) -> None:
        left, right = (_LEFT + (_RIGHT - _LEFT) * min(time / span, 1) for time in (start, end))
        draw.rectangle((left, top + 4, max(right, left + 1), top + _ROW - 4), colour, "white")

    for row, (summary, times) in enumerate(zip(scene.summaries, scene.times, strict=True)):
        top, state = _TOP + _ROW * row, ServerState(summary["state"])
        draw.ellipse((12, top + 8, 28, top + 24), COLOURS[state])
        draw.text((36, top + 8), f"{summary['server']}  {state.name.lower()}", "black", font)
        ends = summary["setup_left"] + np.cumsum([0, *times[: summary["jobs"]]])
        if summary["setup_left"]:
            box(top, 0, ends[0], COLOURS[ServerState.SETUP])
        first = COLOURS[ServerState.DOWN if state == ServerState.DOWN else ServerState.BUSY]
        for place, (start, end) in enumerate(itertools.pairwise(ends)):
            box(top, start, end, _WAITING if place else first)
    draw.line((_LEFT, bottom + 2, _RIGHT, bottom + 2), "black")
    for share in (0, 0.25, 0.5, 0.75, 1):
        tick = _LEFT + (_RIGHT - _LEFT) * share
        draw.text((tick, bottom + 6), f"{share * span:.4g}", "black", font, "ma")
    draw.text(((_LEFT + _RIGHT) / 2, bottom + 26), _AXIS, "black", font, "ma")
    return np.array(image)
