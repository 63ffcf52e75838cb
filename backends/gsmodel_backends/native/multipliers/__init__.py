"""Any convex model, by the proximal method of multipliers with semismooth Newton steps."""
