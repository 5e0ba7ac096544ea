"""Lies. Each wraps an honest protocol, and changes what goes in or what comes out."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dsrnet.model.arrays import Objects
from dsrnet.model.player import Player
from dsrnet.nodes.conduct import Conduct
from dsrnet.protocols.merit import Merit
from dsrnet.protocols.mfop import MeritAndAvailability
from dsrnet.wire.message import Message


class Lie(Conduct):
    """Override any of `pretend`, `tell`, `keep` and `answers`."""

    def tell(self, message: Message, receiver: int) -> Message:
        """Return what `receiver` is told. The liar's own id asks what it tells itself."""
        return message

    def recall(self, message: Message, speaker: int) -> Message:
        return self.tell(message, speaker)

    def utter(
        self, message: Message, receivers: Sequence[int]
    ) -> Iterator[tuple[Message, Sequence[int]]]:
        audiences = defaultdict(list)
        for receiver in receivers:
            audiences[self.tell(message, receiver)].append(receiver)
        yield from audiences.items()


@dataclass
class _Planted(Lie):
    node: int
    factor: float


class FalseCapacity(_Planted):
    """Plays with `factor` times its slots, and stores the favourites that really fit."""

    def pretend(self, truth: Player) -> Player:
        return replace(truth, capacity=min(_round_up(truth.capacity * self.factor), 2**62))

    def keep(self, announced: Objects, truth: Player) -> Objects:
        return _favourites(announced, truth, truth.capacity)


class FalseRate(_Planted):
    """Plays with `factor` times its request rate."""

    def pretend(self, truth: Player) -> Player:
        return replace(truth, demand=truth.demand.times(self.factor))


class FalsePlacement(_Planted):
    """Drops the share `factor` of what it announced, the least wanted first."""

    def keep(self, announced: Objects, truth: Player) -> Objects:
        dropped = _round_up(len(announced) * self.factor)
        return _favourites(announced, truth, len(announced) - dropped)


class Silence(_Planted):
    """Ignores the share `factor` of its peers' requests."""

    def __init__(self, node: int, factor: float) -> None:
        super().__init__(node, factor)
        self.answers = 1 - factor


class Equivocation(_Planted):
    """Plays with `factor` times its merit, and tells each peer another value up to 25% higher.

    Since its own turn is the earliest that it could be, it never waits for a peer that is waiting
    for it, and the protocol ends.
    """

    def tell(self, message: Message, receiver: int) -> Message:
        if not isinstance(message, Merit | MeritAndAvailability):
            return message
        stretch = 1 if receiver == self.node else 1 + 0.25 / receiver
        return replace(message, merit=(message.merit or 1.0) * self.factor * stretch)


LIES: dict[str, tuple[Callable[[int, float], Lie], float]] = {
    "capacity": (FalseCapacity, 1.25),
    "rate": (FalseRate, 3.0),
    "placement": (FalsePlacement, 0.5),
    "silent": (Silence, 1.0),
    "equivocate": (Equivocation, 2.0),
}
"""The lies that a scenario can name, each with its default factor."""


def _favourites(objects: Objects, player: Player, count: int) -> Objects:
    return np.sort(objects[np.argsort(-player.demand.rates_of(objects), kind="stable")[:count]])


def _round_up(amount: float) -> int:
    return math.ceil(round(amount, 9))  # 40 × 1.1 is a hair above 44
