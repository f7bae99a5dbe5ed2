"""Solve coupled systems of subdiffusion equations, and recover their fractional orders."""

from .checks import AccuracyError, AccuracyWarning
from .forward.solver import Forward
from .problem.domains import Box, Interval, Rectangle
from .problem.observations import Observations, add_noise
from .problem.system import System

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "Box",
    "Forward",
    "Interval",
    "Observations",
    "Rectangle",
    "System",
    "add_noise",
]
