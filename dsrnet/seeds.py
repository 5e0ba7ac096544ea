"""One random stream for each purpose, so that a change to one leaves the others as they were."""

import random


def stream(seed: int, *purpose: str | int) -> random.Random:
    """Return the stream for `purpose`. It does not depend on `PYTHONHASHSEED`."""
    return random.Random("/".join(map(str, (seed, *purpose))))
