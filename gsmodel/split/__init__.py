"""A model as own(x) + Σ f_i(K_i·x + d_i), where each part has a prox, and its natural scales."""

from gsmodel.split.scaling import Scales, equilibrate, natural_origin, natural_sizes
from gsmodel.split.view import Split

__all__ = ["Scales", "Split", "equilibrate", "natural_origin", "natural_sizes"]
