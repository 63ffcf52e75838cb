"""The search for a good support: exact gains propose changes, and refits price them."""
