"""`dispatch-env list`."""

from dispatch_cli.terminal import reporting, show


def list_names() -> None:
    """Show the named scenarios, and what --policy and --autoscaler take."""
    with reporting():
        from dispatch_agents.shipped import PRETRAINED, pretrained_names
        from dispatch_baselines import autoscaler_names, policy_names
        from dispatch_cli.tables import show_listing
        from dispatch_env import load_scenario, scenario_names

        named = {name: load_scenario(name) for name in scenario_names()}
        show_listing(
            "scenario", {n: f"{s.description}. Load {s.load:g}." for n, s in named.items()}
        )
        show("")
        saved = {
            PRETRAINED: f"The agent that is shipped for {', '.join(pretrained_names())}.",
            "generalist": "One agent for any farm of FCFS servers whose dispatcher sees sizes.",
            "./FOLDER": "A policy that train, solve or improve saved.",
            "sb3:MODEL.zip": "A saved Stable-Baselines3 model. Loading it runs the file's code.",
            "python:FILE.py:NAME": "Your own function, model or policy. It runs the file's code.",
        }
        show_listing("policy", policy_names() | saved)
        show("")
        shipped = ", ".join(pretrained_names(autoscalers=True))
        saved = {
            PRETRAINED: f"The learned autoscaler that is shipped for {shipped}.",
            "./FOLDER": "An autoscaler that train saved.",
            "python:FILE.py:NAME": "Your own function or autoscaler. It runs the file's code.",
        }
        show_listing("autoscaler", autoscaler_names() | saved)
        show("\nTry: dispatch-env compare setup-delay --policy lwl --policy fpi:base=sita-e")
        show(" or: dispatch-env compare daily-cycle --autoscaler hpa --slo p99=8")
