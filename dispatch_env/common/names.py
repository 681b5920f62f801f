"""The default names of policies and autoscalers."""

from typing import cast


class _ClassName:
    """An instance's class name. The class has none, or a dataclass would take it for a default."""

    def __get__(self, instance: object, owner: type) -> str:
        if instance is None:
            raise AttributeError("name")
        return owner.__name__


def named_after_class() -> str:
    """Return the default for a class's `name` attribute: the name of each instance's class."""
    return cast(str, _ClassName())
