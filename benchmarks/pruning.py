"""A network on the USPS digits with 90% of its weights zero, beside magnitude pruning."""

import copy
import sys

import numpy as np
import torch
from common import ROOT, reference, table
from torch.nn.utils import prune

sys.path.insert(0, str(ROOT / "examples"))
from network import accuracy, adaptive, network, static, train, zeros

EPOCHS = 30


def magnitude_pruning(module, data):
    """Drop the smallest weights, then retrain by SGD with the same step, batches and passes."""
    layers = [(module[0], "weight"), (module[2], "weight")]
    prune.global_unstructured(layers, prune.L1Unstructured, amount=0.9)
    optimiser = torch.optim.SGD(module.parameters(), lr=0.3, weight_decay=1e-4)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(data[1])).split(128):
            optimiser.zero_grad()
            torch.nn.functional.cross_entropy(module(data[0][rows]), data[1][rows]).backward()
            optimiser.step()
    for layer in layers:
        prune.remove(*layer)
    return module


def main():
    data, test = (
        (torch.tensor(part["X"], dtype=torch.float32), torch.tensor(part["y"]).long())
        for part in map(reference().structured, ("usps_train", "usps_test"))
    )
    found = {}
    for seed in range(3):
        dense = train(network(256, seed), data, 1.0, static, EPOCHS, seed)
        for name, module in {
            "dense": dense,
            "ADMM, static batches": train(copy.deepcopy(dense), data, 0.1, static, EPOCHS, seed),
            "ADMM, adaptive batches": train(
                copy.deepcopy(dense), data, 0.1, adaptive, EPOCHS, seed
            ),
            "magnitude pruning, retrained": magnitude_pruning(copy.deepcopy(dense), data),
        }.items():
            found.setdefault(name, []).append((zeros(module), accuracy(module, *test)))
    rows = [
        [
            name,
            f"{np.mean(r, 0)[0]:.1%}",
            f"{np.mean(r, 0)[1]:.1%}",
            f"{np.min(r, 0)[1]:.1%} to {np.max(r, 0)[1]:.1%}",
        ]
        for name, r in found.items()
    ]
    table(["network", "zeros", "test accuracy", "range of 3 seeds"], rows)


if __name__ == "__main__":
    main()
