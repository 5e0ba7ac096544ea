"""TSLS as one central NumPy loop, with no messages. Usage: central.py NODES OBJECTS CAPACITY"""

import sys

import numpy as np


def social_gain(nodes: int, objects: int, capacity: int) -> float:
    rates = np.arange(1.0, objects + 1) ** -0.8
    rates /= rates.sum()
    placements = [np.arange(capacity)] * nodes
    replicas = np.zeros(objects, int)
    replicas[:capacity] = nodes
    for node in range(nodes):
        replicas[placements[node]] -= 1
        worth = np.where(replicas > 0, rates, 2 * rates)
        placements[node] = np.argpartition(worth, -capacity)[-capacity:].copy()
        replicas[placements[node]] += 1
    return sum(rates[own].sum() for own in placements) + nodes * rates[replicas > 0].sum()


if __name__ == "__main__":
    print(social_gain(*map(int, sys.argv[1:])))
