"""Which solves a recipe gets: the default always, and each costlier check in its turn."""

import gsmodel as gs
from fuzz.numpy_oracle import violation
from fuzz.trial import Run

VARIANTS = ("plain", "uneven", "columns", "offsets", "uneven", "units", "offsets")


def examine(trial, every, budget):
    """The default solves each recipe in one variant, at the default effort three times in four.

    Of `every` recipes, one is also solved again from its answer, one is permuted, and one goes to
    all the backends. Those, and a third of the rest, have their certificates checked. The first
    solve may take 20 times the `budget` in CPU seconds, so that it seldom ends at that limit.
    """
    recipe = trial.recipe
    turn, effort = recipe.seed % every, int(recipe.seed % 4 != 3)
    variant = VARIANTS[recipe.seed // every % len(VARIANTS)]
    if recipe.flaw:  # whose data is uneven already, or whose outliers are to be moved
        variant = "offsets" if recipe.flaw == "outliers" else "plain"
    first = Run(None, variant, certify=turn < 5 or turn % 3 == 0)
    trial.solve(first, 20 * budget, effort=effort)
    if turn == 2 and not trial.convex and first.point and violation(recipe, first.point) == 0:
        trial.solve(Run(None, "units"), budget, start=first.point, effort=0)
    if turn == 3:
        trial.solve(Run(None, "permuted"), budget, effort=0)
    if turn == 4:
        for solver in gs.installed_solvers():
            if solver != first.backend:
                trial.solve(Run(solver, variant), budget)
    return trial.judge()
