"""States, policy, roots, formats and pools: what Python decides about collecting."""
