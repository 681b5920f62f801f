"""The check for optional dependencies."""

import importlib


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message has the install command."""


def require_extra(extra: str, user: str, *modules: str) -> None:
    """Import modules, or say which extra brings them for their user."""
    for module in modules:
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise MissingExtraError(
                f"{user} needs {module}, which is not installed. "
                f'Install it with: pip install "dispatch-env[{extra}]"'
            ) from error


def require_agents_extra(user: str) -> None:
    """Import torch and Stable-Baselines3, or say how to install them."""
    require_extra("agents", user, "torch", "stable_baselines3")
