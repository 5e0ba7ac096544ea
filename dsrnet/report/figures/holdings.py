"""Who holds which objects."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from numpy.typing import NDArray

from dsrnet.model.catalogue import Name
from dsrnet.plurals import counted
from dsrnet.report.figures.canvas import (
    BLUE,
    ORANGE,
    Chart,
    add_legend,
    draw_segments,
    label,
    new_figure,
    whole_ticks,
)
from dsrnet.result import NodeResult, Result

_MOST_ROWS, _MOST_COLUMNS = 150, 400
_MOST_NAMES = 40
_MOST_RULED = 100


def holdings(result: Result) -> Chart | None:
    nodes = result.nodes
    copies = Counter(name for node in nodes for name in node.placement)
    if not copies:
        return None
    objects, is_numbered = _columns(copies)
    names = [] if is_numbered or objects[_MOST_NAMES:] else [label(name, 22) for name in objects]
    is_crowded = len(names) * max(map(len, names), default=0) > 100
    figure = new_figure(min(1.1 + 0.22 * len(nodes), 4) + 1.1 * is_crowded)
    axes = figure.subplots()
    image = _image(nodes, objects, copies)
    extent = 0.5, len(objects) + 0.5, len(nodes) + 0.5, 0.5
    axes.imshow(image, aspect="auto", interpolation="none", extent=extent)
    _rule(axes, len(nodes), len(objects))
    whole_ticks(axes.yaxis, len(nodes))
    whole_ticks(axes.xaxis, len(objects))
    if names:
        axes.set_xticks(range(1, len(objects) + 1), names, rotation=90 * is_crowded, size=7)
    order = "Object" if is_numbered else "Held objects, from the most copied to the least"
    axes.set(xlabel=order, ylabel="Node")
    add_legend(figure, {"One of several": Patch(color=ORANGE), "The only copy": Patch(color=BLUE)})
    caption = (
        f"The group holds {len(copies):,} of {counted(result.objects, 'object')}, and "
        f"{sum(count > 1 for count in copies.values()):,} of them more than once."
    )
    if image.shape[:2] != (len(nodes), len(objects)):
        caption += " Neighbouring cells are merged, and paler where fewer of them are filled."
    return Chart("placements", "Who holds what", caption, figure)


def _columns(copies: Counter[Name]) -> tuple[Sequence[Name], bool]:
    """Return the objects to show, and whether they are simply 1, 2, 3 and so on."""
    numbers = [name for name in copies if isinstance(name, int) and name > 0]
    if len(numbers) == len(copies) and max(numbers) <= max(3 * len(numbers), _MOST_COLUMNS):
        return range(1, max(numbers) + 1), True
    return [name for name, _ in copies.most_common()], False


def _image(
    nodes: Sequence[NodeResult], objects: Sequence[Name], copies: Counter[Name]
) -> NDArray[np.float64]:
    rows, columns = min(len(nodes), _MOST_ROWS), min(len(objects), _MOST_COLUMNS)
    row_of = np.arange(len(nodes)) * rows // len(nodes)
    column_of = {name: place * columns // len(objects) for place, name in enumerate(objects)}
    filled = np.zeros((rows, columns, 2))
    for row, node in zip(row_of, nodes, strict=True):
        for name in node.placement:
            filled[row, column_of[name], int(copies[name] > 1)] += 1
    total = filled.sum(axis=2, keepdims=True)
    room = np.outer(np.bincount(row_of), np.bincount(list(column_of.values())))[..., None]
    colour = filled / np.maximum(total, 1) @ np.array([to_rgb(BLUE), to_rgb(ORANGE)])
    # One copy among thousands of merged cells must still be seen.
    strength = np.where(total > 0, 0.3 + 0.7 * total / room, 0)
    image: NDArray[np.float64] = np.clip(1 - strength * (1 - colour), 0, 1)
    return image


def _rule(axes: Axes, rows: int, columns: int) -> None:
    """Part the cells with white lines, where they are large enough."""
    if rows <= _MOST_RULED // 2:
        across = ((0.5, row + 0.5, columns + 0.5, row + 0.5) for row in range(1, rows))
        draw_segments(axes, across, color="white", lw=1.2, scalex=False, scaley=False)
    if columns <= _MOST_RULED:
        down = ((column + 0.5, 0.5, column + 0.5, rows + 0.5) for column in range(1, columns))
        draw_segments(axes, down, color="white", lw=0.8, scalex=False, scaley=False)
