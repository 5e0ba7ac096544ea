"""The built-in protocols, and what each of them can honour."""

from dataclasses import dataclass

from dsrnet.nodes.node import Behaviour
from dsrnet.protocols.auction import auction
from dsrnet.protocols.best_reply import best_reply
from dsrnet.protocols.dgr import dgr
from dsrnet.protocols.glauber import glauber
from dsrnet.protocols.greedy import greedy
from dsrnet.protocols.mfop import mfop
from dsrnet.protocols.optimum import optimum
from dsrnet.protocols.pbrd import pbrd
from dsrnet.protocols.tsls import tsls


@dataclass(frozen=True)
class Entry:
    behaviour: Behaviour
    honours: frozenset[str] = frozenset()
    """The scenario's features that change what it does. It is refused the others."""


def _entry(behaviour: Behaviour, *honours: str) -> Entry:
    return Entry(behaviour, frozenset(honours))


_COSTS = "costs.matrix", "costs.storage"

PROTOCOLS = {
    "greedy": _entry(greedy, "topology", *_COSTS, "topology with costs"),
    "tsls": _entry(tsls, "audit", "equivocate"),
    "mfop": _entry(mfop, "audit", "equivocate"),
    "dgr": _entry(dgr, "audit"),
    "optimum": _entry(optimum, "topology", *_COSTS, "topology with costs"),
    "best-reply": _entry(best_reply, "topology", *_COSTS),
    "pbrd": _entry(pbrd, "topology"),
    "glauber": _entry(glauber, *_COSTS),
    "auction": _entry(auction, *_COSTS),
}
