"""One convex regression, as a path of one point."""

from collections.abc import Iterator

from gsmodel.arrays import Array
from gsmodel.backend import Step
from gsmodel_backends.native import kernels
from gsmodel_backends.native.smooth.regression import Regression
from gsmodel_backends.native.tracing.tracer import Tracer


def swept(model: Regression, start: Array | None, tol: float) -> Iterator[Step]:
    """A step for each pass over the data; none where another method is the quicker."""
    if not (kernels.is_compiled() and model.loss.quadratic):
        return
    tracer = Tracer.of(model, model.regulariser.terms, tol)
    if not tracer or tracer.is_coherent:
        return
    if start is not None:
        tracer.place(start)
    for found in tracer.follow(range(1)):
        yield Step(found.x[0], float(found.errors[0]), float(found.objectives[0]))
