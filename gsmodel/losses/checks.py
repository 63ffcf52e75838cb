"""Spot checks that a user's loss or region agrees with itself, since certificates rest on that."""

from typing import Any

import numpy as np

from gsmodel.errors import ModelError
from gsmodel.losses.base import EntrywiseLoss
from gsmodel.losses.region import Distance

# Irregular, so that no point falls on a joint such as Huber's.
_SIZES = np.geomspace(0.01371, 6.173, 12)


def _require(subject: object, claims: dict[str, Any]) -> None:
    for claim, holds in claims.items():
        if not np.all(holds):
            raise ModelError(f"{type(subject).__name__} cannot be used: {claim}.")


def check_loss(loss: EntrywiseLoss) -> None:
    r = np.concatenate([-_SIZES[::-1], _SIZES])
    low, high = loss.slopes
    most = getattr(loss, "max_curvature", np.nan)
    with np.errstate(all="ignore"):
        h, slope, bend = loss.entries(r), loss.gradient(r), loss.curvature(r)
        _require(loss, {"its methods must work entry by entry": np.shape(h) == r.shape})
        rise, turn = (
            (f(r * (1 + 1e-6)) - f(r * (1 - 1e-6))) / (2e-6 * r)
            for f in (loss.entries, loss.gradient)
        )
        young = np.abs(h + loss.conjugate(slope) - r * slope)
        even = np.allclose(h, h[::-1], atol=0) and loss.entries(np.zeros(1))[0] <= 1e-15 * h.max()
    slack, noise = 1e-4 * np.abs(slope).max() + 1e-7 * h.max(), 1e-6 * h.max()
    claims = {
        "it must be finite and never negative; add a constant": (-1e-9 * noise <= h) & (h < np.inf),
        "`gradient` must be the derivative of `entries`": abs(rise - slope) <= slack,
        "`curvature` must be the derivative of `gradient`": abs((turn - bend) * r) <= slack,
        "it must be convex": bend >= 0,
        "`max_curvature` must bound `curvature`; inf will do": bend <= most * (1 + 1e-12),
        "`slopes` must bound `gradient`": (low - slack <= slope) & (slope <= high + slack),
        "`conjugate` must be the convex conjugate of `entries`": young <= noise,
        "set is_even = False, unless h(r) = h(−r) and h(0) = 0": even or not loss.is_even,
    }
    _require(loss, claims)


def check_region(distance: Distance) -> None:
    region, size = distance.region, int(np.prod(distance.shape))
    rng = np.random.default_rng(0)
    far, other = 100 * rng.standard_normal(size), rng.standard_normal(size)
    near, inside = distance.project(far), distance.project(other)
    _require(region, {"`project` must keep the shape of its argument": near.shape == far.shape})
    normal, length = far - near, np.linalg.norm(far) + np.linalg.norm(near)
    slack, reach = 1e-8 * length**2, distance.support(normal)
    claims = {
        "`project` must leave its own results alone": distance.value(near) <= 1e-8 * length,
        "`project` must give the nearest point of a convex set": normal @ (inside - near) <= slack,
        "`support` must be the largest ⟨y, z⟩ over the set": reach >= normal @ near - slack,
    }
    _require(region, claims)
