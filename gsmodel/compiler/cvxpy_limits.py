"""Whether a model can be handed to CVXPY, decided without building or importing anything."""

from gsmodel import limits
from gsmodel.canonical import CanonicalForm
from gsmodel.linear import Kron, LinearMap, Realified
from gsmodel.linear.composite import Composite, Product
from gsmodel.losses import Distance, EntrywiseLoss, PowerLoss, Region, Squared


def _entries(linear: LinearMap) -> float:
    """About how many entries the map has once it is multiplied out."""
    if not isinstance(linear, Composite):
        return linear.stored
    parts = [_entries(part) for part in linear.parts]
    if isinstance(linear, Product):
        count = parts[0] * parts[1] / max(linear.inner.shape[0], 1)
    elif isinstance(linear, Kron):
        count = parts[0] * linear.tasks
    else:
        count = sum(parts) * (4 if isinstance(linear, Realified) else 1)
    return min(count, linear.shape[0] * linear.shape[1])


def spectral_order(form: CanonicalForm) -> int:
    """The order of the largest semidefinite cone that the model needs."""
    terms = (term for terms in form.sums for term in terms.spectral)
    return max((sum(term.shape) * (1 + term.arg.complex) for term in terms), default=0)


def lowering_refusal(form: CanonicalForm) -> str | None:
    """Why the model's maps cannot be lowered, as a clause; None if they can."""
    if not form.explicit:
        return "it holds a matrix-free operator, and CVXPY needs a dense or sparse matrix instead"
    for loss in (term.loss for terms in form.sums for term in terms.losses):
        unwritten = getattr(type(loss), "in_cvxpy", None) is EntrywiseLoss.in_cvxpy
        if unwritten and not isinstance(loss, Squared | PowerLoss):
            return f"its loss {type(loss).__name__} does not define in_cvxpy"
        if isinstance(loss, Distance) and type(loss.region).in_cvxpy is Region.in_cvxpy:
            return f"its region {type(loss.region).__name__} does not define in_cvxpy"
    entries = sum(_entries(arg.map) for arg in form.arguments)
    if entries > limits.MAX_CVXPY_ENTRIES:
        return (
            f"its matrices have about {entries:,.0f} entries, for which CVXPY would need "
            f"{entries / 1e7:.1f} GB; the limit is {limits.MAX_CVXPY_ENTRIES:,} entries"
        )
    order = spectral_order(form)
    if order > limits.MAX_CVXPY_SPECTRAL_ORDER:
        return (
            f"its singular values need a semidefinite cone of order {order:,}; the limit is "
            f"{limits.MAX_CVXPY_SPECTRAL_ORDER:,}"
        )
    return None
