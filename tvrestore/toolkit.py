"""The solvers for problems of your own, and the papers' other problems. See docs/toolkit.md."""

from tvrestore.applications.fused_lasso import FusedLasso, FusedLassoClassifier
from tvrestore.applications.realization import SystemRealization
from tvrestore.applications.svm import KernelSVM, SVMProblem
from tvrestore.functions.base import Convex
from tvrestore.functions.learning import Logistic, Quadratic
from tvrestore.functions.losses import AbsoluteDistance, Box, SquaredDistance
from tvrestore.functions.norms import L1Norm, NuclearNorm
from tvrestore.operators.base import LinearMap
from tvrestore.solvers.admm import ADMM
from tvrestore.solvers.ama import AMA
from tvrestore.solvers.chambolle_pock import ChambollePock
from tvrestore.solvers.fista import FISTA
from tvrestore.solvers.loop import Solution, solve
from tvrestore.solvers.mfbs import MFBS
from tvrestore.solvers.pmm import PMM
from tvrestore.solvers.ppg import PPG
from tvrestore.solvers.problem import Problem
from tvrestore.solvers.proximal_ama import ProximalAMA
from tvrestore.solvers.two_block import TwoBlock

__all__ = [
    "ADMM",
    "AMA",
    "FISTA",
    "MFBS",
    "PMM",
    "PPG",
    "AbsoluteDistance",
    "Box",
    "ChambollePock",
    "Convex",
    "FusedLasso",
    "FusedLassoClassifier",
    "KernelSVM",
    "L1Norm",
    "LinearMap",
    "Logistic",
    "NuclearNorm",
    "Problem",
    "ProximalAMA",
    "Quadratic",
    "SVMProblem",
    "Solution",
    "SquaredDistance",
    "SystemRealization",
    "TwoBlock",
    "solve",
]
