"""Which solves a recipe gets: the default always, and each costlier check in its turn."""

import gsmodel as gs
from fuzz.numpy_oracle import violation
from fuzz.trial import Run

#: Seconds for a named backend, some of which are slow by design. Stopping there is no fault.
TIME_LIMIT = 0.5


def examine(trial, every):
    """Of `every` recipes, one is rescaled, one permuted, one given to all the backends, and one
    searched with the default effort. The others that are nonconvex get a single start.
    """
    turn = trial.recipe.seed % every
    effort = 1 if turn == 3 % every else 0
    first = trial.solve(Run(None), effort=effort)
    for variant, due in (("units", 0), ("permuted", 1 % every)):
        if turn == due:
            trial.solve(Run(None, variant), effort=effort)
            if not trial.convex and first.point and violation(trial.recipe, first.point) == 0:
                trial.solve(Run(None, variant, certify=False), start=first.point, effort=0)
    if turn == 2 % every:
        variant = ("plain", "units", "permuted")[trial.recipe.seed // every % 3]
        for solver in gs.installed_solvers():
            if solver != first.backend:
                trial.solve(Run(solver, variant), time_limit=TIME_LIMIT)
    return trial.judge()
