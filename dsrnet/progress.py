"""How long work reports its progress without knowing who is watching."""

from collections.abc import Callable

Progress = Callable[[str, float, float | None], None]
"""Called now and then with the activity, the amount done, and the total if it is known."""


def unwatched(activity: str, done: float, total: float | None) -> None:
    """Report progress to nobody."""
