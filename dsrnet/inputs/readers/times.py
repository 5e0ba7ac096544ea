"""Cells to times: numbers, ISO 8601 dates and Apache dates."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

from dsrnet.inputs.readers.numerals import Numerals, is_number
from dsrnet.inputs.readers.table import plain
from dsrnet.inputs.readers.tally import UnreadableError, quoted

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
IMPLAUSIBLE_SECONDS = 1e11  # over 3,000 years

_NAMES = ("timestamp", "datetime", "time", "ts", "epoch", "unixtime", "timelocal", "t")
_UNIT_OF_HEADING = {name + unit: unit for name in _NAMES[:-1] for unit in SECONDS}
TIME_HEADINGS = (*_NAMES, *_UNIT_OF_HEADING, "date")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_APACHE = re.compile(r"\[?(\d\d?)/([A-Za-z]{3})/(\d{4})[: ]([^\]]+)\]?")


def unit_in_heading(heading: str) -> str | None:
    """Return `ms` for `time_ms` or `Time (ms)`."""
    return _UNIT_OF_HEADING.get(plain(heading))


@lru_cache(maxsize=1024)  # A busy log repeats each second many times.
def read_date(text: str) -> float:
    """Return a date's seconds since 1970. Without a zone it is in UTC, on every machine."""
    try:
        if apache := _APACHE.fullmatch(text):
            day, month, year, clock = apache.groups()
            iso = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{clock}"
        else:
            iso = text.replace("/", "-").upper()
        moment = datetime.fromisoformat(iso.removesuffix(" UTC").removesuffix(" GMT"))
    except ValueError:
        raise UnreadableError(
            f"{quoted(text)} is not a time; write a number, or a date like 2024-01-31T09:30:00"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


@dataclass
class Extent:
    """The least and the greatest of the values seen. False until there is one."""

    first: float = math.inf
    last: float = -math.inf

    def include(self, value: float) -> None:
        if value < self.first:
            self.first = value
        if value > self.last:
            self.last = value

    def within(self, low: float, high: float) -> bool:
        return low <= self.first and self.last <= high

    def __bool__(self) -> bool:
        return self.first <= self.last


class Times:
    """Reads the times of one file. Dates are in seconds; the unit of numbers is settled later."""

    def __init__(self, separator: str) -> None:
        self.numerals = Numerals(separator)
        self.numbers = Extent()
        self.dates = Extent()

    def read(self, text: str, line: int) -> float:
        if is_number(text):
            self.numbers.include(value := self.numerals.read(text, line))
        else:
            self.dates.include(value := read_date(text))
        return value


def duration(seconds: float) -> str:
    """Return a length of time in the unit that shows at a glance whether it is plausible."""
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.4g} s"
