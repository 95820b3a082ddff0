"""Modules and losses that do more than a plain forward pass. Plain autograd is the oracle."""

import copy
import warnings

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from torch import nn
from torch.nn import functional
from torch.utils.checkpoint import checkpoint

from sadmm.torch import ModuleLoss

ROWS = np.arange(24)


@pytest.fixture
def data():
    torch.manual_seed(0)
    return torch.randn(24, 4, dtype=torch.float64), torch.randint(3, (24,))


class Checkpointed(nn.Module):
    def __init__(self, inner, reentrant):
        super().__init__()
        self.inner, self.reentrant = inner, reentrant

    def forward(self, inputs):
        return checkpoint(self.inner, inputs, use_reentrant=self.reentrant)


def by_autograd(module, loss, data, x):
    nn.utils.vector_to_parameters(torch.tensor(x), module.double().parameters())
    (value := loss(module(data[0]), data[1])).backward()
    return value.item(), torch.cat([p.grad.ravel() for p in module.parameters()]).numpy()


def require_the_same(module, loss, data, chunk_size, plain=None):
    plain = copy.deepcopy(module) if plain is None else plain
    f = ModuleLoss(module, loss, data, chunk_size=chunk_size)
    x = np.cos(np.arange(f.n_features))
    value, gradient = by_autograd(plain, loss, data, x)
    assert f.value_and_gradient(x, ROWS)[0] == pytest.approx(value)
    for own, expected in zip(module.buffers(), plain.buffers(), strict=True):
        assert not own.is_floating_point() or torch.allclose(own.double(), expected, atol=1e-6)
    assert_allclose(f.gradient(x, ROWS), gradient, atol=1e-10)


@pytest.mark.parametrize("reentrant", [False, True])
@pytest.mark.parametrize(("is_inside", "chunk_size"), [(True, 24), (False, 24), (False, 5)])
def test_activation_checkpointing_with_batch_norm(data, reentrant, is_inside, chunk_size):
    block, norm = nn.Sequential(nn.Linear(5, 5), nn.Tanh()), nn.BatchNorm1d(5)
    inner, after = (nn.Sequential(block, norm), []) if is_inside else (block, [norm])
    first, last = nn.Linear(4, 5), nn.Linear(5, 3)
    plain = copy.deepcopy(nn.Sequential(first, inner, *after, last))
    module = nn.Sequential(first, Checkpointed(inner, reentrant), *after, last)
    with warnings.catch_warnings():  # PyTorch warns of each pass without gradients.
        warnings.filterwarnings("ignore", "None of the inputs")
        require_the_same(module, nn.CrossEntropyLoss(), data, chunk_size, plain)


def test_dropout_has_the_same_mask_when_it_is_run_again(data):
    block = nn.Sequential(nn.Linear(4, 5), nn.Dropout(0.5), nn.Tanh())
    module = nn.Sequential(Checkpointed(block, False), nn.Dropout(0.2), nn.Linear(5, 3))
    f = ModuleLoss(module, nn.CrossEntropyLoss(), data, chunk_size=10)
    x, step = np.cos(np.arange(f.n_features)), 1e-6 * np.sin(np.arange(f.n_features))
    ahead, behind, here = (f._evaluate(at, ROWS, seed=1) for at in (x + step, x - step, x))
    assert here.gradient @ step == pytest.approx((ahead.value - behind.value) / 2, rel=1e-6)


WEIGHTS = torch.tensor([1.0, 5.0, 0.2], dtype=torch.float64)
LOSSES = {
    "function": functional.cross_entropy,
    "weights": lambda z, y: functional.cross_entropy(z, y, WEIGHTS, label_smoothing=0.1),
    "likelihood": lambda z, y: functional.nll_loss(z.log_softmax(1), y),
    "one term": lambda z, y: 0.5 * functional.cross_entropy(z, y) + z.square().mean(),
    "in place": lambda z, y: functional.cross_entropy(z, y).add_(z.square().mean()),
    "guarded": lambda z, y: functional.cross_entropy(z, y) if (y >= 0).any() else 0 * z.sum(),
    "two": lambda z, y: functional.cross_entropy(z, y) + nn.NLLLoss(WEIGHTS)(-z.exp(), y),
}


@pytest.mark.parametrize("chunk_size", [24, 6, 5])
@pytest.mark.parametrize("loss", LOSSES)
def test_ignored_labels_count_alike_in_any_chunks(data, loss, chunk_size):
    data[1][:9] = -100
    require_the_same(nn.Linear(4, 3), LOSSES[loss], data, chunk_size)


class Recurrent(nn.Module):
    def __init__(self):
        super().__init__()
        self.cells = nn.LSTM(2, 5, batch_first=True)

    def forward(self, inputs):
        return self.cells(inputs.view(-1, 2, 2))[0][:, -1]


@pytest.mark.filterwarnings("ignore:.*torch.jit")
@pytest.mark.parametrize(("compiled", "first"), [("script", Recurrent), ("trace", nn.Identity)])
def test_torchscript(data, compiled, first):
    plain = nn.Sequential(first(), nn.Tanh(), nn.Linear(5 if first is Recurrent else 4, 3))
    own = copy.deepcopy(plain)
    module = (
        torch.jit.script(own) if compiled == "script" else torch.jit.trace(own, data[0].float())
    )
    before = nn.utils.parameters_to_vector(module.parameters()).clone()
    require_the_same(module, nn.CrossEntropyLoss(), data, 10, plain)
    assert torch.equal(nn.utils.parameters_to_vector(module.parameters()), before)
