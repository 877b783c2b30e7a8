"""The forecast engine, which is the same offline and live. Start with `engine`. See docs/forecasts.md.

- What goes in: `spec` has the equations, and `schedule` the planned inputs.
- The plant: `prior` joins the leaves' beliefs, and `plant` predicts from there, by `dense` or `sparse` steps.
- A named model: `named` predicts with its own estimator.
- Inputs that are only held: `scenarios` finds the variance that their changes add.
- Equations that are wrong: `hindcast` finds the variance that their errors add.
- What comes out: `limits` finds when a state reaches its limit, and `messages` writes the public maps.
"""

from .engine import Forecaster, Point
from .limits import Crossing, LimitSearch
from .messages import ForecastMessages
from .schedule import Schedule
from .spec import ForecastOrigin, ForecastSpec, forecast_spec, forecast_status

__all__ = [
    "Crossing",
    "ForecastMessages",
    "ForecastOrigin",
    "ForecastSpec",
    "Forecaster",
    "LimitSearch",
    "Point",
    "Schedule",
    "forecast_spec",
    "forecast_status",
]
