"""Every pair of some markers, with each marker's fitted curve on the diagonal."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from flowskew.results.figures.gates import draw_marker, draw_pair, panels_with_legend
from flowskew.results.figures.style import place, shortened
from flowskew.results.figures.view import View


def draw_pairs(view: View, channels: Sequence[int], by_density: bool) -> Figure:
    count = len(channels)
    size = 4.5 if count == 1 else 2.8 if count <= 4 else 2.0
    figure, corners = panels_with_legend(view, count, count, size, gap=0.14)
    for row, y in enumerate(channels):
        for column, x in enumerate(channels[: row + 1]):
            axes = place(figure, *corners[row * count + column], size, size)
            if x == y:
                draw_marker(axes, view, x)
                axes.set_ylabel("density" if count == 1 else "")
            else:
                draw_pair(axes, view, x, y, by_density, numbered=count <= 4)
                axes.set_ylabel("" if column else shortened(axes.get_ylabel(), round(size * 11)))
            axes.set_xlabel(
                shortened(axes.get_xlabel(), round(size * 11)) if row == count - 1 else ""
            )
            axes.tick_params(labelbottom=row == count - 1, labelleft=column == 0)
    return figure
