"""Which solves a recipe gets: the default always, and each costlier check in its turn."""

import gsmodel as gs
from fuzz.numpy_oracle import violation
from fuzz.trial import Run


def examine(trial, every, budget):
    """Of `every` recipes, two are rescaled, one is permuted and one goes to all the backends.
    Those, and a third of the rest, have their certificates checked. Every other one of the rest
    is also written with uneven rows and as tables. Three in four get the default effort.
    """
    turn = trial.recipe.seed % every
    effort = int(trial.recipe.seed % 4 != 3)
    first = Run(None, certify=turn < 5 or turn % 3 == 0)
    trial.solve(first, 3 * budget if effort else budget, effort=effort)
    if variant := {1: "units", 2: "units", 3: "permuted"}.get(turn):
        start = None
        if not trial.convex and turn > 1 and first.point:
            start = first.point if violation(trial.recipe, first.point) == 0 else None
        trial.solve(Run(None, variant), budget, start=start, effort=0)
    if turn > 4 and turn % 2:
        trial.solve(Run(None, "uneven", certify=first.certify), budget, effort=0)
    if turn == 4:
        variant = ("plain", "units", "permuted")[trial.recipe.seed // every % 3]
        for solver in gs.installed_solvers():
            if solver != first.backend:
                trial.solve(Run(solver, variant), budget)
    return trial.judge()
