"""The subspace on which the active constraints hold, and the Hessian's factor on that subspace.

An active term either ties two unknowns, ``x[i] = +-x[j]``, or fixes one. The unknowns that are tied
together and not fixed form a *region*. The subspace has the basis ``B``, with a column for each
region that holds the signs of its members. ``R`` is the Cholesky factor of ``B'HB``, and the rows
of ``images`` are those of ``B'H``. When regions split or merge, only their own columns change.
"""

from typing import NamedTuple

import numpy as np

from sadmm._linalg.ties import merge
from sadmm._solver.settings.paths import ACTIVE_SET
from sadmm._solver.subproblem.active_set import cholesky_updates
from sadmm._solver.subproblem.active_set.hessian import StoredHessian
from sadmm._utils.jit import kernel
from sadmm._utils.typing import Array, Indices, Mask

FIXED = -1
FULL = -1
"""Stands for the number of regions if there is no room for them."""
_MOST_DELETED = ACTIVE_SET.most_deleted


class TermArguments(NamedTuple):
    """The arguments of the terms: first the edges ``x[tail] - sign * x[head]``, and then the
    singletons ``x[tail] - offset``. Each term has its kink where its argument is zero."""

    tails: Indices
    heads: Indices
    """There is one for each edge."""
    signs: Array
    offsets: Array
    """There is one for each term, which is zero for an edge."""


class Regions(NamedTuple):
    label: Indices
    """The region of each unknown, or ``FIXED``. Regions are numbered as the columns of ``R``."""
    sign: Array
    R: Array
    images: Array
    slots: Indices
    """For each region, its row of ``images``. The unused rows follow."""
    sizes: Array
    """For each region, the sum of its members' ``roots``."""
    roots: Array
    """The square roots of the diagonal of ``H``."""
    work: Array

    @classmethod
    def none(cls, roots: Array, room: int) -> "Regions":
        """No regions, with ``room`` for so many."""
        size, room = roots.size, min(room, roots.size)
        R, images = np.empty((room, room | 4)), np.empty((room, size))  # Odd rows spare the cache.
        unlabelled, slots = np.full(size, FIXED), np.arange(size)
        return cls(unlabelled, np.ones(size), R, images, slots, np.ones(size), roots, np.ones(size))


@kernel
def regroup(
    H: StoredHessian, kinks: TermArguments, sides: Array, x: Array, regions: Regions, k: int
) -> int:
    """Replace the ``k`` regions by those of the terms whose side is 0, and return their number.

    ``x`` is made to meet those terms exactly. A region that has not changed keeps its column.
    """
    label, sign, size = regions.label, regions.sign, x.size
    root, relative, is_fixed = _components(kinks, sides, x)
    old_counts, counts = np.zeros(k + 1, np.intp), np.zeros(size, np.intp)
    for i in range(size):
        is_same = label[i] == label[root[i]] and sign[i] == relative[i] * sign[root[i]]
        counts[root[i]] += 1 if is_same else 2 * size
        old_counts[label[i]] += 1
    numbers, survivors = np.empty(k + 1, np.intp), 0
    numbers[:] = FIXED
    for i in range(size):
        if root[i] == i and label[i] != FIXED and not is_fixed[i]:
            is_unchanged = counts[i] == old_counts[label[i]]
            numbers[label[i]], survivors = 0 if is_unchanged else FIXED, survivors + is_unchanged
    if k - survivors > _MOST_DELETED * k + 1:
        numbers[:], k = FIXED, 0
    known = k = _keep(regions, k, numbers)
    for i in range(size):
        label[i] = numbers[label[i]]
        if label[i] == FIXED and not is_fixed[root[i]]:
            label[i], sign[i] = k if root[i] == i else label[root[i]], relative[i]
            k += root[i] == i
    if k > len(regions.R):
        return FULL
    _add_images(H, regions, known, k)
    _add_columns(regions, known, k)
    return k


@kernel
def fuse(regions: Regions, k: int, gone: int, into: int, relation: float) -> None:
    """Merge region ``gone`` into a later one, whose value times ``relation`` it now has.

    With ``into = FIXED``, the region becomes fixed.
    """
    label, sign, R, images, slots, sizes, _, _ = regions
    if into != FIXED:
        for a in range(gone + 1):
            R[a, into] += relation * R[a, gone]
        add_multiple(images[slots[into]], relation, images[slots[gone]])
        sizes[into] += sizes[gone]
    _drop(regions, k, gone)
    for i in range(label.size):
        if label[i] == gone:
            label[i], sign[i] = into, relation * sign[i]
        label[i] -= label[i] > gone


@kernel
def add_multiple(out: Array, factor: float, values: Array) -> None:
    for j in range(out.size):
        out[j] += factor * values[j]


@kernel
def _components(kinks: TermArguments, sides: Array, x: Array) -> tuple[Indices, Array, Mask]:
    """Return the root of each unknown, its sign relative to the root, and which roots are fixed.

    A component is fixed by a singleton, or at zero by edges whose signs contradict each other.
    """
    tails, heads, signs, offsets = kinks
    root, relative = np.empty(x.size, np.intp), np.empty(x.size)
    clash, is_fixed = np.zeros(x.size, np.bool_), np.zeros(x.size, np.bool_)
    is_active = np.empty(heads.size, np.bool_)
    for i in range(x.size):
        root[i], relative[i] = i, 1.0
    for e in range(heads.size):
        is_active[e] = sides[e] == 0
    merge(tails[: heads.size], heads, signs, is_active, root, relative, clash)
    for i in range(x.size):
        if clash[i]:
            x[root[i]], is_fixed[root[i]] = 0.0, True
    for t in range(heads.size, tails.size):
        if sides[t] == 0:
            i = tails[t]
            x[root[i]], is_fixed[root[i]] = relative[i] * offsets[t], True
    for i in range(x.size):
        x[i] = relative[i] * x[root[i]] + 0.0
    return root, relative, is_fixed


@kernel
def _keep(regions: Regions, k: int, numbers: Indices) -> int:
    """Drop the regions that ``numbers`` marks as ``FIXED``, renumber the rest, and count them."""
    for a in range(k - 1, -1, -1):
        if numbers[a] == FIXED:
            _drop(regions, k, a)
            k -= 1
    count = 0
    for a in range(numbers.size):
        if numbers[a] != FIXED:
            numbers[a], count = count, count + 1
    return count


@kernel
def _drop(regions: Regions, k: int, gone: int) -> None:
    """Remove a region's column. The labels are left to the caller."""
    slots, sizes, free = regions.slots, regions.sizes, regions.slots[gone]
    cholesky_updates.delete(regions.R, k, gone, regions.work)
    for a in range(gone, k - 1):
        slots[a], sizes[a] = slots[a + 1], sizes[a + 1]
    slots[k - 1] = free


@kernel
def _add_images(H: StoredHessian, regions: Regions, known: int, k: int) -> None:
    """Compute the images and the sizes of the regions from ``known`` up to ``k``."""
    label, sign, _, images, slots, sizes, roots, work = regions
    for a in range(known, k):
        images[slots[a]], sizes[a] = 0.0, 0.0
    for i in range(label.size):
        if label[i] >= known:
            add_multiple(images[slots[label[i]]][: H.matrix.shape[1]], sign[i], H.matrix[i])
            sizes[label[i]] += roots[i]
    for a in range(known, k if H.is_root else known):
        _multiply(H.matrix, images[slots[a]], work)
    for i in range(label.size):
        if label[i] >= known:
            images[slots[label[i]], i] += sign[i] * H.ridge[i]


@kernel
def _add_columns(regions: Regions, known: int, k: int) -> None:
    """Extend ``R`` by the regions from ``known`` up to ``k``."""
    label, sign, R, images, slots, sizes, _, work = regions
    for new in range(known, k):
        image, work[:k] = images[slots[new]], 0.0
        for i in range(label.size):
            if label[i] != FIXED:
                work[label[i]] += sign[i] * image[i]
        for a in range(new + 1):
            R[a, new] = work[a]
    cholesky_updates.extend(R, known, k, sizes, work)


@kernel
def _multiply(M: Array, v: Array, work: Array) -> None:
    """Overwrite ``v`` with the product of the tall ``M`` and the leading entries of ``v``."""
    for j in range(M.shape[1]):
        work[j] = v[j]
    for i in range(len(M)):
        total = 0.0
        for j in range(M.shape[1]):
            total += M[i, j] * work[j]
        v[i] = total
