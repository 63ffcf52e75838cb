"""Regressions by coordinate sweeps on a working set, along a whole path of penalties."""
