"""The paper's theorems, evaluated on a problem.

Start from ``constants(problem)``. Where the paper's statements and proofs give different values,
the more cautious one is used; docs/paper.md lists each case. Only ``bounds`` makes a promise, and
it is infinite where the theorems do not cover the problem.
"""

from sadmm.theory._conditions import Condition, condition, metric_spectrum
from sadmm.theory._constants import Assumption, Constants, NotAdmissible, constants
from sadmm.theory._merit import merit
from sadmm.theory._rates import Bounds, bounds
from sadmm.theory._settings import corollary1, corollary2, least_beta, least_eta, theorem1

__all__ = [
    "Assumption",
    "Bounds",
    "Condition",
    "Constants",
    "NotAdmissible",
    "bounds",
    "condition",
    "constants",
    "corollary1",
    "corollary2",
    "least_beta",
    "least_eta",
    "merit",
    "metric_spectrum",
    "theorem1",
]
