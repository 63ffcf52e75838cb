"""EXACT against enumeration and dense grids that do not use gsmodel.

python benchmarks/exact/agreement.py [--seed 0] [--count 200] [--unaided]
"""

import argparse
import sys
import warnings
from collections import defaultdict
from pathlib import Path

import gsmodel as gs
from gsmodel.backend import Solution
from gsmodel_backends.exact import backend

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
import exact_references as references


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--unaided", action="store_true", help="skip the default solver's start")
    args = parser.parse_args()
    warnings.simplefilter("ignore", gs.ConvergenceWarning)
    if args.unaided:
        backend._default_answer = lambda *_: Solution("optimal_inaccurate")
    results = defaultdict(list)
    for number in range(args.count):
        case = references.case(args.seed, number)
        faults = references.faults(case)
        if faults:
            print(number, case.name, faults, case.problem.value, case.optimum, file=sys.stderr)
        for row in (references.FAMILIES[number % len(references.FAMILIES)].__name__, "all"):
            results[row].append(faults)
    print("| Reference | Problems | Agree, with a proof | Bound above the optimum |")
    print("|---|---:|---:|---:|")
    for row, found in sorted(results.items(), key=lambda item: item[0] == "all"):
        above = sum("bound too high" in faults for faults in found)
        print(f"| {row.replace('_', ' ')} | {len(found)} | {found.count([])} | {above} |")
    return any(results["all"])


if __name__ == "__main__":
    sys.exit(main())
