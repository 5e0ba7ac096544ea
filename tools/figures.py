"""Redraw Figures 2 and 3 of the TSLS paper from simulated runs.

Run as `tools/python tools/figures.py DIR`. Each figure is saved as SVG, beside a CSV file of its
points.
"""

import argparse
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from paper_tables import equation_3

import dsrnet
from dsrnet.report.figures import canvas

Point = dict[str, Any]

# Exact sets, since the paper's nodes know each other's placements without error.
EXACT = {"wire.encoding": "ids"}

SKEWS, CAPACITIES, GROUP_SIZES = (0.4, 0.8), (50, 75, 100), (2, 3, 5, 10, 15, 20)
RATES = [rate / 2 for rate in range(2, 21)]
STRATEGIES = {
    "greedy": {"protocol.name": "greedy"},
    "optimum": {"protocol.name": "optimum"},
    "TSLS": {"protocol.name": "tsls"},
    "TSLS(1)": {"protocol.name": "tsls", "protocol.k": 1},
}


def figure_2_point(nodes: int, capacity: int, skew: float) -> Point:
    group = {"nodes": nodes, "capacity": capacity}
    # The catalogue's size cancels out of q, once it exceeds what the group can hold.
    demand = {"objects": 2 * nodes * capacity, "zipf": skew}
    scenario = dsrnet.load({"group": group, "demand": demand, "protocol": {"k": 1}}, EXACT)
    ratios = [node.gain / node.isolated_gain for node in dsrnet.run(scenario).nodes]
    return {
        "zipf": skew,
        **group,
        "mean_q": sum(ratios) / nodes,
        "min_q": min(ratios),
        "equation_3": equation_3(skew, nodes, capacity),
    }


def figure_3_point(strategy: str, rate: float) -> Point:
    scenario = dsrnet.load("two-nodes", {**EXACT, **STRATEGIES[strategy], "demand.rate": [1, rate]})
    first, second = dsrnet.run(scenario).nodes
    # The paper plots the gain of one request, so node 2's gain is divided by its rate.
    return {"strategy": strategy, "rate": rate, "node_1": first.gain, "node_2": second.gain / rate}


def figure_2(points: Sequence[Point]) -> Figure:
    figure, entries = canvas.new_figure(3.2), {}
    for axes, skew in zip(figure.subplots(1, 2), SKEWS, strict=True):
        for index, capacity in enumerate(CAPACITIES):
            curve = [p for p in points if (p["zipf"], p["capacity"]) == (skew, capacity)]
            sizes, look = column(curve, "nodes"), canvas.series_look(index) | {"linestyle": "-"}
            [entries[f"{capacity} slots"]] = axes.plot(sizes, column(curve, "mean_q"), **look)
            axes.plot(sizes, column(curve, "equation_3"), ":", color=look["color"], lw=1)
        [entries["Equation 3"]] = axes.plot([], [], ":", color=canvas.INK, lw=1)
        axes.set(title=f"Zipf {skew}", xlabel="Group size (nodes)", ylabel="q = gain ÷ gain alone")
        axes.set_xticks([2, 5, 10, 15, 20])
        axes.grid()
    canvas.add_legend(figure, entries)
    return figure


def figure_3(points: Sequence[Point]) -> Figure:
    figure, entries = canvas.new_figure(3.4), {}
    panels = figure.subplots(1, 2, sharey=True)
    for node, axes in enumerate(panels, 1):
        for index, strategy in enumerate(STRATEGIES):
            curve = [point for point in points if point["strategy"] == strategy]
            rates, gains = column(curve, "rate"), column(curve, f"node_{node}")
            [entries[strategy]] = axes.plot(rates, gains, markevery=2, **canvas.series_look(index))
        axes.set(title=f"Node {node}", xlabel="Node 2's rate (requests a second)")
        axes.grid()
    panels[0].set_ylabel("Gain (cost saved a request)")
    canvas.add_legend(figure, entries)
    return figure


def column(points: Iterable[Point], name: str) -> list[Any]:
    return [point[name] for point in points]


def save(figure: Figure, points: Sequence[Point], path: Path) -> None:
    path.write_text(canvas.to_svg(figure), "utf-8")
    with path.with_suffix(".csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(points[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(points)
    print(f"Wrote {path}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    with canvas.house_style():
        points = [figure_2_point(n, c, a) for a in SKEWS for c in CAPACITIES for n in GROUP_SIZES]
        save(figure_2(points), points, folder / "figure-2.svg")
        points = [figure_3_point(strategy, rate) for strategy in STRATEGIES for rate in RATES]
        save(figure_3(points), points, folder / "figure-3.svg")


if __name__ == "__main__":
    main()
