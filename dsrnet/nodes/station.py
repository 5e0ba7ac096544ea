"""A node and its users in the operation phase.

A request goes to the sources believed to hold the object, the cheapest first, and last to the
origin. While the node is down its users go on by themselves, with the beliefs that it had.
"""

import asyncio
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from functools import cache

from dsrnet.nodes.holding import Holding
from dsrnet.nodes.host import Host
from dsrnet.nodes.requests import ORIGIN, Answer, Asker, Query
from dsrnet.seeds import array_stream, stream
from dsrnet.wire.message import Message


class Station:
    def __init__(self, host: Host, beliefs: Mapping[int, Holding], seed: int) -> None:
        self.id = host.id
        self.is_up = True
        self.outages: list[list[float]] = []
        """When the node went down and came back, as its own clock tells it."""
        self.held = frozenset(host.store.held.tolist())
        self.asker = Asker(host.medium, lambda: self.id if self.is_up else -self.id)
        self.served: Counter[str] = Counter()
        """Requests by where they were served: `local`, `remote` or `origin`."""
        self.cost = 0.0
        self.refusals = 0
        """Queries to peers that answered that they do not hold the object."""
        self.overhear: Callable[[int, Message], None] = lambda sender, message: None
        """Called with all that reaches the node."""
        self._medium = host.medium
        self._loop = host.medium.network.loop
        self._player = host.player
        self._beliefs = beliefs
        self._sources = cache(self._list_sources)
        self._answers = host.conduct.answers
        self._objects = host.player.demand.requests(array_stream(seed, "objects", self.id))
        self._arrivals, self._routing, self._whim = (
            stream(seed, purpose, self.id) for purpose in ("arrivals", "routing", "answers")
        )
        for address in (self.id, -self.id):
            host.medium.network.receivers[address] = self._receive

    def toggle(self, is_up: bool) -> None:
        self.is_up = is_up
        if is_up:
            self.outages[-1][1] = self._loop.now
        else:
            self.outages.append([self._loop.now, math.inf])

    def cares_to_answer(self) -> bool:
        return self._answers == 1 or self._whim.random() < self._answers

    async def serve_users(self, duration: float) -> None:
        """Serve Poisson requests for `duration` seconds, and see the last of them through."""
        demand, loop = self._player.demand, self._loop
        arrival, end = loop.now, loop.now + duration
        pending: set[asyncio.Task[None]] = set()
        while (
            demand.total and (arrival := arrival + self._arrivals.expovariate(demand.total)) < end
        ):
            await asyncio.sleep(arrival - loop.now)
            task = loop.watch(loop.create_task(self._serve(next(self._objects))))
            pending.add(task)
            task.add_done_callback(pending.discard)
        await asyncio.sleep(end - loop.now)
        while pending:
            await asyncio.wait(pending)

    async def _serve(self, item: int) -> None:
        is_first = True
        for cost, servers in self._sources(item):
            for server in servers if len(servers) == 1 else self._shuffled(servers):
                if server == self.id:
                    if self.is_up:
                        return self._count("local", cost)
                    continue
                found = await self.asker.ask(server, item, is_first)
                if found:
                    return self._count("remote", cost)
                self.refusals += found is not None
                is_first = False
        await self.asker.ask(ORIGIN, item, is_first)
        return self._count("origin", self._player.origin)

    def _shuffled(self, servers: list[int]) -> list[int]:
        return self._routing.sample(servers, len(servers))

    def _list_sources(self, item: int) -> list[tuple[float, list[int]]]:
        """Return the servers by rising cost, with the node itself ahead of its equals."""
        player = self._player
        peers = defaultdict(list)
        for peer, holding in self._beliefs.items():
            if peer != self.id and item in holding.members:
                peers[player.cost_from(peer)].append(peer)
        own = [(player.local, [self.id])] if item in self.held else []
        tiers = sorted([*own, *peers.items()], key=lambda tier: tier[0])
        return [tier for tier in tiers if tier[0] <= player.origin]

    def _count(self, source: str, cost: float) -> None:
        self.served[source] += 1
        self.cost += cost

    def _receive(self, sender: int, data: bytes) -> None:
        message = self._medium.read(self.id, sender, data)
        if isinstance(message, Answer):
            self.asker.resolve(message.number, message.found)
        elif isinstance(message, Query) and self.cares_to_answer():
            frame = self._medium.codec.encode(Answer(message.number, message.object in self.held))
            self._medium.network.send(self.id, (sender,), frame, message.phase, urgent=True)
        if message:
            self.overhear(sender, message)
