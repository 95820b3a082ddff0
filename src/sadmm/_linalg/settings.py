"""The thresholds and tolerances of the linear algebra, each with its reason."""

from typing import NamedTuple


class LinalgSettings(NamedTuple):
    """The fields are in the order: storage, factorisation, BFGS, multigrid, estimates, rounding."""

    largest_dense_diagonal: int = 200
    """Up to this size a diagonal matrix is stored dense, as a sparse one has more overhead."""
    dense_extension: int = 500
    """A dense matrix stays dense if it gains at most this many unknowns, or twice its own."""
    dense_share: float = 0.25
    """BLAS multiplies faster than a sparse kernel if more than this share of ``A`` is nonzero."""
    least_dense_entries: int = 1000
    """With no more nonzero entries than this, the sparse kernel is the faster at any share."""
    most_entries: int = 50_000_000
    """The most nonzero entries to read from a linear operator. They take about a gigabyte."""
    quick_reading: float = 1e9
    """An operator is read if the vectors of its products have so many entries in all. That takes a
    second or two."""
    longest_reading: float = 1e11
    """Up to this, it is also read if its adjoint is missing or wrong."""
    quick_entries: int = 2_000_000
    """An operator with more nonzero entries is faster as it is, like a Fourier transform."""
    sparse_entries: int = 10
    """It is still read if it has no more than so many for each row and column."""
    trial_columns: int = 64
    """The entries so far may run ahead of their share of the limit by so many columns."""
    adjoint_tol: float = 1e-4
    """The relative mismatch that the test of an adjoint tolerates, as single precision needs."""
    jitters: tuple[float, ...] = (0.0, 3e-15, 1e-13, 1e-12, 1e-10, 1e-8, 1e-6)
    """Relative shifts of the diagonal, tried in turn when rounding makes a factorisation fail."""
    fill_ratio: int = 5
    """The squared bandwidth of an image's graph is about its size, and a volume's is far more. Up
    to this multiple of the size, a direct factorisation is faster than multigrid."""
    narrow_band: int = 400
    """Up to this bandwidth, a direct factorisation is faster than multigrid at any size."""
    longest_column: int = 100
    """With more entries in a column, products with a sparse pseudoinverse are too slow."""
    least_singular_value: float = 1e-6
    """Rows of unit length count as independent above this. The normal equations then still give
    about four digits."""
    inverse_iterations: int = 3
    """So many steps of inverse iteration estimate that singular value within a small factor."""
    refinements: int = 2
    """Each refinement of such a solution gains those digits again."""
    cached_columns: int = 1500
    """With more columns of a pseudoinverse in memory, those that are not in use are dropped."""
    flat_step: float = 1e-9
    """BFGS skips a step whose curvature is below this share of what the diagonal alone gives it,
    because rounding would decide the update."""
    powell_damping: float = 0.2
    """A BFGS update keeps at least this share of the curvature along the step (Powell's value)."""
    least_kept_diagonal: float = 1e-3
    """A BFGS update that leaves a smaller share of a diagonal entry has lost too many digits."""
    anderson_ridge: float = 1e-8
    """This share of its trace is added to the Gram matrix of Anderson's nearly dependent steps."""
    strong_connection: float = 0.05
    """Multigrid aggregates no unknowns over weaker links, so aggregates follow the tied regions."""
    coarsest_size: int = 300
    """To factor a matrix with this many unknowns is as fast as to add a level of multigrid."""
    jacobi_weight: float = 1.6
    """The smoother's step is this weight over each row's 1-norm. Any weight below 2 is stable."""
    exact_norm_width: int = 1500
    """For more columns, Lanczos's method finds the largest eigenvalue faster than LAPACK does."""
    lanczos: tuple[float, float] = 1e-3, 1.01
    """Lanczos's estimate is too low by about this tolerance, and is raised by this factor."""
    lanczos_on_operators: tuple[float, float] = 2e-2, 1.04
    """The same pair for an operator, each of whose products may be costly."""
    tight: float = 1e-10
    """``AA'`` counts as a multiple of the identity if it differs from one by this fraction."""
    most_powers: int = 20
    power_gain: float = 1.01
    """Power iteration ends after ``most_powers`` steps, or one that gains less than this factor."""
    power_margin: float = 1.05
    """The estimate of power iteration is too low, and is raised by this factor."""
    scale_gap: float = 1e-2
    """Columns whose scales differ by less than this factor can share one diagonal estimate."""
    least_ridge: float = 1e-9
    """A smaller shift, relative to the diagonal, guards against rounding and is no real ridge."""
    least_term: float = 1e-3
    """Each entry of ``x`` is taken to err as if it were larger by this share of the largest one,
    because an entry near zero inherits the errors of the entries to which it was tied."""
    orthogonal: float = 1e-14
    """A product of two columns that is below this share of the largest product is rounding."""
    least_curvature: float = 1e-250
    """A smaller diagonal entry counts as zero, since a step that is divided by it overflows."""


LINALG = LinalgSettings()
