"""The link between a node and the network: bare, or made reliable where frames can be lost."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count

from dsrnet.sim.network import Channels, Network
from dsrnet.wire.codec import Codec, Frame
from dsrnet.wire.message import FrameError, Message

PHASE = "link"
SHORT_FRAME = 32
"""No acknowledgement or heartbeat has more bytes."""


@dataclass(frozen=True)
class Medium:
    """What all nodes of a run share: the network, and the public wire format."""

    network: Network
    codec: Codec

    def read(self, receiver: int, sender: int, data: bytes) -> Message | None:
        """Decode a frame. A malformed one is counted, traced and otherwise ignored."""
        try:
            return self.codec.decode(data)
        except FrameError as error:
            self.network.ledger.drops["", "", "malformed"] += 1
            if self.network.trace:
                self.network.trace("reject", receiver, sender=sender, cause=str(error))
            return None


def round_trip(channels: Channels, frame_bytes: int = SHORT_FRAME) -> float:
    """Return a time within which an urgent frame is answered, unless one of the two is lost."""
    return 2.2 * (channels.longest_delay + frame_bytes / channels.bandwidth) + 1e-3


class Link:
    """Sends frames as they are. A run without faults uses this, and pays nothing."""

    def __init__(
        self, address: int, medium: Medium, deliver: Callable[[int, Message], None]
    ) -> None:
        self._address = address
        self._medium = medium
        self._network = medium.network
        self._deliver = deliver

    @property
    def is_idle(self) -> bool:
        """Whether everything sent has been acknowledged."""
        return True

    def reset(self, view: tuple[int, ...]) -> None:
        """Forget all that was sent and received, and from now on hear only this view."""

    def send(self, to: Sequence[int], frame: Frame, phase: str) -> None:
        self._network.send(self._address, to, frame, phase)

    def receive(self, sender: int, message: Message) -> None:
        self._deliver(sender, message)


class Packet(Message, tag=20):
    view: tuple[int, ...]
    number: int
    after: int
    """The number of the sender's last packet to the receiver."""
    exceptions: tuple[int, ...]
    """A receiver, its own `after`, another receiver, and so on."""
    data: bytes

    def __post_init__(self) -> None:
        if len(self.exceptions) % 2:
            raise ValueError("a receiver without its number")

    def previous_for(self, receiver: int) -> int:
        pairs = zip(self.exceptions[::2], self.exceptions[1::2], strict=True)
        return dict(pairs).get(receiver, self.after)


class Acknowledgement(Message, tag=21):
    view: tuple[int, ...]
    number: int


class ReliableLink(Link):
    """Delivers each frame once, and in the order sent, by sending it until it is acknowledged."""

    def __init__(
        self, address: int, medium: Medium, deliver: Callable[[int, Message], None]
    ) -> None:
        super().__init__(address, medium, deliver)
        self._timeout = round_trip(self._network.channels)
        self._unacknowledged: dict[int, set[int]] = {}
        self.reset(())

    @property
    def is_idle(self) -> bool:
        return not self._unacknowledged

    def reset(self, view: tuple[int, ...]) -> None:
        for receivers in self._unacknowledged.values():
            receivers.clear()  # which ends their timers
        self._unacknowledged = {}
        self._view = view
        self._numbers = count(1)
        self._last_sent: Counter[int] = Counter()
        self._last_delivered: Counter[int] = Counter()
        self._early: dict[int, dict[int, Packet]] = defaultdict(dict)

    def send(self, to: Sequence[int], frame: Frame, phase: str) -> None:
        if not to:
            return
        number = next(self._numbers)
        previous = {receiver: self._last_sent[receiver] for receiver in to}
        [(usual, _)] = Counter(previous.values()).most_common(1)
        exceptions = tuple(item for pair in previous.items() if pair[1] != usual for item in pair)
        for receiver in to:
            self._last_sent[receiver] = number
        packet = self._medium.codec.encode(
            Packet(self._view, number, usual, exceptions, frame.data)
        )
        self._unacknowledged[number] = waiting = set(to)
        self._transmit(waiting, frame._replace(data=packet.data), phase)

    def _transmit(self, waiting: set[int], frame: Frame, phase: str) -> None:
        if waiting:
            departure = self._network.send(self._address, sorted(waiting), frame, phase)
            again = Frame(frame.data, "retransmission", 0)
            self._network.loop.schedule(
                departure + self._timeout, self._transmit, waiting, again, PHASE
            )

    def receive(self, sender: int, message: Message) -> None:
        # A packet of another view gets no acknowledgement, so it comes again once views agree.
        if isinstance(message, Packet) and message.view == self._view:
            frame = self._medium.codec.encode(Acknowledgement(self._view, message.number))
            self._network.send(self._address, (sender,), frame, PHASE, urgent=True)
            self._accept(sender, message)
        elif isinstance(message, Acknowledgement) and message.view == self._view:
            waiting = self._unacknowledged.get(message.number, set())
            waiting.discard(sender)
            if not waiting:
                self._unacknowledged.pop(message.number, None)

    def _accept(self, sender: int, packet: Packet) -> None:
        if packet.number <= self._last_delivered[sender]:
            return
        early = self._early[sender]
        early[packet.previous_for(self._address)] = packet
        while due := early.pop(self._last_delivered[sender], None):
            self._last_delivered[sender] = due.number
            if message := self._medium.read(self._address, sender, due.data):
                self._deliver(sender, message)
