"""Smooth losses with a separable regulariser: working sets, and descent for nonconvex φ."""
