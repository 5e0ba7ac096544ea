"""Run OR-Library facility-location instances as placement problems with one object.

Usage: tools/python tools/facility_location.py [--seeds N] [--opening COST] FILE...
"""

import argparse
from pathlib import Path

import numpy as np

import dsrnet

PUBLISHED = {
    "cap71": 932615.750,
    "cap72": 977799.400,
    "cap73": 1010641.450,
    "cap74": 1034976.975,
    "cap101": 796648.437,
}
UNREACHABLE = 1e9


def scenario_of(path: Path, opening: float | None = None) -> dsrnet.Scenario:
    """Facilities have a slot and no demand; customers have demand and no slot.

    `opening` replaces every opening cost that is not zero, as the family's members do.
    """
    numbers = np.array(path.read_text().replace("capacity", "0").split(), float)
    facilities, customers = int(numbers[0]), int(numbers[1])
    storage = numbers[3 : 2 + 2 * facilities : 2]
    matrix = np.full((facilities + customers,) * 2, UNREACHABLE)
    matrix[facilities:, :facilities] = numbers[2 + 2 * facilities :].reshape(customers, -1)[:, 1:]
    if opening is not None:
        storage = np.where(storage > 0, opening, 0)
    return dsrnet.load(
        {
            "group": {"capacity": [1] * facilities + [0] * customers},
            "demand": {"rates": [[0]] * facilities + [[1]] * customers},
            "costs": {
                "matrix": matrix,
                "origin": UNREACHABLE,
                "storage": [*storage, *[0] * customers],
            },
        }
    )


def cost(scenario: dsrnet.Scenario, protocol: str, seed: int = 0) -> float:
    return dsrnet.run(dsrnet.load(scenario, {"protocol.name": protocol, "seed": seed})).social_cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--opening", type=float)
    options = parser.parse_args()
    print("instance    published      optimum  auction  worst glauber  worst best-reply")
    for path in options.files:
        scenario = scenario_of(path, options.opening)
        optimum, seeds = cost(scenario, "optimum"), range(options.seeds)
        published = PUBLISHED.get(path.stem) if options.opening is None else None
        print(
            f"{path.stem:8} {f'{published:.3f}' if published else '':>12} {optimum:12.3f}",
            f"{cost(scenario, 'auction') / optimum - 1:+8.3%}",
            f"{max(cost(scenario, 'glauber', seed) for seed in seeds) / optimum - 1:+14.3%}",
            f"{max(cost(scenario, 'best-reply', seed) for seed in seeds) / optimum - 1:+17.3%}",
        )


if __name__ == "__main__":
    main()
