"""The papers' definitions, written plainly, with no code of dsrnet's. Nodes count from 0 here."""

import math
from dataclasses import dataclass
from itertools import combinations, product


@dataclass
class Game:
    rates: list
    capacities: list
    costs: tuple = (0, 1, 2)
    availability: list | None = None
    edges: list | None = None
    matrix: list | None = None
    storage: list | None = None

    @property
    def nodes(self):
        return range(len(self.rates))

    @property
    def objects(self):
        return range(1, len(self.rates[0]) + 1)

    def keys(self):
        costs = dict(zip(("local", "remote", "origin"), self.costs, strict=True))
        if self.matrix:
            costs = {"matrix": self.matrix, "origin": self.costs[2]}
        return {
            "group": {"capacity": self.capacities},
            "demand": {"rates": self.rates},
            "costs": costs | {"storage": self.storage},
            "churn": {"availability": self.availability},
            "topology": None if self.edges is None else {"edges": self.edges},
            "wire": {"encoding": "ids"},
        }

    def distance(self, client, server):
        linked = self.edges is None or {client + 1, server + 1} in map(set, self.edges)
        if client != server and not linked:
            return math.inf
        return self.matrix[client][server] if self.matrix else self.costs[client != server]

    def cost(self, node, placements):
        """The expected cost, by listing every pattern of who is up."""
        total = sum(self.storage[node][o - 1] for o in placements[node]) if self.storage else 0
        chances = self.availability or [1] * len(self.rates)
        for ups in product(*[(True,) if p == 1 else (True, False) for p in chances]):
            chance = math.prod(p if up else 1 - p for p, up in zip(chances, ups, strict=True))
            for item in self.objects:
                holders = [n for n in self.nodes if ups[n] and item in placements[n]]
                price = min([self.costs[2], *(self.distance(node, n) for n in holders)])
                total += chance * self.rates[node][item - 1] * price
        return total

    def gain(self, node, placements):
        return sum(self.rates[node]) * self.costs[2] - self.cost(node, placements)

    def social_cost(self, placements):
        return sum(self.cost(node, placements) for node in self.nodes)

    def choices(self, node):
        sizes = range(min(self.capacities[node], len(self.objects)) + 1)
        return [choice for size in sizes for choice in combinations(self.objects, size)]

    def deviations(self, node, placements):
        return [[*placements[:node], own, *placements[node + 1 :]] for own in self.choices(node)]

    def regret(self, node, placements):
        best = min(self.cost(node, other) for other in self.deviations(node, placements))
        return self.cost(node, placements) - best

    def isolated_gain(self, node):
        empty = [()] * len(self.rates)
        return max(self.gain(node, alone) for alone in self.deviations(node, empty))

    def least_social_cost(self):
        return min(map(self.social_cost, product(*map(self.choices, self.nodes))))

    def greedy(self, node):
        ranking = sorted(self.objects, key=lambda item: (-self.rates[node][item - 1], item))
        return set(ranking[: self.capacities[node]])


def sequential_tsls(game, k=None):
    local, remote, origin = game.costs
    placements = [game.greedy(node) for node in game.nodes]
    moved = True
    while moved:
        moved = False
        for node in sorted(game.nodes, key=lambda node: game.capacities[node]):
            own = placements[node]
            elsewhere = set().union(*placements[:node], *placements[node + 1 :])
            worth = {
                item: game.rates[node][item - 1]
                * ((remote if item in elsewhere else origin) - local)
                for item in game.objects
            }
            for _ in range(k or len(own)):
                if not own or len(own) == len(worth):
                    break
                worst = min(own, key=lambda item: (worth[item], -item))
                best = max(set(worth) - own, key=lambda item: (worth[item], -item))
                if worth[best] > worth[worst]:
                    own ^= {worst, best}
                    moved = True
    return [sorted(own) for own in placements]


def sequential_dgr(game):
    local, remote, origin = game.costs
    placements = [set() for _ in game.nodes]

    def worth(node, item):
        others = any(item in placements[n] for n in game.nodes if n != node)
        popularity = 0 if others else sum(row[item - 1] for row in game.rates)
        return popularity * (origin - remote) + game.rates[node][item - 1] * (remote - local)

    while True:
        offers = []
        for node, own in enumerate(placements):
            is_full = len(own) >= game.capacities[node]
            evicted = min(own, key=lambda o: (worth(node, o), -o)) if own and is_full else None
            price = worth(node, evicted) if evicted else math.inf if is_full else 0
            offers += [
                (worth(node, item), -node, -item, evicted)
                for item in game.objects
                if item not in own and worth(node, item) > price
            ]
        if not offers:
            return [sorted(own) for own in placements]
        _, node, item, evicted = max(offers)
        placements[-node] = placements[-node] - {evicted} | {-item}
