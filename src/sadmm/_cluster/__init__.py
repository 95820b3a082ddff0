"""Dask: a finite sum whose rows stay on the workers. Imported only when it is given Dask data."""
