"""What decides how much of a solve's change is kept, as data."""

from __future__ import annotations

import math
from typing import NamedTuple

from tvrestore.fitted.network import Measures


class Keeping(NamedTuple):
    network: str
    black: float
    unit: float
    """The range of the stored values, from black."""
    measures: Measures
    """Of the whole picture, so that all its tiles agree."""
    leaning: float = 0.0
    """Added to the log of each share's odds."""
    softness: float = 0.0
    """The sigma of a Gaussian that smooths the change first."""
    ceiling: float = math.inf
    """Where the stored values are clipped. What a lamp has gathered above that is no change to judge."""
