"""All that one auditor knows about one peer. A check sees nothing else."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from dsrnet.audit.messages import Declaration
from dsrnet.audit.terms import Terms
from dsrnet.nodes.holding import Holding


class Tally(NamedTuple):
    """The requests that one witness was the first to get from one peer."""

    seen: float
    predictable: float
    """Those among them whose number can be predicted, because the two nodes' demand is alike."""
    least_exposure: float
    most_exposure: float
    """Bounds on how many of those to expect for each request a second that the peer makes."""


@dataclass
class Dossier:
    auditor: int
    peer: int
    declared: Declaration
    """Its `capacity`, `rate` and `availability`."""
    holding: Holding
    """Its placement, rebuilt from its initial, eviction and insertion sets."""
    merit: float | None
    """The merit that it told this auditor."""
    merits_told: dict[int, float]
    """The merit that each other node says that it was told."""
    is_alike: bool
    """Whether it declared the same distribution of demand as the auditor."""
    level: float
    """A check may wrongly accuse an honest peer with at most this chance, each time it is run."""
    terms: Terms
    spacing: float
    delivered: int | None = None
    """How many objects it delivered when challenged; `None` until it has answered."""
    probes: int = 0
    answers: int = 0
    tallies: dict[int, Tally] = field(default_factory=dict)
    """By witness, the auditor included."""
    elapsed: float = 0.0
    """Seconds of user requests so far."""


class CannotCheckError(Exception):
    """Raised by a check whose assumptions do not hold. The message says which."""


Check: TypeAlias = Callable[[Dossier], str | None]
"""Returns the evidence against the peer in plain words, or `None` if there is none."""
