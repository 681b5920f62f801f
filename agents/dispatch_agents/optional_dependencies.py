"""Checking that an extra, which is a set of optional dependencies, is installed."""

import importlib


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the command that installs it.

    Example:
        Choose "ppo" where torch is installed, and otherwise a method that needs no torch.

        >>> from dispatch_agents import MissingExtraError, make_sb3_env
        >>> try:
        ...     make_sb3_env("two-servers", 1).close()
        ...     method = "ppo"
        ... except MissingExtraError:
        ...     method = "search"
        >>> method
        'ppo'
    """


def require_extra(extra: str, needed_by: str, *modules: str) -> None:
    """Import some modules, or raise a `MissingExtraError` that names the extra which has them."""
    for module in modules:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise MissingExtraError(
                f"{needed_by} needs {module}, which is not installed. "
                f'Install it with: pip install "dispatch-env[{extra}]"'
            ) from error


def require_agents_extra(needed_by: str) -> None:
    """Import torch and Stable-Baselines3, or say how to install them."""
    require_extra("agents", needed_by, "torch", "stable_baselines3")
