"""Rerun the five papers' experiments on one thread, and print their tables in Markdown."""

import argparse
import importlib
import subprocess
import sys
import time
from pathlib import Path

from common import Run
from threadpoolctl import threadpool_limits

import gsmodel as gs

PAPERS = ["feng", "xue", "pan", "chartrand", "zhang"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="name", help=f"any of {', '.join(PAPERS)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--trials", type=int, help="the same number of trials for every table")
    parser.add_argument("--columns", choices=["all", "named", "default"], default="all")
    parser.add_argument("--tune", action="store_true", help="search again for stored weights")
    options = parser.parse_args()
    if unknown := set(options.names) - set(PAPERS):
        parser.error(f"unknown paper {unknown.pop()!r}; choose from {', '.join(PAPERS)}")
    if options.seed < 0 or (options.trials is not None and options.trials < 1):
        parser.error("--seed must be at least 0, and --trials at least 1")
    run = Run(options.seed, options.trials, options.columns, options.tune)
    gs.installed_solvers()  # loads the backends, so that no first solve is timed with their import
    for name in options.names or PAPERS:
        print(f"\n## {name.capitalize()}", flush=True)
        if name == "zhang":  # a script of its own, with no solver in it
            trials = [f"--trials={run.trials}"] if run.trials else []
            script = Path(__file__).with_name("zhang.py")
            subprocess.run([sys.executable, script, f"--seed={run.seed}", *trials], check=True)
            continue
        experiments = importlib.import_module(name)
        started = time.process_time()
        with threadpool_limits(1):
            experiments.main(run)
        print(f"\n{time.process_time() - started:.0f} s of CPU time.")


if __name__ == "__main__":
    main()
