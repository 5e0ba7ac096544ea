"""Merit, which decides the turns (Section 7.1 of the TSLS paper)."""

from collections.abc import Mapping
from typing import Protocol

from dsrnet.model.player import Player
from dsrnet.nodes.node import Node
from dsrnet.nodes.settings import MeritRule
from dsrnet.wire.message import Message


class Merit(Message, tag=1):
    node: int
    merit: float


class _HasMerit(Protocol):
    @property
    def merit(self) -> float: ...


def merit_from(capacity: int, rate: float, rule: MeritRule) -> float:
    # Rounded, so that equal rates which were summed in different orders are still a tie.
    merit = {"capacity": capacity, "rate": rate, "hybrid": capacity * rate}[rule]
    return float(f"{merit:.12g}")


def merit_of(player: Player, rule: MeritRule) -> float:
    return merit_from(player.capacity, player.demand.total, rule)


def turns_by_merit(node: Node, pairs: Mapping[int, _HasMerit]) -> list[int]:
    """Return the members in order of play: by rising merit, and by id where that is equal."""
    node.merits = {sender: pair.merit for sender, pair in pairs.items()}
    turns = sorted(sorted(node.merits), key=node.merits.__getitem__)
    node.turn = turns.index(node.id) + 1
    return turns
