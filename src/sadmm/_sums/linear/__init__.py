"""The finite sum of a linear model."""
