"""The observers of the bank: what each is blind to, whether it exists, and their measurement update.

Every observer is blind to the disturbances. The first trusts all else, and each of the next is blind to the
fault of one hypothesis: an actuator, or a sensor. Where the sensors allow it, a last one is blind to all the
actuators at once.
"""

from __future__ import annotations

import numpy as np

from ....graphs.arrays import Floats
from .actuation import Actuation
from .decoupling import DecoupledUpdate, correct, obstacle

_SPAN = 100.0
"""The prior std of an unknown input, in its scale. It bounds nothing, but keeps an unseen one finite."""


class ObserverBank:
    """Raises ValueError if the observer of an actuator does not exist at the nominal inputs."""

    def __init__(self, plant: Actuation, trust_sensors: bool) -> None:
        self.plant, scene, count = plant, plant.scene, len(plant.actuators)
        if not len(plant.kept):
            raise ValueError(f"no sensor of this leaf reads a state. Add one that {plant.names[0]} moves")
        shared = list(range(count, len(plant.names)))
        suspected = [] if trust_sensors else scene.sensors
        self.names = [*plant.actuators, *suspected]
        """The hypotheses."""
        # The columns of CE are the unknown inputs, and then an offset on each sensor.
        self._columns = [*range(count), *(len(plant.names) + k for k in range(len(suspected)))]
        self.blind = [shared, *([k, *shared] for k in self._columns)]
        self._span = _SPAN * np.concatenate([plant.scale, 100 * scene.std])
        self.block = np.ix_(plant.kept, plant.kept)
        self.nominal = self._linearised()
        """A, Q, C, E and CE where the nominal inputs take the plant."""
        self._check()
        self.joint: int | None = None
        """The observer that is blind to all the actuators."""
        everything = list(range(len(plant.names)))
        # With no sensor to spare it would fit any readings, so faulty sensors would get actuators blamed.
        spare = trust_sensors or len(scene.sensors) > len(everything)
        if count > 1 and spare and not self._obstacle(everything):
            self.joint = len(self.blind)
            self.blind.append(everything)

    def channels(self, hypothesis: int) -> list[str]:
        actuators = self.plant.channels
        return actuators[hypothesis] if hypothesis < len(actuators) else [self.names[hypothesis]]

    def correct(
        self, P: Floats, C: Floats, R: Floats, E: Floats, CE: Floats, r: Floats, gross: float
    ) -> list[DecoupledUpdate]:
        """P and r have a row for each observer."""
        E = np.hstack([E, np.zeros((len(E), len(self.plant.scene.sensors)))])
        return [
            correct(P[k], C, R, E[:, blind], CE[:, blind], self._span[blind], r[k], gross)
            for k, blind in enumerate(self.blind)
        ]

    def row(
        self, t: float, updates: list[DecoupledUpdate], CE: Floats, r: Floats, commands: Floats
    ) -> Floats:
        """What one sample leaves for the isolation test, with a column for each hypothesis."""
        count, CE = len(self.plant.actuators), CE[:, self._columns]
        commands = np.append(commands[:count], np.ones(len(self.names) - count))
        seen = CE.T @ updates[0].weight
        score = seen @ r / np.sqrt((seen * CE.T).sum(axis=1).clip(1e-100))
        columns = [
            (t, score[k], one.misfit, one.freedom, one.d[0], 1 / one.d_variance[0], commands[k])
            for k, one in enumerate(updates[1 : 1 + len(self.names)])
        ]
        return np.array(columns).T

    def joint_row(self, t: float, updates: list[DecoupledUpdate], commands: Floats) -> Floats:
        """The same from the `joint` observer, with a column for each actuator."""
        assert self.joint
        one, count = updates[self.joint], len(self.plant.actuators)
        columns = zip(one.d[:count], one.d_variance, commands, strict=False)
        return np.array([(t, 0.0, one.misfit, one.freedom, d, 1 / var, u) for d, var, u in columns]).T

    def _linearised(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        plant, scene, kept = self.plant, self.plant.scene, self.plant.kept
        x, u, d = plant.settled, scene.typical[1], np.zeros(len(plant.names))
        _, A, Q = plant.linearise(x, u, d, scene.period)
        E = plant.slopes(x, u, d, scene.period)[kept]
        C = plant.model.linearise_outputs(x, plant.inputs(u))[1][np.ix_(scene.outputs, kept)]
        return A[self.block], Q[self.block], C, E, C @ E + plant.direct(x, u, d)

    def _check(self) -> None:
        plant, (*_, E, CE) = self.plant, self.nominal
        for k, name in enumerate(plant.actuators):
            if not (E[:, k].any() or CE[:, k].any()):
                raise ValueError(
                    f"rank(CE) is 0 for {name}: at the nominal inputs it moves nothing that a sensor of this "
                    "leaf reads. Add a sensor, mend the `nominal` values, or leave it out of `actuators`"
                )
        for name, blind in zip(["the disturbances", *plant.actuators], self.blind, strict=False):
            if why := self._obstacle(blind):
                fewer = ", or name fewer `disturbances`" if plant.disturbances else ""
                raise ValueError(f"no unknown-input observer exists for {name}: {why}{fewer}")

    def _obstacle(self, blind: list[int]) -> str | None:
        plant, (A, _, C, E, CE) = self.plant, self.nominal
        scale, std = plant.state_scale[plant.kept], plant.scene.std[:, None]
        scaled = A * scale / scale[:, None], C * scale / std, E[:, blind] / scale[:, None], CE[:, blind] / std
        return obstacle(*scaled, [plant.model.states[k] for k in plant.kept], [plant.names[k] for k in blind])
