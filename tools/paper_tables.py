"""Print the TSLS paper's tables beside what runs over the simulated network give.

The published figures are from "Distributed Selfish Replication", by Laoutaris, Telelis,
Zissimopoulos and Stavrakakis. Usage: tools/python tools/paper_tables.py
"""

import statistics
import sys
from collections.abc import Iterator
from typing import NamedTuple

import dsrnet
from dsrnet.report.words import listing

CAPACITIES = (50, 75, 100)
# By skew and group size: q of equation 3, the least q and the mean q, for each capacity.
TABLES_3_AND_4 = {
    (0.4, 5): [(1.404, 1.438, 1.440), (1.392, 1.432, 1.422), (1.385, 1.430, 1.431)],
    (0.4, 10): [(1.620, 1.632, 1.634), (1.602, 1.625, 1.626), (1.592, 1.621, 1.622)],
    (0.4, 15): [(1.725, 1.726, 1.728), (1.704, 1.718, 1.719), (1.692, 1.711, 1.712)],
    (0.4, 20): [(1.787, 1.776, 1.778), (1.764, 1.764, 1.765), (1.752, 1.761, 1.761)],
    (0.8, 5): [(1.096, 1.101, 1.102), (1.089, 1.096, 1.096), (1.085, 1.093, 1.093)],
    (0.8, 10): [(1.131, 1.125, 1.125), (1.121, 1.119, 1.119), (1.116, 1.116, 1.116)],
    (0.8, 15): [(1.145, 1.135, 1.136), (1.135, 1.130, 1.130), (1.129, 1.125, 1.126)],
    (0.8, 20): [(1.152, 1.140, 1.141), (1.142, 1.135, 1.135), (1.136, 1.130, 1.130)],
}
MISPRINTS = {"Table 3, a=0.4 n=5 C=75, mean q": "printed below its own minimum of 1.432"}
# How many of its favourites node 1 keeps in the optimum, as node 2's rate goes from 1 to 10.
TABLE_5 = (16, 12, 9, 7, 6, 5, 4, 4, 3, 3)


class Row(NamedTuple):
    what: str
    published: float | list[int]
    measured: float | list[int]
    tolerance: float = 0.0

    @property
    def agrees(self) -> bool:
        if isinstance(self.published, list):
            return self.measured == self.published
        return abs(self.measured - self.published) <= self.tolerance


def span(first: int, last: int, step: int = 1) -> list[int]:
    return list(range(first, last + 1, step))


def equation_3(skew: float, nodes: int, capacity: int) -> float:
    """The paper's estimate of q, at costs 0, 1 and 2."""
    ratio = 0.5 ** (1 / skew)
    everywhere = (capacity * (1 + nodes) * ratio - 1) / (nodes * ratio + 1)
    somewhere = (nodes * capacity + nodes + capacity) / (nodes * ratio + 1)
    rise = 1 - skew
    return (everywhere**rise + somewhere**rise - 2) / (2 * (capacity**rise - 1))


def tables_3_and_4() -> Iterator[Row]:
    for (skew, nodes), cells in TABLES_3_AND_4.items():
        for capacity, (estimate, least, mean) in zip(CAPACITIES, cells, strict=True):
            group = {"nodes": nodes, "capacity": capacity}
            scenario = {"group": group, "demand": {"objects": 2500, "zipf": skew}}
            result = dsrnet.run(dsrnet.load(scenario, {"protocol.k": 1, "wire.encoding": "ids"}))
            ratios = [node.gain / node.isolated_gain for node in result.nodes]
            what = f"Table {3 if skew == 0.4 else 4}, a={skew} n={nodes} C={capacity}"
            yield Row(f"{what}, equation 3", estimate, equation_3(skew, nodes, capacity), 0.004)
            yield Row(f"{what}, least q", least, min(ratios), 0.001)
            yield Row(f"{what}, mean q", mean, statistics.mean(ratios), 0.001)


def placements(what: str, name: str, changes: dict, published: list[list[int]]) -> Iterator[Row]:
    result = dsrnet.run(dsrnet.load(name, changes))
    for node, expected in zip(result.nodes, published, strict=True):
        yield Row(f"{what}, node {node.id}", sorted(expected), node.placement)


def tables_5_to_7() -> Iterator[Row]:
    greedy, tsls = span(1, 40), span(1, 23) + span(41, 57)
    yield from placements("Table 5, GL", "two-nodes", {"protocol.name": "greedy"}, [greedy] * 2)
    for rate, kept in enumerate(TABLE_5, 1):
        rates, optimum = {"demand.rate": [1, rate]}, span(1, kept) + span(41, 80 - kept)
        yield from placements(
            f"Table 5, SO at rate {rate}", "unequal-rates", rates, [optimum, greedy]
        )
    yield from placements("Table 5, EQ", "two-nodes", {"demand.rate": [1, 10]}, [tsls, greedy])
    in_pairs = [
        span(1, 23) + span(25, 57, 4) + span(26, 54, 4),
        span(1, 24) + span(27, 55, 4) + span(28, 56, 4),
    ]
    table_6 = {
        None: [tsls, greedy],
        1: [span(1, 23) + span(25, 57, 2), span(1, 23) + span(24, 56, 2)],
        2: in_pairs,
        17: [tsls, greedy],
        40: [tsls, greedy],
    }
    for k, published in table_6.items():
        yield from placements(f"Table 6, k={k or '∞'}", "two-nodes", {"protocol.k": k}, published)
    yield from placements("Table 7", "unlike-demand", {}, [[4, 7, 5, 1], [2, 9, 3, 6]])


def section_5_2() -> Iterator[Row]:
    result = dsrnet.run(dsrnet.load("first-turn"))
    for node, gain in zip(result.nodes, (1.49, 1.02), strict=True):
        yield Row(f"Section 5.2, gain of node {node.id}", gain, node.gain, 1e-12)


def main() -> None:
    disagreements = 0
    print(f"{'':40}{'published':>30}{'dsrnet':>30}")
    for row in (*tables_3_and_4(), *tables_5_to_7(), *section_5_2()):
        if isinstance(row.published, list):
            cells = [listing(row.published, 18), listing(row.measured, 18)]
        else:
            cells = [f"{row.published:.3f}", f"{row.measured:.4f}"]
        verdict = "" if row.agrees else MISPRINTS.get(row.what, "DIFFERS")
        disagreements += verdict == "DIFFERS"
        print(f"{row.what:40}{cells[0]:>30}{cells[1]:>30}  {verdict}".rstrip())
    sys.exit(disagreements > 0)


if __name__ == "__main__":
    main()
