"""The finite sum of a linear model: its gradient and its curvature."""
