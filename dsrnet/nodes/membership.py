"""Who is alive, learnt from heartbeats and from silence.

A view is an epoch and a set of members. A node opens a new epoch whenever its set changes or it
returns from an outage, and joins any later epoch that it hears of. So once faults end, the nodes
that can hear each other reach one view, and the protocol's last run is in that view.
"""

import math
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from dsrnet.nodes.link import PHASE, SHORT_FRAME, Medium, Packet, round_trip
from dsrnet.sim.network import Channels
from dsrnet.wire.message import Message

FALSE_SUSPICION = 1e-9
"""The chance that loss alone silences a live peer for long enough to be suspected."""


class Heartbeat(Message, tag=22):
    epoch: int


class View(NamedTuple):
    epoch: int
    members: tuple[int, ...]

    @property
    def label(self) -> tuple[int, ...]:
        """The view as packets carry it."""
        return self.epoch, zlib.crc32(repr(self.members).encode())


def heartbeat_airtime(channels: Channels, nodes: int) -> float:
    """Return the most that sending one heartbeat to everyone takes."""
    return (1 if channels.native_multicast else nodes - 1) * SHORT_FRAME / channels.bandwidth


def default_heartbeat(channels: Channels, nodes: int) -> float:
    """Return an interval of five round trips, or longer if that would crowd the bandwidth."""
    return max(0.05, 10 * channels.longest_delay, 10 * heartbeat_airtime(channels, nodes))


def patience(channels: Channels, heartbeat: float) -> float:
    """Return the silence after which a peer is suspected."""
    misses = math.ceil(math.log(FALSE_SUSPICION, channels.loss)) if channels.loss else 1
    return (misses + 1) * heartbeat + round_trip(channels)


class Membership:
    def __init__(
        self,
        address: int,
        group: Sequence[int],
        medium: Medium,
        heartbeat: float,
        on_view: Callable[[View], None],
    ) -> None:
        self._address = address
        self._others = [node for node in group if node != address]
        self._medium = medium
        self._loop = medium.network.loop
        self._heartbeat = heartbeat
        self._patience = patience(medium.network.channels, heartbeat)
        self._on_view = on_view
        self._view = View(-1, ())
        self._last_heard: dict[int, float] = {}
        """Has an entry for each peer that is not suspected."""
        self._life = 0

    def start(self) -> None:
        """Begin, or return from an outage, with everyone presumed alive."""
        self._last_heard = dict.fromkeys(self._others, self._loop.now)
        self._enter(self._view.epoch + 1)
        self._beat(self._life)

    def stop(self) -> None:
        self._life += 1

    def hear(self, sender: int, message: Message) -> None:
        epoch = self._view.epoch + (sender not in self._last_heard)
        self._last_heard[sender] = self._loop.now
        if isinstance(message, Heartbeat):
            epoch = max(epoch, message.epoch)
        elif isinstance(message, Packet) and message.view:
            epoch = max(epoch, message.view[0])
        if epoch > self._view.epoch:
            self._enter(epoch)

    def _beat(self, life: int) -> None:
        if life != self._life:
            return
        now = self._loop.now
        alive = {peer: at for peer, at in self._last_heard.items() if now - at <= self._patience}
        if len(alive) < len(self._last_heard):
            self._last_heard = alive
            self._enter(self._view.epoch + 1)
        frame = self._medium.codec.encode(Heartbeat(self._view.epoch))
        self._medium.network.send(self._address, self._others, frame, PHASE, urgent=True)
        self._loop.schedule(now + self._heartbeat, self._beat, life)

    def _enter(self, epoch: int) -> None:
        self._view = View(epoch, tuple(sorted((self._address, *self._last_heard))))
        self._on_view(self._view)
