import importlib
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from dispatch_env import scenario_names

PACKAGES = ["dispatch_env", "dispatch_baselines", "dispatch_agents"]
PACKAGES += ["dispatch_experiments", "dispatch_cli"]

# Users' programs rely on these: a name may join, but never leave.
PUBLIC = {
    "dispatch_env": """Arrivals Deadline Discrete DispatchEnv DispatchVectorEnv Dispatcher
        Distribution Exponential Fixed Gamma Geometric Hyperexponential InputError InputWarning
        JobClass Lognormal NotApplicableError ObservationPolicy Pareto Policy Result Scenario Server
        Trace Uniform Weibull __version__ compare evaluate load_scenario load_trace scenario_names
        simulate Estimate compile_policy estimate_value view Breakdowns Query
        TraceSummary scenario_from_trace summarise_trace Workload AutoscaleEnv AutoscaleVectorEnv
        Autoscaler Autoscaling Bursts Metrics ObservationAutoscaler Profile compile_autoscaler
        timeline""",
    "dispatch_env.view": """age backlog holding_cost immediate_cost is_full job_class job_index now
        num_servers queue_length random remaining service_time setup_time size speed batch choice
        is_down num_choices is_open""",
    "dispatch_baselines": """default_policies make_policy policy_names NumberAwareValue PowerChoice
        Route SizeAwareValue ValueFunction break_even_running_cost exact_cost fpi_policy
        lookahead_policy mean_running_cost mean_sojourn search_power setup_penalty static_policy
        value_function value_functions Optimum load_optimum solve CidPolicy MeanField
        best_cid_policy cid_policy mean_field improve load_improved ImprovedPolicy PolicyValues
        autoscaler_names default_autoscalers make_autoscaler""",
    "dispatch_agents": """Agent MissingExtraError Progress load_agent load_policy make_sb3_env train
        load_autoscaler AutoscalerAgent""",
    "dispatch_cli": """comparison_figure main make_leaderboard save_comparison save_records
        save_trace_report trace_figure cost_figure decision_figure energy_figure learning_figure
        tail_figure value_figure sweep sweep_training experiment_names reproduce
        class_figure server_time_figure""",
    "dispatch_experiments": """comparison_figure make_leaderboard save_comparison save_records
        save_trace_report trace_figure cost_figure decision_figure energy_figure learning_figure
        tail_figure value_figure sweep sweep_training experiment_names reproduce
        class_figure server_time_figure rounds_figure disagreement_figure timeline_figure
        tradeoff_figure""",
}


def call(*command, status=0, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


@pytest.fixture
def wheel(root, tmp_path):
    call(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=root)
    return next(tmp_path.glob("*.whl"))


@pytest.mark.parametrize("name", PUBLIC)
def test_the_public_names_are_these(name):
    package = importlib.import_module(name)
    assert set(package.__all__) == set(PUBLIC[name].split())
    assert all(hasattr(package, each) for each in package.__all__)


def test_a_small_comparison_imports_no_slow_library_that_it_does_not_need():
    slow = {"torch", "matplotlib", "pandas", "pyarrow", "distributed", "cma", "openpyxl"}
    slow |= {f"scipy.{part}" for part in ("integrate", "interpolate", "optimize", "stats")}
    code = (
        f"import atexit, sys, {', '.join(PACKAGES)}; "
        "atexit.register(lambda: print(*sys.modules)); dispatch_cli.main()"
    )
    line = "compare two-servers --policy lwl --policy fpi --jobs 1000"
    imported = set(call(sys.executable, "-c", code, *line.split()).stdout.split())
    assert "numba" in imported
    assert not slow & imported


def check_without_torch(command, agent_folder):
    line = ["setup-delay", "--policy", agent_folder, "--jobs", "1000"]
    assert "two-servers" in call(*command, "list").stdout
    assert "lookahead" in call(*command, "compare", *line, "--policy=baselines", "--out=c").stdout
    assert "1,000 jobs" in call(*command, "simulate", *line, "--records=jobs.csv").stdout
    assert "pretrained" in call(*command, "compare", *line, "--policy=pretrained").stdout
    call(*command, "train", "setup-delay", "--agent=search", "--steps=1", "--out=search")
    refusal = call(*command, "train", "setup-delay", "--out=agent", status=2).stderr
    assert 'pip install "dispatch-env[agents]"' in refusal
    assert "Traceback" not in refusal


HIDE_TORCH = """
import sys
class Hide:
    def find_spec(self, name, *_):
        if name in ("torch", "stable_baselines3"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Hide())
"""


def test_without_torch_all_runs_but_three_of_the_four_trainings(here, agent_folder):
    code = f"{HIDE_TORCH}\nimport dispatch_cli; dispatch_cli.main()"
    check_without_torch([sys.executable, "-c", code], agent_folder)


def test_the_wheel_holds_the_five_packages_and_nothing_else(wheel):
    with zipfile.ZipFile(wheel) as archive:
        files = [name for name in archive.namelist() if ".dist-info/" not in name]
    assert {name.split("/")[0] for name in files} == set(PACKAGES)
    assert {Path(name).suffix for name in files} == {".py", ".typed", ".toml", ".json", ".npz"}
    assert sorted(Path(name).stem for name in files if name.endswith(".toml")) == scenario_names()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_outside_the_checkout_trains_and_compares(
    source, root, wheel, here, agent_folder
):
    url = wheel.as_uri() if source == "wheel" else f"git+{root.as_uri()}"
    call(sys.executable, "-m", "venv", "venv")
    install = ["venv/bin/pip", "install", "--constraint", root / "constraints.txt"]
    call(*install, url)
    check_without_torch(["venv/bin/dispatch-env"], agent_folder)
    call(*install, "dispatch-env[agents]")  # what the refusal says to run
    call("venv/bin/dispatch-env", "train", "setup-delay", "--steps=100000", "--out=agent")
    assert (
        "agent" in call("venv/bin/dispatch-env", "compare", "setup-delay", "--policy=agent").stdout
    )
