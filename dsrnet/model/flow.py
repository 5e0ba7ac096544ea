"""The social optimum of a uniform group, as a minimum-cost flow (Leff, Wolf and Yu's reduction).

A unit of flow is a copy. It passes through an object, where the first copy earns what the whole
group saves on the origin, and then through a node, where it earns that node's local saving.
"""

import numpy as np

from dsrnet.model.arrays import NOTHING, Floats, Objects
from dsrnet.model.player import Group, Player

_TIE_BREAK = 1e-10
"""Of equal optima, later nodes get the popular objects, as in Table 5 of the TSLS paper."""


def uniform_optimum(group: Group) -> dict[int, Objects]:
    """Return placements with the highest social gain, to a relative error of 1e-10."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    players = list(group.values())
    size, copies = players[0].demand.size, sum(player.slots for player in players)
    popularity = np.zeros(size)
    for player in players:
        wanted, rates = player.demand.top()
        popularity[wanted] += rates * (player.origin - player.remote)
    candidates = [_candidates(player, popularity, copies) for player in players]
    objects = np.unique(np.concatenate([choice for choice, _ in candidates]))
    if not len(objects):
        return dict.fromkeys(group, NOTHING)

    flow = SimpleMinCostFlow()
    source, sink = len(objects) + len(players), len(objects) + len(players) + 1
    highest = max(popularity.max(), *(saving.max(initial=0) for _, saving in candidates))
    # As fine a unit as the solver's 64-bit sums allow.
    unit = 2.0**59 / (sink + copies + 2)

    def connect(tails: Objects | int, heads: Objects | int, room: int, earns: Floats) -> Objects:
        ends = [np.broadcast_to(end, len(earns)).astype(np.int32) for end in (tails, heads)]
        costs = -np.rint(earns / highest * unit).astype(np.int64)
        arcs: Objects = flow.add_arcs_with_capacity_and_unit_cost(
            *ends, np.full(len(earns), room), costs
        )
        return arcs

    vertices = np.arange(len(objects))
    connect(source, vertices, 1, popularity[objects])
    connect(source, vertices, len(players), np.zeros(len(objects)))
    connect(source, sink, copies, np.zeros(1))
    arcs = []
    for index, (player, (choice, saving)) in enumerate(zip(players, candidates, strict=True)):
        favour = 1 + _TIE_BREAK * index / len(players)
        arcs.append(connect(objects.searchsorted(choice), len(objects) + index, 1, saving * favour))
        connect(len(objects) + index, sink, player.slots, np.zeros(1))
    flow.set_node_supply(source, copies)
    flow.set_node_supply(sink, -copies)
    if (status := flow.solve()) != flow.OPTIMAL:
        raise RuntimeError(f"the flow solver ended with {status}")
    return {
        node: choice[flow.flows(own) > 0]
        for node, (choice, _), own in zip(group, candidates, arcs, strict=True)
    }


def _candidates(player: Player, popularity: Floats, copies: int) -> tuple[Objects, Floats]:
    """Return the objects that `player` could hold in an optimum, with its local savings.

    Any other object could be exchanged at no loss: a further copy for one of the node's own
    favourites, and a first copy for a better one that the group has no room for.
    """
    if not player.slots:
        return NOTHING, np.zeros(0)
    saving = player.demand.rates_of(np.arange(len(popularity))) * (player.remote - player.local)
    as_first_copy = np.argsort(-(popularity + saving), kind="stable")[:copies]
    choice = np.union1d(as_first_copy, player.demand.top(player.slots)[0])
    choice = choice[popularity[choice] + saving[choice] > 0]
    return choice, saving[choice]
