"""Wide problems through narrow ones: which subspace to solve on next."""
