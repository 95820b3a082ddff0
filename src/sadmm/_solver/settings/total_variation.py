"""The settings of the algorithms for total variation and for change points."""

from typing import NamedTuple


class ChainSettings(NamedTuple):
    scan_steps: int = 6
    """Once Condat's scan has taken so many steps for each point, dynamic programming is faster."""


class GridSettings(NamedTuple):
    """When the iterations on a grid stop, and how they treat cells without data."""

    check_interval: int = 10
    """The duality gap costs a few iterations, so it is computed at most once in so many."""
    most_work: int = 10**8
    """The steps between two checks visit at most so many cells, which takes about a second."""
    check_share: float = 1 / 32
    """In a long run, the interval grows to this share of the iterations so far."""
    patience: int = 4
    """The run has stalled if its length has grown by this factor since the gap last halved."""
    warm_up: int = 2000
    """The gap falls only once the constant regions have formed, so no shorter run has stalled."""
    proximal_weight: float = 0.15
    """The weight of a missing cell's proximal term, in units of the mean edge weight over the
    standard deviation of the data. A larger weight fills holes slowly, and a smaller one makes
    the dual problem ill conditioned."""
    recentre: float = 10.0
    """The proximal centres move once the missing cells' part of the gap is so many times the rest.
    Centres that move before the iterations have caught up with them oscillate."""


class AlternatingSettings(NamedTuple):
    task_cells: int = 2**15
    """The cells in one task for a thread. So many stay in the thread's cache."""
    fewest_lines: int = 8
    """The least number of adjacent grid lines in a task. So many fill a cache line."""


class ProjectionSettings(NamedTuple):
    task_cells: int = 2**16
    """The cells in one task for a thread."""
    block: int = 2**10
    """The cells that a kernel handles at a time. So many stay in the first-level cache."""
    interior: float = 1 - 1e-9
    """A group's flow is inside its ball if its norm is below this share of the radius."""


class PruningSettings(NamedTuple):
    capacity: int = 256
    """The intervals that there is room for at first. Noisy data need some twenty."""
    growth: int = 16
    """The factor by which the room grows when it runs out, as it does on a noiseless ramp."""
    bisections: int = 60
    """So many find the level at which two Poisson costs cross, to rounding."""


CHAIN, GRID, PRUNING = ChainSettings(), GridSettings(), PruningSettings()
ALTERNATING, PROJECTION = AlternatingSettings(), ProjectionSettings()
