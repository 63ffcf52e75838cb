"""Rerun the five papers' experiments on one thread, print their tables and draw their figures."""

import argparse
import importlib
import subprocess
import sys
import time
from pathlib import Path

from common import Run
from threadpoolctl import threadpool_limits

import gsmodel as gs
from gsmodel.datasets import group_sparse

PAPERS = ["feng", "xue", "pan", "chartrand", "zhang"]


def warm_up() -> None:
    """Load the backends and the compiled loops, so that no first solve is timed with them."""
    gs.installed_solvers()
    data, x = group_sparse(16, 32, 4, 1), gs.GroupVariable(32, 4)
    gs.Problem(gs.Minimize(gs.sum_squares(data.A @ x - data.b) + 1e-3 * gs.lpq(x))).solve()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="name",
        help=f"any of {', '.join(PAPERS)}, or one experiment of a paper, as in feng.comparison",
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, help="the same number of trials for every table")
    parser.add_argument("--columns", choices=["all", "named", "default"], default="all")
    parser.add_argument("--tune", action="store_true", help="search again for stored weights")
    parser.add_argument("--cache", type=Path, help="a folder in which to keep and reuse results")
    options = parser.parse_args()
    if options.seed < 0 or (options.trials is not None and options.trials < 1):
        parser.error("--seed must be at least 0, and --trials at least 1")
    chosen = [name.partition(".")[::2] for name in options.names or PAPERS]
    for paper, part in chosen:
        if paper not in PAPERS:
            parser.error(f"unknown paper {paper!r}; choose from {', '.join(PAPERS)}")
        parts = getattr(importlib.import_module(paper), "EXPERIMENTS", ()) if part else ()
        if part and part not in (known := [function.__name__ for function in parts]):
            parser.error(f"{paper} has no experiment {part!r}; write {', '.join([paper, *known])}")
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    run = Run(options.seed, options.trials, options.columns, options.tune, options.cache)
    warm_up()
    for paper, part in chosen:
        print(f"\n## {paper.capitalize()}", flush=True)
        if paper == "zhang":  # a script of its own, with no solver in it
            trials = [f"--trials={run.trials}"] if run.trials else []
            script = Path(__file__).with_name("zhang.py")
            subprocess.run([sys.executable, script, f"--seed={run.seed}", *trials], check=True)
            continue
        started = time.process_time()
        with threadpool_limits(1):
            getattr(importlib.import_module(paper), part or "main")(run)
        print(f"\n{time.process_time() - started:.0f} s of CPU time.")


if __name__ == "__main__":
    main()
