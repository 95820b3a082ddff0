"""The sizes at which ``plan`` changes from one algorithm to another."""

from typing import NamedTuple


class OuterRouting(NamedTuple):
    """The choice of the outer method. A width is a number of unknowns."""

    newton_width: int = 500
    """Up to this width, one solve of the whole problem costs less than several restricted ones."""
    sparse_newton_width: int = 5000
    """The same width where the Hessian is sparse."""
    synthesis_width: int = 800
    """The same width for a general matrix, whose restricted problems cost more to set up."""
    short_newton_width: int = 300
    """The same width for a convex penalty and a dense ``X`` with few rows."""
    short_rows_per_column: int = 4
    """With up to so many rows for each column, a factorisation costs more than reading ``X``."""
    largest_working_set: float = 0.5
    """A working set with more than this share of the columns saves no time, and costs memory."""
    largest_overlapping_set: float = 0.25
    """The same share for overlapping groups, which join the working set a few at a time."""
    largest_synthesis_set: int = 1200
    """The limit for a general matrix, whose basis is dense. With fewer rows than unknowns, its
    whole problem is so slow to solve that the share of the columns does not matter."""
    widest_synthesis: int = 10_000
    """With more columns, that basis would take too much memory."""
    trend_condition: float = 1e6
    """Differences with a larger condition number are solved inexactly without a spline basis."""
    highest_trend_order: int = 10
    """Differences of a higher order are all rounding, and are not taken for a trend."""
    most_strides: int = 4
    """A grid's edges may span so many distances. Each distance costs a few copies of ``x``."""
    rows_beside_trend: int = 20
    """A trend can carry so many other rows, such as equalities. More are a second structure."""
    tiny_operator: int = 128
    """Full batches solve an operator's problem of this width at once, and with exact ties."""
    fallback_width: int = 3000
    """A stalled method falls back on proximal Newton up to this width. Beyond it, that is slow."""
    hessians_per_solve: int = 20
    """Proximal Newton measures about so many Hessians of a network, at a pass for each unknown."""
    newton_iterations: int = 200
    """The default limit. Most problems take under ten, and the hardest about a hundred."""
    spdhg_epochs: int = 5000
    """The default limit on an operator. Most scans take one or two hundred."""
    quasi_newton_iterations: int = 2000
    """The default limit if ``f`` gives no Hessian."""
    gradient_iterations: int = 5000
    """The default limit of the proximal gradient method."""
    admm_iterations: int = 20_000
    """The default limit on a problem with no smooth part. Most take a few hundred."""
    tall_for_newton: int = 50
    """With so many rows for each unknown, the passes that Newton's method saves are worth the calls
    of a user's prox that its subproblems take."""
    adam_passes: int = 100
    """The default limit on a network."""
    named_passes: int = 1000
    """The default limit of the paper's methods, which gain digits slowly."""
    compiled_batch: int = 512
    """Beside a batch with more rows, Python's overhead is a small part of an ADMM iteration."""


class HessianRouting(NamedTuple):
    """The choice of the Hessian's storage."""

    always_dense: int = 600
    """Up to this width, forming ``X'X`` is the cheapest way."""
    widest_dense: int = 3000
    """Beyond this width, a dense matrix and its factor take too long."""
    rows_per_column: float = 0.25
    """Between those widths, the matrix is formed if ``X`` has so many rows for each column."""
    rows_per_column_with_groups: float = 0.6
    """The same share for norms of groups, whose solver seldom factors Woodbury's kernel."""
    most_rank: int = 2000
    """The Woodbury identity factors a dense matrix of up to this size in each round of ADMM."""
    factor_work: int = 500
    """Factorisations cost as much as products where the cubed width is so many stored entries."""
    widest_differenced: int = 500
    """Up to this width, finite differences measure the whole matrix, at a gradient per column."""
    cheap_passes: float = 10.0
    """Finite differences are used from the start if a Hessian costs at most so many passes."""
    rows_per_differenced_column: int = 16
    """On tall data, such a Hessian comes from so many rows for each unknown."""
    least_differenced_rows: int = 2000
    """It comes from at least so many."""
    quasi_newton_steps: tuple[int, int] = 40, 1000
    """Quasi-Newton steps give way after as many steps as there are unknowns, within this range."""
    most_idle_steps: int = 2
    """They also give way after more steps than this that do not move."""


class SubproblemRouting(NamedTuple):
    """The choice of the subproblem's solver, and of the linear solver inside it."""

    strip_ratio: float = 100.0
    """With group norms, ADMM beats projected gradient steps on a grid whose length is so many times
    its squared breadth."""
    factored_cells: int = 16_384
    """If those steps stall in ``denoise``, ADMM takes over on a grid of up to so many values."""
    group_entries: int = 2_000_000
    """A Newton step gives each group a dense block. The blocks may have so many entries in all."""
    widest_active_set: int = 1200
    """A single fit starts far from its active set. Beyond this width, ADMM finds that faster."""
    widest_reweighted: int = 2000
    """The same width for a concave penalty, whose weighted problems share one factor."""
    block_sweeps: tuple[int, int] = (1500, 6000)
    """The sweeps of block descent on one subproblem are limited by a number in this range."""
    sweeps_per_dimension: int = 4
    """ADMM's factorisations cost so many sweeps for each dimension of the smaller Gram matrix."""
    coordinate_rounds: int = 8
    """A subproblem that needs more rounds of coordinate descent is ill conditioned, and FISTA is
    faster on it."""
    widest_direct: int = 3000
    """Up to this width, a sparse factorisation is quick however much it fills in."""
    dense_row: int = 300
    """A row of ``A`` with more entries is kept out of a sparse factor, as a dense vector."""
    most_dense_rows: int = 200
    """With more dense rows than this, those vectors would cost more than the fill-in."""
    widest_band: int = 64
    """Beyond this bandwidth, a general sparse factorisation is faster than a banded one."""
    least_jacobi_width: int = 20_000
    """From this width on, it pays to avoid a factorisation while ``beta`` is small."""
    jacobi_ratio: float = 30
    """The diagonal preconditions well while ``A' diag(beta) A`` is at most so many times ``G``."""


class WorkEstimates(NamedTuple):
    """What the solvers cost. The unit is one entry of a product of a matrix with a vector."""

    iteration: int = 500_000
    """The overhead of an iteration in Python."""
    dual_entry: int = 40
    """An iteration of Douglas-Rachford splitting costs so much for each entry of ``A``."""
    dense_factor: float = 0.05
    """A dense Cholesky factorisation costs so much times the cube of its width."""
    gram: float = 0.15
    """A Gram matrix costs so much times its width, for each entry of its rows."""
    factors_per_step: int = 3
    """A Newton step takes about so many factorisations."""
    fista_step: int = 3_000_000
    """A step of FISTA costs so much apart from its product."""
    product: int = 4
    """A product with the Hessian costs so much for each entry of ``X``, which it reads twice."""
    least_products: int = 80
    """FISTA seldom solves a subproblem in fewer products."""
    admm_rounds: int = 100
    """ADMM takes about so many factorisations on a penalty with norms of groups."""
    least_iterations: int = 1000
    """Douglas-Rachford splitting seldom takes fewer iterations."""
    iterations_over_sweeps: int = 3000
    """Where it can afford so many, it is also faster than block descent on a dense Hessian."""
    most_iterations: int = 20_000
    """The most in one subproblem. The next one goes on from there."""


class PathRouting(NamedTuple):
    """The choices of the path method. A width is a number of unknowns."""

    narrow: int = 300
    """Up to this width, working sets save nothing."""
    cheap_width: int = 1200
    """Nor do they up to this width, if the Hessians are cheap or there is only one."""
    concave_width: int = 2000
    """Up to this width, least squares with a concave penalty is faster as a path than as single
    fits, even where a few strengths of an ill-conditioned trend then need a single fit."""
    cheap_hessian: float = 1e8
    """A dense Hessian is cheap if it takes so many multiplications."""
    tall: int = 4
    """With so many rows for each unknown, a Gram matrix is cheaper to use than the rows."""
    low_rank: float = 0.25
    """With up to so many rows for each unknown, the active set is faster without a Gram matrix."""
    refactored_width: int = 400
    """Squared rows make the active-set method factor anew at each strength. Beyond this width,
    coordinate descent is faster."""
    widest_separable: int = 2000
    """Beyond this width, a separable penalty gets coordinate descent."""
    factor_work: int = 2000
    """So it does on sparse columns, if the cubed width is so many times their entries."""


OUTER, HESSIAN, SUBPROBLEM = OuterRouting(), HessianRouting(), SubproblemRouting()
PATHS, WORK = PathRouting(), WorkEstimates()


class OnePassRouting(NamedTuple):
    """When a run begins with the incremental Newton method."""

    widest: int = 1000
    """The most unknowns. Each batch costs a dense Hessian and a subproblem."""
    least_rows: int = 16
    """Fewer rows make no batches."""
    few_passes: float = 3.0
    """With a lower limit, proximal Newton would seldom finish, so any problem takes this route."""
    few_convex_passes: float = 10.0
    """A convex one takes it up to here, so that a larger budget does not give a worse estimate."""
    rows_per_unknown: int = 1000
    """Otherwise a dense ``X`` must have so many rows for each unknown, for a pass to end close."""
    rows_per_unknown_in_memory: int = 15_000
    """A pass in memory is cheap, and pays for its Hessians only with so many."""
    entries: int = 2**24
    """``X`` must also have so many entries, so that a pass costs more than the subproblems."""
    loose_tol: float = 1e-4
    """From this ``tol`` on, the run may end on an estimate, and so after a part of the rows."""
    loose_entries: int = 2**22
    """That pays with fewer entries."""


ONE_PASS = OnePassRouting()
