"""
Robust PCA
==========

A short film shows a square that moves over a background whose lighting changes. With one frame in
each column, the background is a matrix of low rank, and the square is a sparse one. Principal
component pursuit (Candès, Li, Ma and Wright, 2011) separates them. It has no smooth part:

    minimise ``|L|_* + weight * |L - M|_1`` over ``L``.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

import sadmm
from sadmm import penalties

side, count = 32, 60
down, across = np.mgrid[:side, :side] / side
scene, lamp = 0.4 + 0.2 * np.sin(9 * across) * np.cos(6 * down), 0.3 * across
background = scene[..., None] + lamp[..., None] * np.sin(np.linspace(0, 9, count))
film = background.copy()
for frame in range(count):
    left, top = frame * (side - 5) // count, int(13 + 11 * np.sin(frame / 4))
    film[top : top + 5, left : left + 5, frame] = 1
M = film.reshape(-1, count)

# The two blocks of Ax - c are L and L - M.
norms = [penalties.Nuclear(1, M.shape), penalties.L1(1 / np.sqrt(max(M.shape)))]
A, c = sp.vstack([sp.eye_array(M.size)] * 2), np.append(np.zeros(M.size), M)
result = sadmm.solve(sadmm.Problem(None, penalties.Stack(norms, [M.size] * 2), A, c=c))
low_rank, difference = result.y.reshape(2, *film.shape)

rank = np.linalg.matrix_rank(low_rank.reshape(M.shape), tol=1e-4)
error = np.linalg.norm(low_rank - background) / np.linalg.norm(background)
print(f"{result.status} after {result.iterations} iterations: rank {rank}, error {error:.0e}")

figure, axes = plt.subplots(2, 3, figsize=(7.5, 5), layout="constrained")
for row, frame in zip(axes, (10, 32), strict=True):
    images = {f"frame {frame}": film, "low rank": low_rank, "sparse": -difference}
    for own, (title, stack) in zip(row, images.items(), strict=True):
        own.imshow(stack[..., frame], cmap="gray", vmin=0, vmax=1)
        own.set(title=title, xticks=[], yticks=[])
figure.savefig("robust_pca.png", dpi=90)
