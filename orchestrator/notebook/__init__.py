"""A system built and run from Python, on arrays, with no file and no process."""

from .results import EstimateSeries, ForecastSeries, Simulation
from .system import System

__all__ = ["EstimateSeries", "ForecastSeries", "Simulation", "System"]
