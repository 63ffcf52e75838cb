"""Draw the manual's charts from its tables, so that each measured figure stands once.

After changing a table in docs/, run: python benchmarks/charts.py
"""

import base64
import itertools
import json
import re
from pathlib import Path

import numpy as np

import gsmodel as gs
from figures import FOLDER, panels, save

ROOT = Path(__file__).parents[1]


def table(page, *headings):
    """The rows, as dicts, of the page's first table that has these headings."""
    for block in re.findall(r"(?:^\|.*\n)+", (ROOT / "docs" / page).read_text("utf-8"), re.M):
        first, _, *rows = (
            [c.strip() for c in line.split("|")[1:-1]] for line in block.splitlines()
        )
        if set(headings) <= set(first):
            return [dict(zip(first[::-1], row[::-1], strict=True)) for row in rows]
    raise LookupError(f"{page} has no table with {headings}.")


def dots(ax, labels, series, unit):
    """A row for each label, with a mark at each solver's time."""
    for (name, cells), marker in zip(series.items(), itertools.cycle("os^Dv")):
        times = [np.nan if cell == "–" else float(cell) for cell in cells]
        fill = "full" if name == "gsmodel" else "none"
        ax.plot(times, range(len(labels)), marker, fillstyle=fill, label=name)
    ax.set_yticks(range(len(labels)), labels, fontsize="small")
    ax.set(xscale="log", xlabel=f"{unit}; further left is quicker", ylim=(len(labels) - 0.5, -0.5))
    ax.grid(axis="y", alpha=0.3)


def finish(figure, ax, name):
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside upper right", ncols=5, frameon=False
    )
    save(figure, name)


def timings(name, page, label, solvers, unit="milliseconds"):
    """`label` formats a row, and `solvers` are columns, by the names to show."""
    rows = table(page, *re.findall(r"{(.*?)}", label), *solvers.values())
    figure, ax = panels(height=1.1 + 0.2 * len(rows))
    series = {shown: [row[column] for row in rows] for shown, column in solvers.items()}
    dots(ax, [label.format_map(row) for row in rows], series, unit)
    finish(figure, ax, name)


def fields():
    figure, axes = panels(1, 2, height=2.3, sharey=True)
    for ax, title, heading in zip(
        axes, ("ℓ2,½", "Group lasso"), ("Matches the truth", "Gap of 1e-6"), strict=True
    ):
        rows, series = table("fields.md", "Solver", heading), {}
        for row in rows:
            series.setdefault(row["Solver"], []).append(row["Seconds"])
        dots(ax, list(dict.fromkeys(row["Problem"] for row in rows)), series, "seconds")
        ax.set_title(title)
    finish(figure, ax, "speed_fields")


def penalties():
    x = gs.GroupVariable(1, 1)
    families = {
        "usual": {
            "group_lasso": gs.group_lasso(x),
            "lpq": gs.lpq(x),
            "mcp, λ = 1": gs.mcp(x, 1),
            "scad, λ = 1": gs.scad(x, 1),
            "group_l0": gs.group_l0(x),
        },
        "capped": {
            "capped_l1, ν = 2": gs.capped_l1(x, 2),
            "capped_lp": gs.capped_lp(x, 2),
            "capped_fraction, α = 3": gs.capped_fraction(x, 2, 3),
            "capped_mcp, α = 2.5": gs.capped_mcp(x, 2, 2.5),
        },
        "smooth": {
            "geman, γ = 1": gs.geman(x, 1),
            "laplace, γ = 1": gs.laplace(x, 1),
            "log_sum, γ = 1": gs.log_sum(x, 1),
            "logarithm, γ = 3": gs.logarithm(x, 3),
            "etp, γ = 2": gs.etp(x, 2),
            "p_shrinkage, q = −½": gs.p_shrinkage(x, 1, -0.5),
        },
    }
    for name, shapes in families.items():
        figure, (left, right) = panels(1, 2, height=3)
        gs.plot.penalties(shapes, limit=4, ax=left).get_legend().remove()
        gs.plot.proxes(shapes, limit=4, ax=right)
        save(figure, f"penalties_{name}")


def front_page():
    """The brain sources notebook's picture of fixed orientations."""
    cells = json.loads((ROOT / "tutorials" / "i_brain_sources.ipynb").read_text("utf-8"))["cells"]
    cell = next(cell for cell in cells if "show(fixed," in "".join(cell["source"]))
    (FOLDER / "brain_sources.png").write_bytes(
        base64.b64decode(cell["outputs"][-1]["data"]["image/png"])
    )


def main():
    def named(*names):
        return {name: name for name in ("gsmodel", *names)}

    page, ours = "performance.md", {"gsmodel": "Seconds"}
    timings("speed_group_lasso", page, "{Design}, {λ/λmax}", named("celer", "skglm", "adelie"))
    loose = {"grpreg at its default tolerance": "At its default"}
    timings("speed_grpreg", page, "{Size}, {Model}", named("grpreg") | loose)
    timings("speed_paths", page, "{Size}", named("celer", "adelie") | {"our MCP": "Our MCP"})
    timings("speed_poisson", page, "{Size}, {Weights}", named("skglm", "adelie"))
    timings("speed_small", page, "{Model}", named("CVXPY, convex"))
    timings("speed_convex", page, "{Model}", ours | {"CVXPY": "CVXPY, seconds"}, "seconds")
    peer = {"the usual method": "Its seconds"}
    timings("speed_imaging", "imaging.md", "{Model}", ours | peer, "seconds")
    fields()
    penalties()
    front_page()


if __name__ == "__main__":
    main()
