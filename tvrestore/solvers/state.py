"""What every method keeps between steps."""

from __future__ import annotations

from abc import ABC, abstractmethod

from tvrestore.solvers.term import Multiplier, Term
from tvrestore.support.arrays import Array


class State(ABC):
    x: Array
    iteration: int

    @abstractmethod
    def multipliers(self) -> dict[Term, Multiplier]:
        """For the terms that the solver does not take by their gradient."""
