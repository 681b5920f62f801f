"""Drawing what an autoscaler is shown: the servers that are ready, in setup and released."""

from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.observation.inspection import ServerState
from dispatch_env.envs.rendering import COLOURS

_WIDTH, _HEIGHT, _MARGIN, _TOP, _BOTTOM = 640, 112, 12, 40, 72  # pixels


def render(metrics: Any, mode: str) -> Array | str:
    """Return one `MetricsRecord` as a picture or as text."""
    servers, held, ready = (int(metrics[key]) for key in ("servers", "held", "ready"))
    heading = (
        f"time {metrics['time']:,.6g}: {metrics['jobs']:,} jobs present, {metrics['arrivals']:,} "
        f"arrived, utilisation {metrics['utilisation']:.0%}"
    )
    parts = {
        f"{ready:,} ready": (ready, ServerState.BUSY),
        f"{held - ready:,} in setup": (held - ready, ServerState.SETUP),
        f"{servers - held:,} released": (servers - held, ServerState.OFF),
    }
    if mode == "ansi":
        return f"{heading}\n{', '.join(parts)}\n"
    from PIL import Image, ImageDraw, ImageFont  # slow to import

    image = Image.new("RGB", (_WIDTH, _HEIGHT), "white")
    draw, font, left = ImageDraw.Draw(image), ImageFont.load_default(14), float(_MARGIN)
    draw.text((_MARGIN, _MARGIN), heading, "black", font)
    draw.text((_MARGIN, _BOTTOM + _MARGIN), ", ".join(parts), "black", font)
    for count, state in parts.values():
        right = left + (_WIDTH - 2 * _MARGIN) * count / servers
        if count:
            draw.rectangle((left, _TOP, right, _BOTTOM), COLOURS[state])
        left = right
    return np.array(image)
