"""Size limits. Past one, gsmodel refuses at once or switches to a matrix-free method."""

#: Nested operations in one expression. Sums and multiplications by a number do not count.
MAX_EXPRESSION_DEPTH = 2_000
#: The same, for the part of an expression that lies above a matrix-free operator.
MAX_OPERATOR_DEPTH = 200
#: Entries of one variable or parameter. Solvers keep tens of copies, here of 8 GB each.
MAX_ENTRIES = 1_000_000_000
#: Order of a dense matrix that is factorised: 10,000 takes 0.8 GB.
MAX_DENSE_ORDER = 10_000
#: Stored matrix entries in a model handed to CVXPY, which needs some 100 bytes for each.
MAX_CVXPY_ENTRIES = 30_000_000
#: Rows plus columns under a nuclear norm handed to CVXPY, which makes it a semidefinite cone.
MAX_CVXPY_SPECTRAL_ORDER = 1_000
#: Groups under nonconvex penalties, unknowns and dense matrix entries in a model for EXACT.
MAX_EXACT_GROUPS = 200
MAX_EXACT_UNKNOWNS = 1_000
MAX_EXACT_ENTRIES = 5_000_000
#: Memory for EXACT's tree and multipliers. Past it, the search ends with `user_limit`.
MAX_EXACT_BYTES = 500_000_000
