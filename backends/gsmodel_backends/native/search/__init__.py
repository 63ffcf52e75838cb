"""Nonconvex models: several starts, descent from each, then moves, all judged by the objective."""
