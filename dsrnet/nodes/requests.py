"""Queries and their answers: asking with retries, and the origin server that always answers."""

import asyncio
import math
from collections.abc import Callable
from itertools import count

from dsrnet.nodes.link import SHORT_FRAME, Medium, round_trip
from dsrnet.wire.message import Message, ObjectId

ORIGIN = 0
PHASE, AUDIT_PHASE = "operation", "audit"
FIRST, LATER, PROBE = range(3)
"""A query is the first that anyone hears of a user's request, a later try, or an auditor's."""
_GIVE_UP = 1e-3
"""The chance that loss alone makes a node give up on a peer that is up."""


class Query(Message, tag=25):
    number: int
    object: ObjectId
    purpose: int

    @property
    def phase(self) -> str:
        """The line of the ledger for the query and for its answer."""
        return AUDIT_PHASE if self.purpose == PROBE else PHASE


class Answer(Message, tag=26):
    """The object's own bytes are not simulated."""

    number: int
    found: bool


def serve_as_origin(medium: Medium) -> None:
    def answer(sender: int, data: bytes) -> None:
        if isinstance(query := medium.read(ORIGIN, sender, data), Query):
            frame = medium.codec.encode(Answer(query.number, True))
            medium.network.send(ORIGIN, (sender,), frame, PHASE, urgent=True)

    medium.network.receivers[ORIGIN] = answer


class Asker:
    """One site's outstanding queries."""

    def __init__(self, medium: Medium, address: Callable[[], int]) -> None:
        """`address` gives the node's address, or its users' while the node is down."""
        self._medium = medium
        self._address = address
        self._numbers = count()
        self._waiting: dict[int, asyncio.Future[bool | None]] = {}
        round_trip_fails = 1 - (1 - medium.network.channels.loss) ** 2
        self._attempts = math.ceil(math.log(_GIVE_UP, round_trip_fails)) if round_trip_fails else 1

    async def ask_once(self, server: int, item: int, purpose: int) -> bool | None:
        """Return whether `server` has the object, or `None` if no answer comes in time."""
        network, number = self._medium.network, next(self._numbers)
        query = Query(number, item, purpose)
        frame = self._medium.codec.encode(query)
        answered: asyncio.Future[bool | None] = network.loop.create_future()
        self._waiting[number] = answered
        network.send(self._address(), (server,), frame, query.phase, urgent=True)
        timeout = round_trip(network.channels, len(frame.data) + SHORT_FRAME)
        network.loop.schedule(network.loop.now + timeout, self.resolve, number, None)
        return await answered

    async def ask(self, server: int, item: int, is_first: bool) -> bool | None:
        """Ask again for as long as loss could explain the silence; the origin, for ever."""
        for attempt in count() if server == ORIGIN else range(self._attempts):
            found = await self.ask_once(server, item, FIRST if is_first and not attempt else LATER)
            if found is not None:
                return found
        return None

    def resolve(self, number: int, found: bool | None) -> None:
        if (answered := self._waiting.pop(number, None)) and not answered.done():
            answered.set_result(found)
