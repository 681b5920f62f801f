"""Numbers and users' text, as they are written in tables, pictures and files.

What notebooks need too is in the library, which is imported late so that --help is quick.
"""

import shlex


def printable(text: str) -> str:
    """Return text with its control characters spelt out, so that it cannot drive a terminal."""
    from dispatch_env.common import text as library

    return library.printable(text)


def one_line(text: str) -> str:
    """Return the same with its line breaks spelt out too, so that it cannot forge a line."""
    from dispatch_env.common import text as library

    return library.one_line(text)


def next_comparison(scenario: str, out: str, load: float | None) -> str:
    """Return a hint at the command that ranks a saved policy among the baselines."""
    words = [scenario, "--policy", out if "/" in out else f"./{out}", "--policy", "baselines"]
    words += [] if load is None else ["--load", str(load)]
    return f"Next: dispatch-env compare {shlex.join(words)}"


def decimals_for(value: float) -> int:
    """Return the decimal places that give a number four significant digits."""
    from dispatch_env.common import text as library

    return library.decimals_for(value)


def with_interval(value: float, half_width: float, decimals: int, sign: str = "") -> str:
    """Return "value ± half-width", or the value alone if there is no interval."""
    from dispatch_env.common import text as library

    return library.with_interval(value, half_width, decimals, sign)
