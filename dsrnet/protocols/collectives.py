"""All-reduce by recursive doubling, in at most log2(n) + 2 steps for any n."""

from collections.abc import Callable, Sequence

from dsrnet.nodes.node import M, Node


class AllReduce:
    """One node's partners. The largest power of two does the doubling; the rest fold into it."""

    def __init__(self, node: Node) -> None:
        members = node.members
        rank = members.index(node.id)
        core = 1 << (len(members).bit_length() - 1)
        self._node = node
        self._deputy = members[rank - core] if rank >= core else None
        self._guest = members[rank + core] if rank + core < len(members) else None
        levels = range(core.bit_length() - 1 if rank < core else 0)
        self._partners: Sequence[int] = [members[rank ^ (1 << level)] for level in levels]

    async def __call__(self, value: M, combine: Callable[[M, M], M]) -> M:
        """Return all nodes' values combined. If `combine` commutes, all get the same bits."""
        node, kind, step = self._node, type(value), getattr(value, "step", 0)
        if self._deputy is not None:
            node.send(self._deputy, value)
            return await node.receive(kind, self._deputy, step)
        if self._guest is not None:
            value = combine(value, await node.receive(kind, self._guest, step))
        for partner in self._partners:
            node.send(partner, value)
            value = combine(value, await node.receive(kind, partner, step))
        if self._guest is not None:
            node.send(self._guest, value)
        return value
