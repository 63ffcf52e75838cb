"""From expression trees to a canonical form, and from there to a backend or to CVXPY."""
