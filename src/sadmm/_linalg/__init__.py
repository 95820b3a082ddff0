"""Linear maps, and the positive definite matrices that the x-step solves with."""
