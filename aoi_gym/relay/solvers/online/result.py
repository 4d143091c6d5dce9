"""What the dynamic programs return."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.core import Arrays, Floats, InputError, Ints
from aoi_gym.mdp import Interval
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.solvers.online.advantages import Advantages
from aoi_gym.relay.solvers.online.numbering import Numbering, phases_of


@dataclass(frozen=True, eq=False)
class OnlineOptimum:
    """The optimum and its policy.

    Attributes:
        mean_age: the least expected score of a policy that sees the past and the clock. With a `cost` that is
            `mean_cost`, and this is the mean age of the same policy.
        error: a bound on how far that score lies from the true value.
        cutoffs: the highest battery level of each node that the program tells apart.
    """

    mean_age: float
    error: float
    cutoffs: tuple[int, ...]
    # Thresholds rarely change from step to step, so they are kept as runs: key = state × steps + the run's last step.
    _steps: int = field(repr=False)
    _keys: Ints = field(repr=False)
    _thresholds: Floats = field(repr=False)
    _numbering: Numbering | None = field(default=None, repr=False)
    _switched_nodes: tuple[int, ...] = field(default=(), repr=False)
    _advantages: Advantages | None = field(default=None, repr=False)  # only with switches
    has_thresholds: ClassVar[bool] = True

    @property
    def mean_cost(self) -> float:
        """What the policy minimises. It is `mean_age`, unless the task has another cost."""
        return self.mean_age

    @property
    def _ends(self) -> Interval:
        return Interval(self.mean_cost - self.error, self.mean_cost)

    def threshold(self, batteries: ArrayLike, step: int, switches: ArrayLike | None = None) -> Floats:
        """Return the least age[n] at which the policy transmits at `step`, given batteries[n, nodes]; inf if never.

        Bursty nodes need their switches[n, m] too. A battery that cannot be so full so early counts as one that can.
        """
        batteries = np.asarray(batteries).astype(np.int64)
        if self._switched_nodes and switches is None:
            raise InputError("with bursty energy the threshold depends on the switches; pass view(obs).switches too")
        if step >= self._steps or self._numbering is None:
            return np.full(len(batteries), np.inf)
        states = self._numbering.states(batteries, phases_of(self._switched_nodes, batteries, switches), step)
        thresholds = self._thresholds[self._keys.searchsorted(states * self._steps + step)]
        return np.where(batteries.all(axis=1), thresholds, np.inf)

    def _as_arrays(self) -> Arrays:
        parts = {"numbering": self._numbering, "advantages": self._advantages}
        own: dict[str, ArrayLike] = {"numbers": [self.mean_age, self.error, self._steps], "cutoffs": self.cutoffs}
        own |= {f"{name}/{key}": value for name, part in parts.items() if part for key, value in part._asdict().items()}
        return {name: np.asarray(value) for name, value in own.items()} | {
            "keys": self._keys,
            "thresholds": self._thresholds,
        }

    @classmethod
    def _from_arrays(cls, stored: Arrays, scenario: Scenario) -> Self:
        mean_age, error, steps = stored["numbers"].tolist()
        level_strides, phase_strides, symmetric, tops = (stored[f"numbering/{name}"] for name in Numbering._fields)
        has_advantages = "advantages/steps" in stored
        return cls(
            mean_age,
            error,
            tuple(stored["cutoffs"].tolist()),
            _steps=int(steps),
            _keys=stored["keys"],
            _thresholds=stored["thresholds"],
            _numbering=Numbering(level_strides, phase_strides, bool(symmetric), tops),
            _switched_nodes=scenario.switched_nodes,
            _advantages=Advantages(*(stored[f"advantages/{name}"] for name in Advantages._fields))
            if has_advantages
            else None,
        )
