"""Sheds load to keep the rig's cold plates under a limit, though none of their walls has a sensor.

The idea is from Tannous (2020), section 4.5. Run it beside `tiersense demo shedding`:

    python -m tiersense.launch.shed [BUS]
"""

import sys
from collections.abc import Callable
from contextlib import suppress

from tiersense.nodes import Estimate, SensorPublisher, Subscriber

LIMIT = 28.0  # degC
SIGMAS = 3.0
GAIN = 200.0  # watts allowed for each kelvin of headroom
COMMANDS = {f"cp{loop}_wall": f"most_load{loop}" for loop in (1, 2, 3, 4)}

Rule = Callable[[Estimate], dict[str, float]]


def allowed(mean: float, std: float) -> float:
    """The headroom counts from the top of the band, so a wider band sheds load just as heat does."""
    return GAIN * max(LIMIT - (mean + SIGMAS * std), 0.0)


def proportional(estimate: Estimate) -> dict[str, float]:
    walls = COMMANDS.keys() & estimate.mean.keys()
    return {COMMANDS[wall]: allowed(estimate.mean[wall], estimate.std[wall]) for wall in walls}


def control(bus: str = "tcp://127.0.0.1:9871", *, rule: Rule = proportional) -> None:
    with Subscriber(bus) as estimates, SensorPublisher("controller", bus) as controller:
        print(f"keeping the cold plates under {LIMIT:g} degC; Ctrl-C ends", flush=True)
        for estimate in estimates:
            if limits := rule(estimate):
                controller.publish(limits, estimate.t)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        control(*sys.argv[1:2])
