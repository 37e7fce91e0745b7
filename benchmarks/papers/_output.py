"""Tables and small figures for docs/papers.md."""

from pathlib import Path

import numpy as np


def table(header, rows) -> list[str]:
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return [lines[0], "|---" * len(header) + "|", *lines[1:]]


def panels(rows, columns, height, **options):
    # Imported here so that the tests, which only measure, need no matplotlib.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, height), dpi=90, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def spectrogram(axes, times, frequencies, power, title, span_db=40):
    """`power` has a row for each time."""
    decibels = 10 * np.log10(np.transpose(power))
    decibels -= np.nanpercentile(decibels, 99.5)
    axes.set_title(title, fontsize=10)
    return axes.pcolormesh(times, frequencies, decibels, vmin=-span_db, vmax=0, cmap="magma")


def save(figure, path: Path) -> None:
    """As a palette PNG, a third of the size."""
    from PIL import Image

    figure.savefig(path)
    with Image.open(path) as image:
        small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    small.save(path, optimize=True)
