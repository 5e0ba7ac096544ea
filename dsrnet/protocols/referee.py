"""Telling a settled game from a cycle, where no node sees the whole state."""

import hashlib

from dsrnet.model.arrays import Objects
from dsrnet.nodes.node import Ending, Node


def digest_of_move(node: Node, before: Objects) -> int:
    """Return the number that turns the group's digest into its next one, by exclusive or."""
    digest = 0
    for placement in (before, node.placement):
        state = node.id.to_bytes(4) + placement.astype("<i8").tobytes()
        digest ^= int.from_bytes(hashlib.blake2b(state, digest_size=8).digest())
    return digest


class Referee:
    """Remembers the group's digest after each round. Moves repeat once a digest does."""

    def __init__(self, max_rounds: int) -> None:
        self._max_rounds = max_rounds
        self._seen_after = {0: 0}

    def judge(self, round: int, digest: int, moved: bool) -> Ending | None:
        if not moved:
            return Ending("settled")
        if (earlier := self._seen_after.setdefault(digest, round)) < round:
            return Ending("cycle", range(earlier + 1, round + 1))
        return Ending("limit") if round >= self._max_rounds else None
