"""One random stream for each purpose, so that a change to one leaves the others as they were."""

import random

import numpy as np


def stream(seed: int, *purpose: str | int) -> random.Random:
    """Return the stream for `purpose`. It does not depend on `PYTHONHASHSEED`."""
    return random.Random("/".join(map(str, (seed, *purpose))))


def array_stream(seed: int, *purpose: str | int) -> "np.random.Generator":
    """Return a stream for drawing whole arrays."""
    return np.random.default_rng(stream(seed, *purpose).getrandbits(128))
