"""First-order solvers for a wide subproblem whose penalty has norms of groups.

Both take the penalty's prox roughly, by dual ascent, and so factor no matrix that involves ``A``.
"""
