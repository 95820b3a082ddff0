"""A PyTorch loss on a chunk of rows, as a share of its mean over the whole batch.

Cross-entropy divides by the total weight of the labels that are not ignored, and not by the number
of rows. So each call of it is intercepted, whether it comes from a module or from a function.
"""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import nn
from torch.nn import functional


class Share(NamedTuple):
    """A batch's mean loss is the sum of its chunks' totals over that of their denominators."""

    total: Any
    denominator: float
    densities: list[float]
    """For each cross-entropy in the loss, its denominator for each row."""
    is_plain: bool
    """Whether the loss is one cross-entropy and nothing else."""


class Criterion:
    def __init__(self, loss: Any, device: Any, dtype: Any) -> None:
        if isinstance(loss, type) or not callable(loss):
            raise TypeError(f"loss must be like nn.MSELoss(), or a function; got {loss!r}.")
        if getattr(loss, "original_name", None) in ("CrossEntropyLoss", "NLLLoss"):
            raise TypeError("A scripted cross-entropy hides its denominator. Pass the plain loss.")
        self.loss = copy.deepcopy(loss).to(device, dtype) if isinstance(loss, nn.Module) else loss
        self._is_sum = getattr(loss, "reduction", None) == "sum"

    def __call__(self, output: Any, targets: Any, rows: int, densities: Sequence[float]) -> Share:
        """``densities`` are those of the whole batch. If none are given, the chunk's own serve."""
        with _CrossEntropies([rows * density for density in densities]) as calls:
            loss = self.loss(output, targets)
        own = [count / rows for count in calls.counts]
        is_plain = len(own) == 1 and loss is calls.last and not loss._version  # noqa: SLF001
        if is_plain and not densities:  # The version counts changes in place, such as by +=.
            return Share(loss * calls.counts[0], calls.counts[0], own, True)
        return Share(loss if self._is_sum else loss.mean() * rows, rows, own, False)


class _CrossEntropies(torch.overrides.TorchFunctionMode):  # type: ignore[misc]
    """Records the denominator of each mean over labels, and divides by a given one instead."""

    def __init__(self, denominators: list[float]) -> None:
        super().__init__()
        self._given, self.counts, self.last = iter(denominators), list[float](), None

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}  # Both functions pass on their settings by name.
        if func not in (functional.cross_entropy, functional.nll_loss) or not _is_mean(
            args, kwargs
        ):
            return func(*args, **kwargs)
        kept, weights = args[1][args[1] != kwargs["ignore_index"]], kwargs["weight"]
        self.counts.append(float(kept.numel() if weights is None else weights[kept.long()].sum()))
        total = func(*args, **kwargs | {"reduction": "sum"})
        self.last = total / (next(self._given, self.counts[-1]) or 1)
        return self.last


def _is_mean(args: Any, kwargs: dict[str, Any]) -> bool:
    """Whether a call averages over labels. With probabilities as targets, it does so over rows."""
    is_plain = kwargs.get("size_average") is None and kwargs.get("reduce") is None
    return is_plain and kwargs["reduction"] == "mean" and not args[1].is_floating_point()
