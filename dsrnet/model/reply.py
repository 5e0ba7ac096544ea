"""A node's best reply, given what each object is worth to it."""

from typing import NamedTuple

import numpy as np

from dsrnet.model.arrays import NOTHING, Floats, Objects, swapped

ROUNDING = 1e-12
"""Worths closer than this share are equal, so that rounding never passes for a gain."""


class Valued(NamedTuple):
    objects: Objects
    worth: Floats


class Reply(NamedTuple):
    placement: Objects
    improvement: float


def best_reply(held: Valued, outside: Valued, slots: int, swaps: int | None = None) -> Reply:
    """Swap the least valuable of `held` for the most valuable of `outside`, while that pays.

    A swap needs a strictly higher worth. Among equals, the lowest object is inserted and the
    highest evicted. An empty slot is worth 0, so an object that costs more than it saves goes.
    """
    worst = np.lexsort((-held.objects, held.worth))
    losses = int(np.count_nonzero(held.worth < 0))
    best = _most_valuable(outside, slots if swaps is None else min(swaps, slots))
    empty = min(slots - len(worst) + losses, len(best))
    given_up = np.concatenate([np.zeros(empty), held.worth[worst[losses:]]])[: len(best)]
    count = int(np.count_nonzero(outside.worth[best] > given_up * (1 + ROUNDING)))
    evicted, inserted = worst[: losses + max(count - empty, 0)], best[:count]
    if not len(evicted) and not count:
        return Reply(held.objects, 0.0)
    return Reply(
        swapped(held.objects, held.objects[evicted], outside.objects[inserted]),
        float(outside.worth[inserted].sum() - held.worth[evicted].sum()),
    )


def best_reply_to(worth: Floats, held: Objects, slots: int, swaps: int | None = None) -> Reply:
    """Return the best reply where `worth` covers the whole catalogue."""
    outside = np.delete(np.arange(len(worth)), held)
    return best_reply(Valued(held, worth[held]), Valued(outside, worth[outside]), slots, swaps)


def _most_valuable(candidates: Valued, count: int) -> Objects:
    """Return the indices of the `count` best candidates, the best first."""
    objects, worth = candidates
    if count == 0:
        return NOTHING
    floor = np.partition(worth, -count)[-count] if count < len(worth) else -np.inf
    contenders = np.flatnonzero(worth >= floor)
    return contenders[np.lexsort((objects[contenders], -worth[contenders]))][:count]
