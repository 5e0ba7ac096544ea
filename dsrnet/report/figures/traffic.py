"""Bytes by phase, and by kind of message."""

from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dsrnet.report.figures.canvas import BLUE, BYTES_SENT, Chart, label, new_figure, plain_ticks
from dsrnet.result import Count, Result

_MOST_BARS = 14


def traffic(result: Result) -> Chart | None:
    if not result.traffic.bytes_sent:
        return None
    by_phase, by_kind = _bars_of(result.traffic.by_phase), _bars_of(result.traffic.by_kind)
    by_kind.sort(key=lambda bar: -bar[1])
    rows = max(len(by_phase), len(by_kind))
    figure = new_figure(0.9 + 0.21 * rows)
    left, right = figure.subplots(1, 2, sharex=True)
    _draw(left, "By phase", by_phase, rows)
    _draw(right, "By kind of message", by_kind, rows)
    caption = "Lengths of the real frames, counted each time that one is sent."
    return Chart("bytes", "What it took", caption, figure)


def _bars_of(counts: Mapping[str, Count]) -> list[tuple[str, int]]:
    """Keep the order, and pool the smallest if there are too many."""
    by_size = sorted(counts, key=lambda name: -counts[name].bytes_sent)
    pooled = set(by_size[_MOST_BARS - 1 :] if len(counts) > _MOST_BARS else ())
    bars = [(label(name, 20), counts[name].bytes_sent) for name in counts if name not in pooled]
    if pooled:
        bars.append((f"{len(pooled):,} others", sum(counts[name].bytes_sent for name in pooled)))
    return bars


def _draw(axes: Axes, title: str, bars: list[tuple[str, int]], rows: int) -> None:
    sizes = [size for _, size in bars]
    drawn = axes.barh(range(len(bars)), sizes, 0.7, color=BLUE)
    axes.bar_label(drawn, [f"{size:,}" for size in sizes], padding=3, size=7.5)
    axes.set_yticks(range(len(bars)), [name for name, _ in bars])
    axes.set(title=title, xlabel=BYTES_SENT, ylim=(rows - 0.4, -0.6), xmargin=0.3)
    axes.tick_params(axis="y", length=0)
    axes.xaxis.set_major_locator(MaxNLocator(3, integer=True))
    plain_ticks(axes.xaxis)
