"""Train a small network on digits with 90% of its weights exactly zero."""

import argparse
import copy

import matplotlib.pyplot as plt
import torch
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from torch import nn

import sadmm
from sadmm import methods, penalties
from sadmm.torch import ModuleLoss, ModuleProblem

WEIGHTS = "0.weight", "2.weight"
BETAS = 1e-3, 3e-3, 1e-2, 3e-2, 1e-1  # A rising beta pulls the weights ever harder to the pattern.


def network(inputs, seed=0):
    torch.manual_seed(seed)
    return nn.Sequential(nn.Linear(inputs, 64), nn.ReLU(), nn.Linear(64, 10))


def static(beta):
    return methods.SADMM(beta=beta, eta=0.3, batch_size=128)


def adaptive(beta):
    """The same step, with batches of at most 128 rows.

    ``c_tau * sigma2`` must exceed ``eta^2`` times the variance of one row's gradient. Otherwise
    noise lengthens the steps, which shrinks the batches, which adds noise.
    """
    return methods.AbsSADMM(beta=beta, eta=0.3, c_tau=300, sigma2=1, c_eps=128, eps=1, tau0=0.3)


def train(module, data, share, method, epochs, seed=0):
    """Train with at most ``share`` of the weights non-zero, for ``epochs`` passes in all."""
    f = ModuleLoss(module, nn.CrossEntropyLoss(), data, l2=1e-4, dtype=torch.float32)
    budget = int(share * sum(f.places[name].size for name in WEIGHTS))
    problem, result = ModuleProblem(f, {WEIGHTS: penalties.AtMost(budget)}), None
    for stage, beta in enumerate(BETAS):
        limits = {"tol": 0, "max_passes": epochs / len(BETAS), "random_state": 10 * seed + stage}
        result = sadmm.solve(problem, method(beta), start=result, **limits)
    return problem.write(result)


def accuracy(module, inputs, targets):
    return (module(inputs).argmax(dim=1) == targets).float().mean().item()


def zeros(module):
    return torch.cat([module.get_parameter(name).ravel() == 0 for name in WEIGHTS]).float().mean()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--epochs", type=int, default=100)
    epochs = parser.parse_args().epochs
    pixels, digits = load_digits(return_X_y=True)
    X, X_test, y, y_test = map(
        torch.tensor, train_test_split(pixels.astype("f4") / 16, digits, random_state=0)
    )
    dense = train(network(64), (X, y), 1.0, static, epochs)
    sparse = train(copy.deepcopy(dense), (X, y), 0.1, static, epochs)

    figure, axes = plt.subplots(1, 2, figsize=(9, 4.4), layout="constrained")
    for ax, (name, module) in zip(axes, {"dense": dense, "sparse": sparse}.items(), strict=True):
        print(
            title
            := f"{name}: {zeros(module):.0%} zeros, {accuracy(module, X_test, y_test):.1%} right"
        )
        ax.imshow(module[0].weight.detach().numpy(), cmap="RdBu_r", vmin=-0.7, vmax=0.7)
        ax.set(title=title, xlabel="pixel", ylabel="hidden neuron")
    figure.savefig("network.png", dpi=90)


if __name__ == "__main__":
    main()
