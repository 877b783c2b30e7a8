"""A model predictive controller that keeps the rig's cold plates under a limit, and sheds little load.

The idea is from Tannous (2020), section 4.5. Run it beside `tiersense demo shedding`:

    python -m tiersense.launch.predictive [BUS]

At each estimate it plans the loads u that it will allow on a plate, and sends the first:

    minimise     sum (RATED - u[k])^2 + MOVE_WEIGHT sum (u[k] - u[k-1])^2
    subject to   wall[k] + TOLERANCE (wall[k] - fluid[k]) + SIGMAS std <= LIMIT,   0 <= u[k] <= RATED
"""

import sys
from contextlib import suppress

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import nnls

from tiersense.nodes import Estimate, make_estimator, make_model

from .shed import COMMANDS, LIMIT, control

PERIOD = 2.0  # seconds between the leaves' estimates
HORIZON = 10  # ticks; about the wall's time constant
RATED = 600.0  # watts: the most that a load asks for
SIGMAS = 4.0  # A wall stays at the constraint for hours, and would pass three stds once in 740 ticks.
TOLERANCE = 0.1  # The wall is seen through a conductance, so its rise over the fluid may be this much more.
MOVE_WEIGHT = 30.0  # Without it the loads oscillate when commands are late. It costs 0.4 % of the load.

# One cold plate of shedding.yaml, at the nominal flow. Its inlet follows a tank, and so is taken as constant.
WALL, FLUID = 1000.0, 95.0  # J/K
CONDUCTANCE, FLOW = 60.0, 0.065 * 3500  # W/K
DISTURBANCE = 100.0  # on the wall
PLATE = make_model(
    "linear",
    states=["wall", "fluid", "inlet"],
    inputs=["load"],
    A=[
        [-CONDUCTANCE / WALL, CONDUCTANCE / WALL, 0],
        [CONDUCTANCE / FLUID, -(CONDUCTANCE + FLOW) / FLUID, FLOW / FLUID],
        [0, 0, 0],
    ],
    B=[1 / WALL, 0, 0],
    Q=[(DISTURBANCE / WALL) ** 2, 0, 0],
)


class PredictiveController:
    """Call it with each estimate. It gives the commands for the plates that the estimate has."""

    def __init__(self) -> None:
        self._kalman = make_estimator("kalman", PLATE)
        self._sent = dict.fromkeys(COMMANDS, RATED)
        # The wall's rise at the end of each tick, for a watt during each tick.
        response = toeplitz(free_response(PLATE.step(np.zeros(3), np.ones(1), PERIOD)), np.zeros(HORIZON))
        each, moves = np.eye(HORIZON), np.eye(HORIZON) - np.eye(HORIZON, k=-1)
        self._hessian = each + MOVE_WEIGHT * moves.T @ moves
        self._constraints = np.vstack([RATED * response, each, -each])

    def __call__(self, estimate: Estimate) -> dict[str, float]:
        commands = {}
        for wall in COMMANDS.keys() & estimate.mean.keys():
            plan = self._plan(self._headroom(estimate, wall), self._sent[wall])
            commands[COMMANDS[wall]] = self._sent[wall] = float(plan[0])
        return commands

    def _headroom(self, estimate: Estimate, wall: str) -> np.ndarray:
        """The kelvins that the planned loads may add, at the end of each of their ticks."""
        hot, fluid = estimate.mean[wall], estimate.mean[wall.replace("wall", "fluid")]
        inlet = fluid - CONDUCTANCE / FLOW * (hot - fluid)  # The fluid settles well within a tick.
        belief = self._kalman.start(np.array([hot, fluid, inlet]), np.diag([estimate.std[wall] ** 2, 0, 0]))
        # A command acts from the next tick. Until then, the plate may take all that the last one allowed.
        for load in (self._sent[wall], 0.0):
            belief = self._kalman.predict(belief, np.array([load]), PERIOD)
        # Each later load will be planned again from a newer estimate, so the std does not go on growing.
        return LIMIT - SIGMAS * belief.variance[0] ** 0.5 - free_response(belief.mean)

    def _plan(self, headroom: np.ndarray, last: float) -> np.ndarray:
        """The loads in watts. A wall that will be too hot whatever is done gets none until it has cooled."""
        target = np.ones(HORIZON)  # in shares of RATED, which keeps the program well scaled
        target[0] += MOVE_WEIGHT * last / RATED
        bounds = np.r_[np.maximum(headroom, 1e-6), np.ones(HORIZON), np.zeros(HORIZON)]
        return RATED * quadratic_program(self._hessian, target, self._constraints, bounds).clip(0, 1)


def free_response(x: np.ndarray) -> np.ndarray:
    """The wall's temperature with its tolerance, at `x` and at the ticks after it, without any load."""
    walls = []
    for _ in range(HORIZON):
        walls.append(x[0] + TOLERANCE * (x[0] - x[1]))
        x = PLATE.step(x, np.zeros(1), PERIOD)
    return np.array(walls)


def quadratic_program(H: np.ndarray, g: np.ndarray, A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The u that minimises u' H u / 2 - g' u subject to A u <= b. H is positive definite, and some u fits.

    With u = H^-1 g + root z, this asks for the shortest z within the constraints, which is a problem of
    non-negative least squares (least distance programming).
    """
    unconstrained, root = np.linalg.solve(H, g), np.linalg.inv(np.linalg.cholesky(H)).T
    E = np.vstack([-(A @ root).T, A @ unconstrained - b])
    unit = np.eye(len(E))[-1]
    residual = E @ nnls(E, unit)[0] - unit
    return unconstrained - root @ residual[:-1] / residual[-1]


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        control(*sys.argv[1:2], rule=PredictiveController())
