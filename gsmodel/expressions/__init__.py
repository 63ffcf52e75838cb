"""The immutable expression tree: variables, affine nodes, atoms, constraints, printing."""
