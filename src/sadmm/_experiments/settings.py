"""The settings of section 5 of the paper, and the choices that it leaves open."""

import runpy
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, NamedTuple

from sadmm import methods
from sadmm._utils.errors import InputError
from sadmm.methods import Method


class Pair(NamedTuple):
    """A static method and its adaptive twin."""

    family: str
    static: Method
    adaptive: Method


class Experiment(NamedTuple):
    kind: str
    """``"fused"`` or ``"graph"``."""
    dataset: str
    l1: float
    l2: float
    pairs: tuple[Pair, ...]

    @property
    def name(self) -> str:
        family = "" if self.kind == "fused" else f"-{self.pairs[0].family.lower()}"
        return f"{self.kind}-{self.dataset}{family}"

    @property
    def title(self) -> str:
        if self.kind == "fused":
            return f"Fused logistic regression on {self.dataset} (l = {self.l1:g})"
        return f"Graph-guided lasso on {self.dataset} (l1 = {self.l1:g}, l2 = {self.l2:g})"


_CLASSES: dict[str, Any] = {
    "SADMM": (methods.SADMM, methods.AbsSADMM),
    "SVRG": (methods.SVRGADMM, methods.AbsSVRGADMM),
    "SPIDER": (methods.SPIDERADMM, methods.AbsSPIDERADMM),
}


def _pair(
    family: str, beta: float, eta: float, c_tau: float, tau0: float = 100, **shared: Any
) -> Pair:
    static, adaptive = _CLASSES[family]
    shared |= {"beta": beta, "eta": eta, "sigma2": 1}
    return Pair(family, static(**shared), adaptive(c_tau=c_tau, tau0=tau0, **shared))


def _fused(
    dataset: str, l1: float, c_eps: float, b: int, *rows: tuple[float, float, float]
) -> Experiment:
    """``rows`` holds beta, eta and c_tau for SADMM, SVRG and SPIDER."""
    pairs = (
        _pair("SADMM", *rows[0], c_eps=c_eps, eps=1e-3),
        _pair("SVRG", *rows[1], epoch_length=5, batch_size=b),
        _pair("SPIDER", *rows[2], epoch_length=5, batch_size=b),
    )
    return Experiment("fused", dataset, l1, 0.0, pairs)


# The paper gives c_eps for these runs only in its figures. They keep the caps of the fused runs.
def _graph_sadmm(cap: int) -> Pair:
    return _pair("SADMM", 1.3, 0.5, 1, c_eps=cap * 1e-4, eps=1e-4)


_GRAPH_SVRG = _pair("SVRG", 1, 1, 1, tau0=500, epoch_length=8, batch_size=500)
_GRAPH_SPIDER = _pair("SPIDER", 1, 2, 1, epoch_length=5, batch_size=500)

EXPERIMENTS = (
    _fused("phishing", 5.5e-3, 3, 500, (100, 0.8, 1), (100, 1, 1), (100, 0.3, 1)),
    _fused("ijcnn1", 5e-5, 5, 100, (10, 0.25, 3), (15, 0.2, 5), (5, 0.4, 6)),
    _fused("w8a", 1e-4, 1, 100, (2, 0.75, 10), (2, 0.25, 1), (2, 0.5, 1)),
    _fused("a9a", 3e-6, 3, 100, (10, 0.1, 1), (12, 0.5, 2), (8, 0.9, 150)),
    Experiment("graph", "w8a", 1e-2, 1e-2, (_graph_sadmm(1000),)),
    Experiment("graph", "ijcnn1", 1e-5, 1e-2, (_graph_sadmm(5000),)),
    Experiment("graph", "a9a", 1e-2, 3e-5, (_GRAPH_SVRG,)),
    Experiment("graph", "ijcnn1", 1.5e-2, 6e-3, (_GRAPH_SVRG,)),
    Experiment("graph", "phishing", 1.1e-4, 1e-3, (_GRAPH_SPIDER,)),
    Experiment("graph", "w8a", 1e-5, 1e-2, (_GRAPH_SPIDER,)),
)


class RunChoices(NamedTuple):
    """What the flags of ``sadmm reproduce`` choose."""

    seeds: int = 5
    passes: float = 30
    split_seed: int = 0
    metric: str = "linearized"
    sigma2: float | None = 1.0
    """None has each run estimate it."""
    variants: bool = True
    only: Sequence[str] = ()
    """Patterns for the names of the experiments. None at all means every one."""
    own: Sequence[tuple[str, Any]] = ()
    """A user's methods by name: each a method, or a function of an adaptive method of the paper."""
    formats: Sequence[str] = ("png", "pdf")

    def experiments(self) -> list[Experiment]:
        chosen = [
            e for e in EXPERIMENTS if any(fnmatchcase(e.name, own) for own in self.only or "*")
        ]
        if not chosen:
            raise InputError(f"--only matches none of {', '.join(e.name for e in EXPERIMENTS)}.")
        return [own._replace(pairs=tuple(map(self._as_read, own.pairs))) for own in chosen]

    def own_methods(self, experiment: Experiment) -> dict[str, Method]:
        found: dict[str, Method] = {}
        for name, own in self.own:
            each = {
                f"{name} ({p.family})": own(p.adaptive) for p in experiment.pairs * callable(own)
            }
            found |= each or {name: own}
        if wrong := [name for name, method in found.items() if not isinstance(method, Method)]:
            raise InputError(
                f"--method {wrong[0]} is no method of sadmm.methods, and returns none."
            )
        return found

    def _as_read(self, pair: Pair) -> Pair:
        both: list[Any] = [pair.static, pair.adaptive]
        return Pair(
            pair.family, *(replace(m, metric=self.metric, sigma2=self.sigma2) for m in both)
        )


def own_method(spec: str) -> tuple[str, Any]:
    """Run the user's file in ``FILE.py:NAME``, and return that name with its value."""
    path, _, name = spec.rpartition(":")
    if not Path(path).is_file():
        raise InputError(f"--method {spec}: write FILE.py:NAME, with a file that exists.")
    if name not in (defined := runpy.run_path(path)):
        raise InputError(f"--method {spec}: the file defines no {name!r}.")
    return name, defined[name]
