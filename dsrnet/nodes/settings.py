"""The public settings of a run, which every node is given."""

from dataclasses import dataclass
from typing import Literal

MeritRule = Literal["capacity", "rate", "hybrid"]


@dataclass(frozen=True)
class Settings:
    seed: int
    objects: int
    """The size of the catalogue."""
    exact_sets: bool
    """Whether a set always arrives as it was sent."""
    swaps: int | None
    """The most that a node may swap in one turn: the k of TSLS(k)."""
    merit: MeritRule
    max_rounds: int
    order: tuple[int, ...]
    """The repeating order of moves in best-reply play."""
    potential_game: bool
    """Whether a best reply counts every node's requests, not only the mover's."""
    beta: float | None
    steps: int
    """Glauber updates."""
    solver_time_limit: float
