"""The check for the optional dependencies that training needs."""

import importlib


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message has the install command."""


def require_agents_extra() -> None:
    """Import torch and Stable-Baselines3, or say how to install them."""
    for module in ("torch", "stable_baselines3"):
        try:
            importlib.import_module(module)
        except ModuleNotFoundError as error:
            raise MissingExtraError(
                f"training needs {module}, which is not installed. "
                'Install it with: pip install "dispatch-env[agents]"'
            ) from error
