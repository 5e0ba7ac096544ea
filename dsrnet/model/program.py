"""Placement on a graph or with arbitrary costs, as an integer program and its relaxation.

This is program 1 of the non-metric paper, with the origin as a source that is always there.
Servers that cost a client the same share one variable, which keeps graphs small.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse

from dsrnet.model.arrays import Floats, Objects
from dsrnet.model.player import Group, Player
from dsrnet.model.potential import PotentialGame


@dataclass(frozen=True)
class Solution:
    placements: dict[int, Objects]
    cost: float
    lower_bound: float
    """No placement has a lower social cost."""
    proven: bool


@dataclass(frozen=True)
class Relaxation:
    lower_bound: float
    prices: Floats
    """The dual's price of a request, by object and client."""
    whole: dict[int, Objects]
    """The objects to which the relaxation gives a whole slot."""


class Program:
    """The variables are: who holds what; then, for each wanted object, where it is fetched."""

    def __init__(self, group: Group) -> None:
        self._group = group
        self._size = size = next(iter(group.values())).demand.size
        self._servers = [node for node, player in group.items() if player.slots]
        self._holds = len(self._servers) * size
        everything = np.arange(size)
        costs = [group[server].storage_of(everything) for server in self._servers]
        # Entries of the two matrices, as (rows, columns, value).
        limits = [(np.arange(self._holds) // size, np.arange(self._holds), 1.0)]
        demands = []
        rows, columns, requests = len(self._servers), self._holds, 0
        for player in group.values():
            objects, rates = player.demand.top()
            span = np.arange(len(objects))
            for cost, servers in [*_tiers(player, self._servers).items(), (player.origin, [])]:
                costs.append(rates * cost)
                demands.append((requests + span, columns + span, 1.0))
                if servers:  # fetch from this tier only if one of its servers holds the object
                    limits.append((rows + span, columns + span, 1.0))
                    limits += [(rows + span, index * size + objects, -1.0) for index in servers]
                    rows += len(span)
                columns += len(span)
            requests += len(span)
        self._limits = _matrix(limits, (rows, columns))
        self._room = np.zeros(rows)
        self._room[: len(self._servers)] = [group[server].slots for server in self._servers]
        self._demands = _matrix(demands, (requests, columns))
        # The solver's tolerances are absolute, so a typical cost is made large beside them.
        raw = np.concatenate(costs)
        positive = raw[raw > 0]
        self._unit = max(np.median(positive) / 1e3, positive.max() / 1e15) if len(positive) else 1.0
        self._costs = raw / self._unit

    def solve(self, time_limit: float) -> Solution:
        """Return the best placements found in `time_limit` seconds of real time."""
        if not len(self._costs):
            return Solution(self._placements(np.zeros(0)), 0.0, 0.0, proven=True)
        found = optimize.milp(
            self._costs,
            integrality=np.arange(len(self._costs)) < self._holds,
            bounds=optimize.Bounds(0, 1),
            constraints=[
                optimize.LinearConstraint(self._limits, ub=self._room),
                optimize.LinearConstraint(self._demands, 1, 1),
            ],
            options={"time_limit": time_limit, "mip_rel_gap": 0},
        )
        if found.status > 1:
            raise RuntimeError(f"the integer program failed: {found.message}")
        proven = found.status == 0
        bound = max(found.mip_dual_bound or 0.0, 0.0) * self._unit
        holds = np.zeros(self._holds) if found.x is None else found.x
        placements = self._placements(holds)
        cost = PotentialGame(self._group).potential(placements)
        return Solution(placements, cost, cost if proven else min(float(bound), cost), proven)

    def relax(self) -> Relaxation:
        """Solve the linear program, and read the prices off its dual."""
        prices = np.zeros((self._size, len(self._group)))
        if not len(self._costs):
            return Relaxation(0.0, prices, self._placements(np.zeros(0)))
        requests = self._demands.shape[0]
        found = optimize.linprog(
            self._costs, self._limits, self._room, self._demands, np.ones(requests)
        )
        if found.status != 0:
            raise RuntimeError(f"the linear program failed: {found.message}")
        duals = found.eqlin.marginals * self._unit
        for client, player in enumerate(self._group.values()):
            objects, rates = player.demand.top()
            prices[objects, client] = np.maximum(duals[: len(objects)] / rates, 0)
            duals = duals[len(objects) :]
        return Relaxation(float(found.fun * self._unit), prices, self._placements(found.x))

    def _placements(self, values: Floats) -> dict[int, Objects]:
        holds = values[: self._holds].reshape(-1, self._size) > 1 - 1e-5
        by_server = dict(zip(self._servers, holds, strict=True))
        return {node: np.flatnonzero(by_server.get(node, False)) for node in self._group}


def _tiers(client: Player, servers: list[int]) -> dict[float, list[int]]:
    """Return the indices of the servers that beat the origin, by what they cost `client`."""
    tiers = defaultdict(list)
    for index, server in enumerate(servers):
        if (cost := client.cost_from(server)) < client.origin:
            tiers[cost].append(index)
    return tiers


def _matrix(
    entries: list[tuple[Objects, Objects, float]], shape: tuple[int, int]
) -> sparse.csr_array:
    values = np.concatenate([np.full(len(rows), value) for rows, _, value in entries])
    rows, columns = (
        np.concatenate(ends).astype(np.int32) for ends in list(zip(*entries, strict=True))[:2]
    )
    return sparse.csr_array((values, (rows, columns)), shape)
