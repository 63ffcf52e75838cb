"""Recover a picture from a sixth as many measurements as it has unknowns."""

import argparse
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import gsmodel as gs
from gsmodel.arrays import Array
from gsmodel.datasets import Instance, hubble, psnr
from gsmodel.datasets.checks import images_extra


@dataclass(frozen=True)
class Recovery:
    name: str
    image: Array
    decibels: float
    groups: int
    seconds: float


def recover(data: Instance) -> list[Recovery]:
    """Solve a convex and a nonconvex model, each from scratch with the default solver."""
    x = gs.GroupVariable(data.x.shape, groups=3)  # a group is one pixel's red, green and blue
    fit = gs.sum_squares(data.A @ x - data.b)
    models = {
        "group lasso": fit + 0.04 * gs.group_lasso(x),
        "capped l1": fit + 0.001 * gs.capped_l1(x, nu=0.02),
    }
    recoveries = []
    for name, cost in models.items():
        started = time.perf_counter()
        gs.Problem(gs.Minimize(cost)).solve(warm_start=False)
        seconds = time.perf_counter() - started
        groups = np.count_nonzero(x.value.reshape(-1, 3).any(axis=1))
        recoveries.append(Recovery(name, x.value, psnr(x.value, data.x), int(groups), seconds))
    return recoveries


def draw(data: Instance, recoveries: list[Recovery], path: Path) -> None:
    """The pictures side by side, each above its error."""
    figure = images_extra("matplotlib.figure").Figure(figsize=(10, 7.2), layout="constrained")
    pictures, errors = figure.subplots(2, 1 + len(recoveries))
    titles = [f"original\n{len(data.support)} pixels"]
    titles += [f"{r.name}\n{r.groups} pixels, {r.decibels:.1f} dB" for r in recoveries]
    images = [data.x, *(recovery.image for recovery in recoveries)]
    for above, below, title, image in zip(pictures, errors, titles, images, strict=True):
        # The square root shows faint pixels, as astronomers' pictures do.
        above.imshow(np.sqrt(np.clip(image, 0, 1)).reshape(48, 48, 3))
        above.set_title(title)
        if image is not data.x:
            below.imshow(np.clip(10 * np.abs(image - data.x), 0, 1).reshape(48, 48, 3))
            below.set_title("error × 10")
        above.set_axis_off()
        below.set_axis_off()
    note = f"Hubble deep field (NASA)\n\n{data.x.size} unknowns\n{len(data.b)} noisy measurements"
    errors[0].text(0.5, 0.5, note, ha="center", va="center", size="large")
    figure.savefig(path, dpi=100)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m gsmodel.demo", description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="seeds the measurements and the noise")
    parser.add_argument("--output", type=Path, default=Path("gsmodel-demo.png"), help="the PNG")
    options = parser.parse_args(arguments)
    if options.seed < 0:
        parser.error("--seed must be at least 0")
    try:
        data = hubble(seed=options.seed)
        print(
            f"Hubble deep field: {len(data.support)} lit pixels of 48 x 48, in colour, "
            f"from {len(data.b)} noisy measurements\n"
        )
        recoveries = recover(data)
        print(f"{'model':<12} {'PSNR (dB)':>9} {'groups':>7} {'seconds':>8}")
        for r in recoveries:
            print(f"{r.name:<12} {r.decibels:9.1f} {r.groups:7d} {r.seconds:8.2f}")
        draw(data, recoveries, options.output)
    except (gs.Error, ImportError, OSError, ValueError) as error:
        parser.exit(1, f"{error}\n")
    print(f"\nWrote {options.output}")


if __name__ == "__main__":
    main()
