"""An ordinary node that checks its peers in rounds, and compares its findings with theirs."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dsrnet.audit.dossier import CannotCheckError, Check, Dossier, Tally
from dsrnet.audit.messages import Challenge, Delivery, Opening, Report
from dsrnet.audit.meter import Meter
from dsrnet.audit.terms import Terms, draw_up_timetable
from dsrnet.nodes.host import Host
from dsrnet.nodes.requests import AUDIT_PHASE, PROBE, Query
from dsrnet.nodes.station import Station
from dsrnet.wire.message import Message


class Conviction(NamedTuple):
    time: float
    check: str
    evidence: str
    witnesses: tuple[int, ...]


class Auditor:
    def __init__(
        self, host: Host, station: Station, terms: Terms, checks: Mapping[str, Check]
    ) -> None:
        node, opening = host.node, host.prepared
        assert node is not None
        assert isinstance(opening, Opening)
        self.id = node.id
        self.convictions: dict[int, Conviction] = {}
        self.obstacles: dict[tuple[int, str], str | None] = {}
        """By peer and check: why it could not be made when last tried, or `None` if it could."""
        self._node = node
        self._host = host
        self._station = station
        self._terms = terms
        self._checks = checks
        self._loop = host.medium.network.loop
        self._start = self._loop.now
        self._timetable = draw_up_timetable(terms, opening.declarations.values())
        self._dossiers = {peer: self._open_dossier(peer, opening) for peer in node.peers}
        alike = [peer for peer, dossier in self._dossiers.items() if dossier.is_alike]
        self._meter = Meter(node, station, alike, terms, self._start)
        self._findings: dict[int, tuple[str, str]] = {}
        self._accusers: dict[int, set[int]] = defaultdict(set)
        self._last_report: dict[int, int] = {}
        station.overhear = self._hear

    def _open_dossier(self, peer: int, opening: Opening) -> Dossier:
        node, declarations = self._node, opening.declarations
        members = node.members
        column = members.index(peer)
        # The union bound over every auditor, peer, check and round.
        tests = self._terms.nodes * len(node.peers) * len(self._checks) * len(self._timetable.times)
        return Dossier(
            node.id,
            peer,
            declarations[peer],
            node.beliefs[peer],
            node.merits.get(peer),
            {
                witness: float(notes.merits[column])
                for witness, notes in opening.notes.items()
                if witness != peer and len(notes.merits) == len(members)
            },
            declarations[peer].fingerprint == declarations[node.id].fingerprint,
            self._terms.significance / tests,
            self._terms,
            self._timetable.spacing,
        )

    async def audit(self) -> None:
        for round, offset in enumerate(self._timetable.times):
            await asyncio.sleep(self._start + offset - self._loop.now)
            if self._station.is_up:
                await asyncio.gather(*map(self._probe, self._dossiers.values()))
            if self._station.is_up:
                self._report(round)
        await asyncio.sleep(self._timetable.spacing / 2)  # for the last reports to arrive

    async def _probe(self, dossier: Dossier) -> None:
        """Ask for an object, and if the peer is there, challenge it."""
        station, outages = self._station, len(self._station.outages)
        item = int(dossier.holding.objects[0]) if len(dossier.holding.objects) else 0
        found = await station.asker.ask_once(dossier.peer, item, PROBE)
        if len(station.outages) > outages:
            return  # the auditor's own outage says nothing of the peer
        dossier.probes += 1
        dossier.answers += found is not None
        if found is not None and dossier.delivered is None:
            self._send((dossier.peer,), Challenge(dossier.holding.ceiling))

    def _report(self, round: int) -> None:
        elapsed = min(self._loop.now - self._start, self._terms.duration)
        tallies = self._meter.tallies(elapsed)
        for peer, dossier in self._dossiers.items():
            dossier.elapsed, dossier.tallies[self.id] = elapsed, tallies[peer]
            if peer not in self._findings:
                self._examine(dossier)
        numbers = np.array([*tallies.values()] if self._terms.duration else [], float).ravel()
        self._send(self._node.peers, Report(round, numbers, tuple(self._findings)))

    def _examine(self, dossier: Dossier) -> None:
        for name, check in self._checks.items():
            try:
                evidence = check(dossier)
            except CannotCheckError as obstacle:
                self.obstacles[dossier.peer, name] = str(obstacle)
                continue
            self.obstacles[dossier.peer, name] = None
            if evidence and dossier.peer not in self._findings:
                self._findings[dossier.peer] = name, evidence
                self._note_accusation(self.id, dossier.peer)

    def _note_accusation(self, accuser: int, peer: int) -> None:
        """Convict on this node's own finding together with another's: never on one node's word."""
        witnesses = self._accusers[peer]
        witnesses.add(accuser)
        if self.id in witnesses and len(witnesses) > 1 and peer not in self.convictions:
            check, evidence = self._findings[peer]
            self.convictions[peer] = Conviction(
                self._loop.now, check, evidence, tuple(sorted(witnesses))
            )
            if trace := self._host.medium.network.trace:
                trace("accuse", self.id, accused=peer, check=check)

    def _hear(self, address: int, message: Message) -> None:
        if (dossier := self._dossiers.get(abs(address))) is None:
            return
        if isinstance(message, Query):
            self._meter.count(dossier.peer, message)
        elif isinstance(message, Challenge) and self._station.cares_to_answer():
            held = np.intersect1d(message.objects, self._host.store.held)
            self._send((dossier.peer,), Delivery(held))
        elif isinstance(message, Delivery):
            dossier.delivered = len(np.intersect1d(message.objects, dossier.holding.ceiling))
            if dossier.is_alike:
                self._meter.learn(dossier.peer, message.objects)
        elif isinstance(message, Report) and message.round > self._last_report.get(address, -1):
            self._last_report[address] = message.round
            self._read_report(dossier.peer, message)

    def _read_report(self, witness: int, report: Report) -> None:
        members = self._node.members
        if len(report.tallies) == len(members) * len(Tally._fields) and report.tallies.min() >= 0:
            rows = report.tallies.reshape(len(members), -1).tolist()
            for member, row in zip(members, rows, strict=True):
                if member not in (witness, self.id):
                    self._dossiers[member].tallies[witness] = Tally(*row)
        for accused in report.accused:
            if accused in self._dossiers and accused != witness:
                self._note_accusation(witness, accused)

    def _send(self, to: Sequence[int], message: Message) -> None:
        medium = self._host.medium
        for version, receivers in self._host.conduct.utter(message, to):
            medium.network.send(self.id, receivers, medium.codec.encode(version), AUDIT_PHASE)
