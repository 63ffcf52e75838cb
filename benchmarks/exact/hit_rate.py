"""How often each backend finds the proved optimum of a hard small problem.

python benchmarks/exact/hit_rate.py [--seed 0] [--each 10] [--solvers default ADMM] [--cache FILE]
"""

import argparse
import json
import sys
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from hard_problems import KINDS, hard_problem

import gsmodel as gs

#: A point counts when it is feasible and its objective is within this of the optimum, relatively.
WITHIN = 1e-4


def proved_optima(seed, count, cache):
    """The optimum of each problem by number; None where a minute does not prove it."""
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    for number in range(count):
        if f"{seed}/{number}" not in known:
            problem = hard_problem(seed, number)[1]
            value = problem.solve(solver="EXACT", time_limit=60)
            known[f"{seed}/{number}"] = value if problem.status == "optimal" else None
            if cache:
                cache.write_text(json.dumps(known))
    return [known[f"{seed}/{number}"] for number in range(count)]


def finds(problem, solver, optimum, seconds):
    """Whether the solver reaches the optimum from its own start; None if it refuses the model."""
    deadline = time.process_time() + seconds
    try:
        value = problem.solve(
            solver=None if solver == "default" else solver,
            callback=lambda _: time.process_time() > deadline,
        )
    except gs.SolverError as error:
        return None if "cannot solve this model" in str(error) else False
    return value <= optimum + WITHIN * abs(optimum) and all(
        np.max(constraint.violation()) <= 1e-5 for constraint in problem.constraints
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--each", type=int, default=10, help="problems of each kind")
    parser.add_argument("--seconds", type=float, default=2, help="CPU time for each solve")
    parser.add_argument("--solvers", nargs="+")
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the proved optima")
    args = parser.parse_args()
    warnings.simplefilter("ignore", gs.ConvergenceWarning)
    named = [name for name in gs.installed_solvers() if name not in ("EXACT", "NATIVE")]
    solvers = args.solvers or ["default", *named]
    optima = proved_optima(args.seed, args.each * len(KINDS), args.cache)
    hits, seconds = defaultdict(list), defaultdict(list)
    for number, optimum in enumerate(optima):
        for solver in solvers if optimum is not None else ():
            kind, problem = hard_problem(args.seed, number)
            started = time.process_time()
            if (hit := finds(problem, solver, optimum, args.seconds)) is None:
                continue
            seconds[solver].append(time.process_time() - started)
            hits[solver, kind].append(hit)
            hits[solver, "all"].append(hit)
            if solver == "default" and not hit:
                print(f"missed {number} ({kind}): {problem.value} > {optimum}", file=sys.stderr)
    solvers = [solver for solver in solvers if seconds[solver]]
    print(f"| Problem | {' | '.join(solvers)} |\n|---|{'---:|' * len(solvers)}")
    for kind in (*KINDS, "all"):
        cells = (f"{sum(h)}/{len(h)}" if (h := hits[solver, kind]) else "–" for solver in solvers)
        print(f"| {kind} | {' | '.join(cells)} |")
    print("| share |", *(f"{np.mean(hits[solver, 'all']):.0%} |" for solver in solvers))
    print("| median CPU ms |", *(f"{1e3 * np.median(seconds[s]):.0f} |" for s in solvers))
    print(f"\n{optima.count(None)} of {len(optima)} problems were not proved, and are left out.")


if __name__ == "__main__":
    main()
