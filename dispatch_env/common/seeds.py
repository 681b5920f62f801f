"""Seeds that keep training, evaluation and simulation on separate streams."""

import hashlib

from dispatch_env.errors import whole_number


def derive_seed(seed: int, purpose: str) -> int:
    """Hash a seed with its purpose into a 128-bit one.

    Env i of a batch is seeded with seed + i, so batches seeded with 0 and with 1 would share all
    but one stream. Hashed seeds lie too far apart for that.
    """
    text = f"{purpose}:{whole_number('seed', seed, 0)}"
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:16], "big")
