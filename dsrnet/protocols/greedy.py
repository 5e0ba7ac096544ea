"""The baseline: every node stores its own most popular objects, and says nothing."""

from dsrnet.model.outlook import greedy_placement
from dsrnet.nodes.node import Node


async def greedy(node: Node) -> None:
    node.store(greedy_placement(node.player))
