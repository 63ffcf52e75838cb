"""One look for the manual's figures, which the benchmarks draw into `docs/figures`."""

from pathlib import Path

from matplotlib.figure import Figure

FOLDER = Path(__file__).parents[1] / "docs" / "figures"


def panels(rows=1, columns=1, height=2.8, **options):
    """A figure as wide as a page's text, and its axes."""
    figure = Figure(figsize=(7.5, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure, name):
    """With a palette of 128 colours, which keeps the repository small."""
    from PIL import Image

    path = FOLDER / f"{name}.png"
    figure.savefig(path, dpi=130)
    Image.open(path).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(
        path, optimize=True
    )
