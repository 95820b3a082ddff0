"""The momentum ``theta`` of Nesterov's accelerated gradient method, as FISTA uses it::

    t+ = (1 + sqrt(1 + 4 t^2)) / 2,    theta = (t - 1) / t+,    from t = 1

See Beck and Teboulle (2009), "A fast iterative shrinkage-thresholding algorithm for linear inverse
problems".
"""

import math
from typing import ClassVar


class Momentum:
    """``next`` returns ``theta``, which grows from 0 towards 1 until the sequence is restarted."""

    __memory__: ClassVar = {"t": "_t"}

    _t = 1.0

    def __next__(self) -> float:
        before, self._t = self._t, (1 + math.sqrt(1 + 4 * self._t**2)) / 2
        return (before - 1) / self._t

    def restart(self) -> None:
        self._t = 1.0
