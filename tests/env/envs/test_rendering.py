import re

import gymnasium as gym
import numpy as np
import pytest

from dispatch_env import Trace, load_scenario
from farms import DISCIPLINES, farm

ID = "dispatch_env:Dispatch-v0"
SETUP, SERVED, WAITING = (0xE6, 0x9F, 0), (0, 0x72, 0xB2), (0x9C, 0xC9, 0xE6)


def after_two_jobs(mode):
    scenario = farm({"setup": 2.0}, {"setup": 2.0}, {"power": "never-off"})
    trace = Trace([0, 0.25, 0.5, 10], [3, 6, 1, 1])
    env = gym.make(ID, scenario=scenario, trace=trace, render_mode=mode)
    env.reset(options={"trace_start": 0})
    env.step(0), env.step(0)
    return env.render()


def test_the_text_has_the_power_states_and_the_jobs():
    assert [" ".join(line.split()) for line in after_two_jobs("ansi").splitlines()] == [
        "time 0.50: job 2 of size 1 arrives",
        "server 0 setup backlog 10.5 [3] [6]",
        "server 1 off backlog 0",
        "server 2 idle backlog 0",
    ]


def test_the_picture_draws_setup_and_jobs_to_scale():
    row = after_two_jobs("rgb_array")[64, 140:]
    setup, served, waiting = ((row == c).all(axis=1).sum() + 1 for c in (SETUP, SERVED, WAITING))
    assert [2 * setup, waiting / 2] == pytest.approx([served, served], abs=2)  # whole pixels


@pytest.mark.parametrize("discipline", DISCIPLINES)
def test_rendering_shows_the_backlogs_and_changes_nothing(discipline):
    scenario = farm({"count": 2, "discipline": discipline, "setup": 0.5})
    drawn, plain = (
        gym.make(ID, scenario=scenario, observation="raw", render_mode=mode)
        for mode in ("ansi", None)
    )
    drawn.reset(seed=0), plain.reset(seed=0)
    columns = [plain.unwrapped.observation_names.index(f"backlog_{server}") for server in (0, 1)]
    for step in range(200):
        seen, expected = (env.step(step % 3 % 2) for env in (drawn, plain))
        np.testing.assert_allclose([*seen[0], seen[1]], [*expected[0], expected[1]], atol=1e-6)
        shown = [float(text) for text in re.findall(r"backlog (\S+)", drawn.render())]
        np.testing.assert_allclose(shown, seen[0][columns], rtol=0.005)  # three digits


def test_a_server_that_is_down_says_so():
    scenario = load_scenario("unreliable")
    env = gym.make(ID, scenario=scenario, render_mode="ansi")
    env.reset(seed=0)
    assert any(" down " in env.render() for step in range(500) if env.step(step % 2))


@pytest.mark.parametrize("name", ["setup-delay", "fast-and-slow", "unobservable-128"])
def test_frames_keep_their_size_as_a_video_needs(name):
    envs = gym.make_vec(ID, 2, scenario=name, render_mode="rgb_array")
    envs.reset(seed=0)
    frames = [frame for _ in range(20) if envs.step(np.array([0, 1])) for frame in envs.render()]
    [(height, width, colours, kind)] = {(*frame.shape, frame.dtype.name) for frame in frames}
    assert (height % 2, width % 2, colours, kind) == (0, 0, 3, "uint8")
    assert not np.array_equal(frames[-1], frames[-2])


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::SyntaxWarning")  # moviepy's
def test_gymnasium_records_a_video(tmp_path):
    env = gym.make(ID, scenario="setup-delay", render_mode="rgb_array")
    env = gym.wrappers.RecordVideo(env, str(tmp_path / "videos"))
    env.reset(seed=0)
    for step in range(5):
        env.step(step % 2)
    env.close()
    [video] = (tmp_path / "videos").iterdir()
    assert b"ftyp" in video.read_bytes()[:12]
