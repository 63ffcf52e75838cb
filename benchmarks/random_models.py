"""Solve random small models and check every answer; see tests/fuzz/trial.py for the checks.

python benchmarks/random_models.py --count 5000
python benchmarks/random_models.py --seeds 17 203 --solver NATIVE --variant units --verbose

Each seed stands alone, so a run can be split, or resumed from the last tally, with --seed.
"""

import argparse
import sys
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from fuzz.generator import draw
from fuzz.models import Model
from fuzz.numpy_oracle import is_convex
from fuzz.schedule import examine
from fuzz.trial import Run, Trial


def runs_of(trial, arguments):
    if not arguments.solver:
        return examine(trial, arguments.every, arguments.budget)
    options = {} if arguments.effort is None else {"effort": arguments.effort}
    for solver in arguments.solver:
        for variant in arguments.variant:
            trial.solve(Run(None if solver == "default" else solver, variant), **options)
    return trial.judge()


def report(seed, run, verbose):
    how = f"seed {seed} {run.backend or run.solver or 'default'} {run.variant}"
    for word, found in (("FAULT", run.faults), ("short", run.shortfalls)):
        for kind, detail in found:
            detail = detail if verbose else detail.strip().split("\n")[-1][:150]
            print(f"{word} {how}: {kind}: {detail}", file=sys.stderr, flush=True)
    if verbose:
        print(f"{how}: {run.status} {run.value} {run.level} {run.seconds:.2f} s, at {run.point}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seeds", type=int, nargs="+", help="these seeds only")
    parser.add_argument("--every", type=int, default=60, help="see tests/fuzz/schedule.py")
    parser.add_argument("--solver", nargs="+", help="these solvers only, or 'default'")
    parser.add_argument("--variant", nargs="+", default=["plain"], help="see tests/fuzz/models.py")
    parser.add_argument("--effort", type=float, help="of the default solver, with --solver")
    parser.add_argument("--budget", type=float, default=0.25, help="see tests/fuzz/schedule.py")
    parser.add_argument("--patience", type=float, default=20, help="CPU s that count as a hang")
    parser.add_argument("--convex", action="store_true", help="skip nonconvex models")
    parser.add_argument("--verbose", action="store_true")
    arguments = parser.parse_args()
    table, models = defaultdict(Counter), Counter()
    try:
        for seed in arguments.seeds or range(arguments.seed, arguments.seed + arguments.count):
            recipe = draw(seed)
            if arguments.convex and not all(map(is_convex, recipe.all_terms)):
                continue
            if arguments.verbose:
                print(f"\n{Model(recipe, arguments.variant[0]).problem}")
            trial = Trial(recipe, arguments.patience)
            runs = runs_of(trial, arguments)
            for run in runs:
                report(seed, run, arguments.verbose)
                row = table[run.solver or "default"]
                row.update(solves=1, faults=bool(run.faults), seconds=run.seconds)
                row.update(stopped=run.status == "user_limit")
                row.update(kind for kind, _ in run.shortfalls)
            solvable = not recipe.contradictory and trial.truth != "unbounded"
            models.update(
                all=1,
                searched=not trial.convex and seed % 4 != 3,
                solvable=solvable,
                optimal=solvable and bool(runs) and runs[0].status == "optimal",
                faulty=any(run.faults for run in runs),
            )
            if models["all"] % 100 == 0:
                print(f"Up to seed {seed}: {dict(models)}", flush=True)
    except KeyboardInterrupt:
        print("Interrupted.")
    print(
        f"{models['all']} models, {models['searched']} of them nonconvex at the default effort. "
        f"Of the {models['solvable']} with a solution, {models['optimal']} ended optimal.\n"
    )
    print("| Solver | Solves | Faults | Stopped | Inaccurate | Not certified | CPU s |")
    print("|---|" + "--:|" * 6)
    columns = "solves", "faults", "stopped", "optimal_inaccurate", "not certified", "seconds"
    for name, row in table.items():
        print(f"| {name} | " + " | ".join(f"{row[column]:.0f}" for column in columns) + " |")
    return any(row["faults"] for row in table.values())


if __name__ == "__main__":
    sys.exit(main())
