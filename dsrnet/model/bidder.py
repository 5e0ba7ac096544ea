"""One node's insertion gains and eviction costs in DGR (equations 4 and 5 of its paper).

The paper recomputes every gain at every step. The best one is the better of two: the best object
that nobody holds, and the best that this node lacks. Each is the top of a lazily filled heap.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from heapq import heappop, heappush
from typing import NamedTuple

import numpy as np

from dsrnet.model.arrays import Floats
from dsrnet.model.player import Player
from dsrnet.model.reply import ROUNDING

_FIRST_BATCH = 8192

_Entry = tuple[float, int]
"""A negated value and its object, so that the least entry is the best, and lowest in a tie."""


class Offer(NamedTuple):
    insertion_gain: float
    inserted: int
    evicted: int | None


class Bidder:
    def __init__(self, player: Player, popularity: Floats) -> None:
        """`popularity` is what the whole group saves once an object is in the group at all."""
        self.held: set[int] = set()
        self._slots = player.slots
        self._replicas: Counter[int] = Counter()
        rates = player.demand.rates_of(np.arange(len(popularity)))
        self._as_further_copy = rates * (player.remote - player.local)
        self._as_only_copy = popularity + self._as_further_copy
        self._unrepresented = _Queue(self._as_only_copy, lambda item: not self._replicas[item])
        self._lacking = _Queue(self._as_further_copy, lambda item: item not in self.held)
        self._offer: Offer | None = None
        self._is_stale = True

    def record(self, inserted: int, evicted: int | None, *, own: bool) -> None:
        """Take in a move, made by this node or by another."""
        self._replicas[inserted] += 1
        self._is_stale |= own or inserted in self.held or evicted in self.held
        self._is_stale |= self._offer is not None and self._offer.inserted == inserted
        if own:
            self.held.add(inserted)
        if evicted is None:
            return
        self._replicas[evicted] -= 1
        if own:
            self.held.remove(evicted)
            self._lacking.put_back(evicted)
        if not self._replicas[evicted]:
            self._unrepresented.put_back(evicted)
            self._is_stale = True

    def offer(self) -> Offer | None:
        """Return this node's best move, if it has one that pays."""
        if self._is_stale:
            self._offer, self._is_stale = self._best_offer(), False
        return self._offer

    def _best_offer(self) -> Offer | None:
        loss, inserted = min(self._unrepresented.best(), self._lacking.best())
        eviction_cost, evicted = 0.0, None
        if len(self.held) >= self._slots:
            evicted = min(self.held, key=lambda item: (self._cost(item), -item), default=None)
            eviction_cost = np.inf if evicted is None else self._cost(evicted)
        return Offer(-loss, inserted, evicted) if -loss > eviction_cost * (1 + ROUNDING) else None

    def _cost(self, item: int) -> float:
        worth = self._as_only_copy if self._replicas[item] == 1 else self._as_further_copy
        return float(worth[item])


class _Queue:
    """Objects by falling value. One that is not eligible leaves until it is put back."""

    def __init__(self, values: Floats, is_eligible: Callable[[int], bool]) -> None:
        self._values = values
        self._is_eligible = is_eligible
        self._waiting = _descending(values)
        self._heap: list[_Entry] = []
        self._admit_next()

    def best(self) -> _Entry:
        while self._heap and not self._is_eligible(self._heap[0][1]):
            heappop(self._heap)
            self._admit_next()
        return self._heap[0] if self._heap else (0.0, 0)

    def put_back(self, item: int) -> None:
        heappush(self._heap, (-float(self._values[item]), item))

    def _admit_next(self) -> None:
        if entry := next(self._waiting, None):
            heappush(self._heap, entry)


def _descending(values: Floats) -> Iterator[_Entry]:
    """Yield the positive values in order, sorting only as many as are asked for."""
    ceiling, count = np.inf, _FIRST_BATCH
    while ceiling > 0:
        floor = np.partition(values, -count)[-count] if count < len(values) else 0.0
        batch = np.flatnonzero((values >= floor) & (values < ceiling) & (values > 0))
        for item in batch[np.argsort(-values[batch], kind="stable")]:
            yield -float(values[item]), int(item)
        ceiling, count = floor, count * 8
