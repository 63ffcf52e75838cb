"""Descent for any nonconvex model: replace each φ by its tangent, solve, and repeat."""
