"""Timing and Markdown tables for the speed benchmarks."""

import argparse
import time


def arguments(description, trials=None, adelie=False):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=0)
    if trials:
        parser.add_argument("--trials", type=int, default=trials)
    if adelie:
        parser.add_argument("--adelie", metavar="PYTHON", help="an interpreter that has adelie")
    return parser.parse_args()


def timed(run, *args, **options):
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return run(*args, **options), time.perf_counter() - start


def best_time(run, *args, budget=1.0):
    """The result and least seconds of up to nine runs, as many as fit in the budget."""
    times = []
    while sum(times) < budget and len(times) < 9:
        result, seconds = timed(run, *args)
        times.append(seconds)
    return result, min(times)


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*headings):
    print()
    row(*headings)
    print("|---" * len(headings) + "|")
