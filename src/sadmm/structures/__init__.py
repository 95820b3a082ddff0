"""Structures: which combinations ``D w`` of the coefficients are penalised."""

from sadmm.structures._fixed import Chain, Graph, Grid, Structure, Trend
from sadmm.structures._learned import LearnedGraph

__all__ = ["Chain", "Graph", "Grid", "LearnedGraph", "Structure", "Trend"]
