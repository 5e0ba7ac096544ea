"""The seam between what a node's protocol decides and what the node then does."""

from collections.abc import Iterator, Sequence

from dsrnet.model.arrays import Objects
from dsrnet.model.player import Player
from dsrnet.wire.message import Message


class Conduct:
    """An honest node's conduct. A lie overrides some of it, and the protocol never knows."""

    answers = 1.0
    """The share of its peers' requests that the node answers."""

    def pretend(self, truth: Player) -> Player:
        """Return the demand, capacity and costs with which the node plays the protocol."""
        return truth

    def keep(self, announced: Objects, truth: Player) -> Objects:
        """Return what the node really stores."""
        return announced

    def recall(self, message: Message, speaker: int) -> Message:
        """Return the version of its own multicast that the node goes on to act upon."""
        return message

    def utter(
        self, message: Message, receivers: Sequence[int]
    ) -> Iterator[tuple[Message, Sequence[int]]]:
        """Yield what is really sent, and to whom."""
        yield message, receivers
