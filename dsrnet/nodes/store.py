"""A node's cache, which survives a crash, and the record of how it changed."""

from typing import NamedTuple

from dsrnet.model.arrays import NOTHING, Objects, without
from dsrnet.model.player import Player
from dsrnet.nodes.conduct import Conduct


class Moment(NamedTuple):
    time: float
    epoch: int
    round: int
    """0 for an initial placement."""
    step: int


class Move(NamedTuple):
    moment: Moment
    node: int
    evicted: Objects
    inserted: Objects


class Store:
    def __init__(self, player: Player, conduct: Conduct) -> None:
        self.announced: Objects | None = None
        """What the protocol last chose; `None` until it has chosen."""
        self.held = NOTHING
        self.moves: list[Move] = []
        self._player = player
        self._conduct = conduct

    def put(self, placement: Objects, moment: Moment) -> Move | None:
        """Return the change to what is really held, if there is one."""
        if placement is self.announced:
            return None
        self.announced = placement
        before, self.held = self.held, self._conduct.keep(placement, self._player)
        evicted, inserted = without(before, self.held), without(self.held, before)
        if not len(evicted) and not len(inserted):
            return None
        self.moves.append(Move(moment, self._player.id, evicted, inserted))
        return self.moves[-1]
