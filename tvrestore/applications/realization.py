"""System realization by the nuclear norm, from the PPG paper."""

from __future__ import annotations

from typing import Any

import numpy as np

from tvrestore.applications.pong_rule import GapAndInfeasibility
from tvrestore.functions.losses import SquaredDistance
from tvrestore.functions.norms import NuclearNorm
from tvrestore.operators.hankel import BlockHankel
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.stopping import StopRule
from tvrestore.support.arrays import Array
from tvrestore.support.checks import real_array, require_count, require_finite


class SystemRealization(Problem):
    """``½ Σ ‖zᵢ − measuredᵢ‖² + weight ‖H(z)‖_*``: a sequence whose Hankel matrix has low rank.

    Parameters
    ----------
    measured
        k matrices, as an array of shape (k, m, n).
    rows
        The j block rows of H. The solution has ``j + k − 1`` blocks, so it extends the data.
    weight
        Larger gives a lower rank.

    A run stops by the paper's rule, tested every 10 steps. `hankel` is the map H.
    """

    def __init__(self, measured: Any, rows: int, weight: float) -> None:
        self._measured = np.asarray(real_array("measured", measured), float)
        require_finite("measured", self._measured)
        if self._measured.ndim != 3:
            raise ValueError(f"measured must have the shape (k, m, n), not {self._measured.shape}")
        self.hankel = BlockHankel(
            self._measured.shape[1:], require_count("rows", rows), len(self._measured)
        )
        data = np.pad(self._measured, ((0, rows - 1), (0, 0), (0, 0)), constant_values=np.nan)
        super().__init__(SquaredDistance(data), (NuclearNorm(weight), self.hankel))

    def _dual(self, x: Array, y: Array) -> tuple[float, float]:
        pulled = self.hankel.T(y)
        seen, unseen = np.split(pulled, [len(self._measured)])
        value = np.vdot(self._measured, seen) - np.vdot(seen, seen) / 2
        return float(value), self.norm(unseen) / max(self.norm(pulled), 1)

    def stop_rule(self, tol: float) -> StopRule:
        return GapAndInfeasibility(tol, 10, self._dual)
