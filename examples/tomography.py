"""Reconstruct the Shepp-Logan phantom from 60 noisy views, with total variation and x >= 0."""

import argparse

import astra
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from skimage.data import shepp_logan_phantom
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import downscale_local_mean, resize

import sadmm
from sadmm import penalties, structures

ANGLES = np.linspace(0, np.pi, 60, endpoint=False)


def projector(size, angles, fineness=1):
    """ASTRA's CPU projector for an image of ``size`` pixels, each cut into ``fineness`` a side."""
    half = size / 2
    volume = astra.create_vol_geom(size * fineness, size * fineness, -half, half, -half, half)
    views = astra.create_proj_geom("parallel", 1.0, int(1.42 * size) + 1, np.atleast_1d(angles))
    return astra.OpTomo(astra.create_projector("linear", views, volume))


def scan(size):
    """The true image, and a sinogram simulated on a grid twice as fine, with 1% noise."""
    fine = resize(shepp_logan_phantom(), (2 * size, 2 * size))
    sinogram = projector(size, ANGLES, fineness=2).FP(fine).astype(float)
    sinogram += 0.01 * sinogram.max() * np.random.default_rng(0).standard_normal(sinogram.shape)
    return downscale_local_mean(fine, 2), sinogram


def reconstruction_problem(size, sinogram):
    f = sadmm.OperatorLoss([projector(size, angle) for angle in ANGLES], sinogram)
    grid, pixels = structures.Grid((size, size), isotropic=True), size * size
    D = grid.matrix(pixels)
    variation = penalties.GroupL2(size / 2560, groups=grid.groups(pixels))
    g = penalties.Stack([variation, penalties.Box(lower=0)], [D.shape[0], pixels])
    return sadmm.Problem(f, g, A=sp.vstack([D, sp.eye_array(pixels)]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=256)
    size = parser.parse_args().size
    truth, sinogram = scan(size)
    # At full size, proving that tol is met takes far longer than meeting it.
    problem = reconstruction_problem(size, sinogram)
    result = sadmm.solve(problem, tol=1e-3, max_iter=4, verbose=True)
    images = {
        "filtered back-projection": projector(size, ANGLES).reconstruct("FBP", sinogram),
        "total variation": result.x.reshape(size, size),
    }
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.9), layout="constrained")
    for ax, (name, image) in zip(axes, {"phantom": truth, **images}.items(), strict=True):
        if image is not truth:
            name += f": {peak_signal_noise_ratio(truth, image.astype(float), data_range=1):.1f} dB"
            print(name)
        ax.imshow(image, cmap="gray", vmin=0, vmax=0.6)
        ax.set(title=name, xticks=[], yticks=[])
    figure.savefig("tomography.png", dpi=90)


if __name__ == "__main__":
    main()
