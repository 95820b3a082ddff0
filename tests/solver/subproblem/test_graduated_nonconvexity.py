"""The widths that the search for a lower local minimum passes over."""

import numpy as np
import pytest

from sadmm import penalties
from sadmm._solver.settings.subproblem import SMOOTHING_IN_SUBPROBLEM
from sadmm._solver.subproblem.graduated_nonconvexity import GraduatedNonconvexity

Y = np.array([0.0, 0.5, -4.0])


def widths(g):
    smoothing, seen = GraduatedNonconvexity(SMOOTHING_IN_SUBPROBLEM), []
    smoothing.begin(100.0)
    while smoothing.width:
        seen.append(smoothing.width)
        smoothing.advance(g, Y, g._majorant(Y, smoothing.width))
    return np.array(seen)


@pytest.mark.parametrize("g", [penalties.MCP(1.0), penalties.L0(1.0), penalties.LogSum(1.0)])
def test_the_widths_end_near_the_size_of_the_smallest_entry(g):
    assert 0.02 < widths(g)[-1] < 1


def test_no_width_is_skipped_that_could_free_a_zero():
    g, smoothing = penalties.L0(1.0), GraduatedNonconvexity(SMOOTHING_IN_SUBPROBLEM)
    smoothing.begin(100.0, zero := np.zeros(3))
    first = smoothing.width
    smoothing.skip_solved(g, zero, g._majorant(zero, 0.0))
    assert smoothing.width == first
