"""The kinds of finite sum: the solver's only view of the data."""
