"""Several methods on one problem, with equal budgets."""

from tvrestore.experiments.comparison import Comparison, compare

__all__ = ["Comparison", "compare"]
