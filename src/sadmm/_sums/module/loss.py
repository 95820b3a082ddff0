"""``ModuleLoss``, the finite sum of a PyTorch module."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from sadmm._sums.finite_sum import FiniteSum
from sadmm._sums.module.criterion import Criterion
from sadmm._sums.module.data import Examples
from sadmm._sums.module.evaluation import GROUP, Evaluation, Evaluator
from sadmm._sums.module.network import Network
from sadmm._sums.module.sum import ModuleSum
from sadmm._sums.module.version1 import FirstEvaluator
from sadmm._utils import checks
from sadmm._utils.typing import Array, Batch


class ModuleLoss(FiniteSum):
    """The mean loss of a PyTorch module on a data set, with optional weight decay.

    ``f(x) = mean_i loss(module(input_i), target_i) + l2 / 2 * |x|^2``

    ``x`` consists of the parameters that require gradients, flattened in the module's order. A run
    starts from their present values, and does not change them. `ModuleProblem.write` does.

    Parameters
    ----------
    module : torch.nn.Module
        The model, which is used in the mode that it is in. In training mode, each gradient updates
        buffers such as batch-norm statistics once.
    loss : callable
        ``loss(output, target)``, returning the mean over the rows or one value for each row.
        PyTorch's own losses may have any reduction. Its cross-entropy may have class weights and
        ignored labels, also as a function or as one term of a sum.
    data : pair of tensors, or torch.utils.data.Dataset
        ``(inputs, targets)``, or a data set whose items are such pairs.
    l2 : float, default=0.0
        The strength of weight decay.
    chunk_size : int, default=1024
        The most rows that go through the module at once. It bounds the memory, and changes the
        result only by rounding.
    dtype : torch.dtype, default=torch.float64
        The precision of the computation. Double precision lets a run reach a tight ``tol``.

    Attributes
    ----------
    places : dict of str to ndarray
        For each parameter's name, its indices into ``x``, in the shape of the parameter.

    Notes
    -----
    Batch normalisation takes its statistics from random groups of at most 1,024 rows, as in the
    "ghost batch normalisation" of Hoffer et al.

    References
    ----------
    Hoffer, E., Hubara, I. and Soudry, D. (2017). Train longer, generalize better: closing the
    generalization gap in large batch training of neural networks. Advances in Neural Information
    Processing Systems 30.

    Examples
    --------
    >>> import torch
    >>> import sadmm
    >>> from sadmm.torch import ModuleLoss
    >>> module = torch.nn.Linear(2, 1, bias=False)
    >>> data = torch.eye(2), torch.tensor([[3.0], [0.2]])
    >>> f = ModuleLoss(module, torch.nn.MSELoss(), data)
    >>> sadmm.solve(sadmm.Problem(f, sadmm.penalties.L1(0.5))).x.round(2)
    array([2.5, 0. ])
    """

    def __init__(
        self,
        module: Any,
        loss: Callable[[Any, Any], Any],
        data: Any,
        l2: float = 0.0,
        *,
        chunk_size: int = GROUP,
        dtype: Any = torch.float64,
    ) -> None:
        network, examples = Network(module, dtype), Examples(data)
        super().__init__(len(examples), network.size)
        self.module, self.l2 = module, checks.number("l2", l2)
        self.places = network.places
        criterion = Criterion(loss, network.device, dtype)
        chunk_size = checks.count("chunk_size", chunk_size)
        self._evaluator = Evaluator(network, examples, criterion, chunk_size)

    def value(self, x: Array, rows: Batch) -> float:
        with torch.no_grad():
            return self._evaluate(x, rows, self._evaluator.seed(x, rows)).value

    def gradient(self, x: Array, rows: Batch) -> Array:
        return self.value_and_gradient(x, rows)[1]

    def value_and_gradient(self, x: Array, rows: Batch) -> tuple[float, Array]:
        with torch.enable_grad():
            value, gradient, buffers = self._evaluate(x, rows, self._evaluator.seed(x, rows))
        self._evaluator.network.track(buffers)
        return value, gradient

    def gradient_difference(self, x: Array, other: Array, rows: Batch) -> Array:
        """Return ``gradient(x, rows) - gradient(other, rows)``, with the same dropout masks.

        Only the evaluation at ``x`` updates the module's buffers.

        Parameters
        ----------
        x, other : ndarray of shape (n_features,)
            The two points.
        rows : ndarray of int
            The numbers of the rows to average. They may repeat.

        Returns
        -------
        ndarray of shape (n_features,)
            The difference.
        """
        with torch.enable_grad():
            seed = self._evaluator.seed(x, rows)
            here, there = (self._evaluate(point, rows, seed) for point in (x, other))
        self._evaluator.network.track(here.buffers)
        return here.gradient - there.gradient

    def __known__(self) -> ModuleSum:
        return ModuleSum(self, self._evaluator, self._as_in_version_1)

    def _evaluate(self, x: Array, rows: Batch, seed: int) -> Evaluation:
        try:
            value, gradient, buffers = self._evaluator(x, np.asarray(rows), seed)
        except RuntimeError as error:
            if "double" in str(error).lower() and "float" in str(error).lower():
                error.add_note("If the module makes float32 tensors, pass dtype=torch.float32.")
            raise
        value = math.inf if math.isnan(value) else value  # The solver reads NaN as not defined.
        return Evaluation(value + self.l2 / 2 * float(x @ x), gradient + self.l2 * x, buffers)

    def _as_in_version_1(self) -> FiniteSum:
        first = copy.copy(self)
        vars(first).update(_evaluator=FirstEvaluator(**vars(self._evaluator)))
        return first
