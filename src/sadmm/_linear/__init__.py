"""The finite sum of a linear model: its gradient, its curvature and its dual."""
