"""The settings of the path method, and of the two subproblem solvers that it relies on."""

from typing import NamedTuple


class ActiveSetSettings(NamedTuple):
    least_pivot: float = 1e-7
    """The floor of a Cholesky pivot, relative to its column's norm. A smaller one is rounding."""
    shift: float = 1e-15
    """This fraction of its diagonal, for each unknown, is added to the Hessian. That exceeds the
    rounding error of the sums over regions."""
    least_shift: float = 2e-14
    """With few unknowns, the fraction is at least this."""
    most_deleted: float = 0.125
    """If a larger share of the regions has changed, the factor is rebuilt rather than updated."""
    released: float = 0.125
    """An iteration may free one set of unknowns, and this many more for each region in use."""
    most_stalls: int = 2
    """So many iterations in a row may fail to lower the objective, as degenerate ones can."""
    iterations_per_unknown: int = 10
    """A limit against cycling. A solve from zero takes fewer iterations than there are unknowns."""
    slack: float = 1e-4
    """A dual variable may exceed its weight by this multiple of the accuracy that is asked for."""
    most_reweightings: int = 1000
    """The most linearisations of a concave penalty in one subproblem."""
    reweighted_decrease: float = 1e-2
    """Once begun, they go on until the decrease is this multiple of the accuracy asked for."""
    residual: float = 1e-12
    """The relative dual residual that the shift may leave."""
    condition: float = 1e9
    """Rows of ``A`` with a larger condition number cannot serve as coordinates."""
    first_room: int = 64
    """With a Hessian of low rank, the factor first has room for so many regions."""


class EqualitySettings(NamedTuple):
    """The method of multipliers. A residual is relative to the sum of its terms' magnitudes."""

    most_rows: int = 50
    """With more equalities, the regions of a solution would often be too few to meet them."""
    rho: float = 1e3
    """An equality adds up to this multiple of its mean to the Hessian's diagonal. More would
    take fewer updates, but would drown the Hessian's small eigenvalues in rounding errors."""
    residual: float = 1e-13
    """An equality holds if its residual is at most this."""
    most_updates: int = 30
    """The most updates of the multipliers."""
    vanishing: float = 1e-2
    """A larger residual means that the terms tend to zero along with it, and never reach zero."""
    overshoot: float = 0.1
    """The update is then longer by this fraction, which takes them to zero exactly."""


class BlockDescentSettings(NamedTuple):
    memory: int = 6
    """Anderson's extrapolation combines the iterates of so many sweeps."""
    work_per_call: int = 10**9
    """One call of the compiled sweeps reads at most about so many entries."""
    inner_steps: int = 30
    """The most proximal gradient steps on a group that has L1 terms or bounds as well."""
    inner_progress: float = 0.01
    """They end when a step's squared length is this fraction of the first one's."""
    least_curvature: float = 1e-13
    """A column keeps this share of its squared norm when the free columns are projected out."""
    least_singular_value: float = 1e-6
    """Free columns of unit length count as dependent below this, in single precision."""
    unweighted_scale: float = 1e-2
    """A coefficient without a weight has its KKT residual compared with this multiple of a typical
    row's gradient."""


class PathNewtonSettings(NamedTuple):
    """Errors are relative to the scale of the objective."""

    most_iterations: int = 40
    """A problem that needs more is left to the default method, which has more safeguards."""
    most_backtracks: int = 8
    """So is a problem whose steps have been shortened so many times."""
    first_backtrack: float = 0.5
    """The factor that shortens a step which failed Armijo's condition."""
    further_backtrack: float = 0.2
    """The factor if the shortened step fails too."""
    armijo: float = 1e-4
    """A step must achieve this fraction of its predicted decrease."""
    rounding: float = 1e-12
    """A smaller relative rise of the objective may be rounding error."""
    radius: float = 0.01
    """A Hessian ``H`` from the point ``a`` serves a point ``x`` while ``(x - a)'H(x - a) / 2`` is
    at most this fraction of the objective. The rows' curvatures then differ by about 15%."""
    radius_per_entry: float = 1e-4
    """On short rows a Hessian is cheap, and the radius is only so much for each entry of a row."""
    least_radius: float = 2e-3
    """A smaller radius saves no further read."""
    slow: float = 0.1
    """If a step leaves more than this fraction of the error, the problem gets a nearer Hessian."""
    near: float = 1e-3
    """Slow progress counts only below this error, as Newton's method is slow at first anyway."""
    forcing: float = 0.1
    """An iterative solver's relative KKT residual must reach this multiple of the last error."""
    first_error: float = 1e-1
    """For that purpose, the error counts as at most this."""
    exact_residual: float = 1e-11
    """The largest dual residual that an exact subproblem solver may leave, beyond rounding. More
    is the slope along a direction that is too flat for the Hessian to resolve."""


class PathSettings(NamedTuple):
    rows_per_unknown: int = 100
    """With so many sampled rows for each unknown, a Newton step gains about two digits."""
    least_rows_per_unknown: int = 30
    """With fewer, the extra steps cost more than the Hessian of all rows."""
    sample_shortfall: float = 0.1
    """The size of a sample is random, and may fall short of that by this fraction."""
    least_sample: float = 0.125
    """A smaller share of the rows saves little next to a read, and may cost one more."""
    largest_sample: float = 0.25
    """A larger share of the rows saves too little."""
    widest_sampled: int = 500
    """The sample for a wide problem suits working sets of up to so many unknowns."""
    cheap_entries: int = 2**14
    """Reading so few entries of ``X`` takes no longer than the calls that a sample adds."""
    rough_tol: float = 1e-2
    """The tolerance of the path on the sample, whose own error is about as large."""
    rough_iterations: int = 8
    """Its limit on iterations."""
    span: float = 0.25
    """Strengths down to this fraction of the last solved one start from its solution together."""
    window_entries: int = 2**21
    """The problems that are solved together may hold so many numbers in each of their arrays."""
    most_failures: int = 3
    """After so many failures in a row, the rest of the path is left to the default method."""
    first_window: int = 8
    """With working sets of columns, so many problems are checked in the first read."""
    largest_window: int = 16
    """The number doubles after each success, up to this."""
    read_cost: float = 1.0
    """A round costs as much as solving one problem on this share of the columns. A window grows
    only while it is cheaper to solve, since a check that fails wastes the later solutions."""
    block_window: int = 4
    """So many problems share the working set of a graph or a trend."""
    gram_iterations: int = 4
    """A problem that the Gram matrix has not solved in so many steps needs the rows."""
    most_rounds: int = 60
    """The most working sets for one problem."""
    fewest_new: int = 100
    """A working set of columns has at least so many beyond the support."""
    new_share: float = 0.5
    """Or else it has so many for each column of the support."""
    spare_work: int = 2
    """Least squares has some more, whose Gram matrix takes so many multiplications for each entry
    of ``X``. That costs far less than the reads which they save."""


class SingleFitSettings(NamedTuple):
    """How a single fit calls those two solvers, until its subproblem's duality gap is met."""

    exact_accuracy: float = 1e-12
    """The accuracy that the active-set method is given, which only sets its slack."""
    exact_calls: int = 2
    """A second call corrects the rounding errors of the first."""
    first_accuracy: float = 1e-2
    """The relative KKT residual at which block descent first stops."""
    iterative_calls: int = 6
    """The most calls of block descent."""
    tightening: float = 0.3
    """The next accuracy is lower by this factor, and by the ratio of the target to the gap."""
    least_factor: float = 1e-3
    """That ratio counts as at least this, since the gap may fall faster than the residual."""


ACTIVE_SET, EQUALITIES = ActiveSetSettings(), EqualitySettings()
BLOCK_DESCENT = BlockDescentSettings()
PATH_NEWTON, PATH, SINGLE = PathNewtonSettings(), PathSettings(), SingleFitSettings()
