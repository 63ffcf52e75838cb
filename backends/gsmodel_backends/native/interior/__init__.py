"""An interior-point method for norms of differences on chains and grids.

Long flat stretches make these models very ill-conditioned, but their Newton systems stay sparse.
"""
