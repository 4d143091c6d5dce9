"""What an observation holds, and in which order. No other module knows the order."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from aoi_gym.basics.arrays import Observations
from aoi_gym.errors import InputError

ABSENT = -1  # the column of an entry that a scenario lacks

_ADDED_BY = {
    "time_left": "the scenario's field deadline=True",
    "time_of_day": "a trace with time_of_day=True in the scenario's field energy",
    "switches": "the scenario's field reveal=True, where a node has bursty energy",
}
_GROUPS = {"batteries": "battery_", "switches": "switch_"}


class UnobservedError(InputError, AttributeError):
    """An entry was asked for by a name that this scenario's observations lack."""


class Layout:
    """The names of an observation's entries. Entries that every node has are numbered: battery_0, battery_1, ..."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._columns: dict[str, int | slice] = {name: at for at, name in enumerate(self.names)}
        for group, prefix in _GROUPS.items():
            if members := [at for at, name in enumerate(self.names) if name.startswith(prefix)]:
                self._columns[group] = slice(members[0], members[-1] + 1)

    @classmethod
    def of(cls, nodes: int, *, time_left: bool, time_of_day: bool, switched: Sequence[int]) -> Self:
        names = [*(f"battery_{node}" for node in range(nodes)), "age", "in_flight"]
        names += ["time_left"] * time_left + ["time_of_day"] * time_of_day
        return cls(names + [f"switch_{node}" for node in switched])

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def column(self, name: str) -> int:
        """Return where an entry lies, or where a group such as `batteries` begins."""
        return self.span(name).start if name in self else ABSENT

    def index(self, name: str) -> int | slice:
        """Return where an entry, or a group such as `batteries`, lies along an observation's last axis."""
        if name not in self._columns:
            remedy = f"It is added by {_ADDED_BY[name]}." if name in _ADDED_BY else ""
            raise UnobservedError(f"this scenario observes ({', '.join(self.names)}), and not {name}. {remedy}".strip())
        return self._columns[name]

    def span(self, name: str) -> slice:
        """The same, as a slice also for a single entry."""
        where = self.index(name)
        return where if isinstance(where, slice) else slice(where, where + 1)

    def view(self, obs: Any) -> "View":
        if not hasattr(obs, "shape"):
            obs = np.asarray(obs)
        if obs.shape[-1:] != (len(self.names),):
            raise InputError(
                f"this scenario's observations have {len(self.names)} entries ({', '.join(self.names)}), "
                f"but got shape {tuple(obs.shape)}. View them with the scenario that they came from."
            )
        return View(self, obs)

    def build(self, count: int, values: Mapping[str, Any]) -> Observations:
        """Return obs[count, k] from values by name. Spare values are passed over; none may be missing."""
        obs = np.empty((count, len(self.names)), np.float32)
        missing = np.ones(len(self.names), np.bool_)
        for name in values.keys() & self._columns.keys():
            obs[:, self._columns[name]] = values[name]
            missing[self._columns[name]] = False
        if missing.any():
            raise KeyError(f"no value for the observation's entry {self.names[missing.argmax()]}")
        return obs


class View:
    """The entries of obs[k] or obs[n, k] by name, without copies. `Scenario.view` makes one."""

    __slots__ = ("_layout", "_obs")

    def __init__(self, layout: Layout, obs: Any) -> None:
        self._layout = layout
        self._obs = obs

    @property
    def batteries(self) -> Any:
        """The packets that each node holds, source first, along the last axis."""
        return self._entry("batteries")

    @property
    def age(self) -> Any:
        """The time since the freshest delivered update was started."""
        return self._entry("age")

    @property
    def in_flight(self) -> Any:
        """The time until the update in flight lands, or 0 if there is none."""
        return self._entry("in_flight")

    @property
    def time_left(self) -> Any:
        """The time until the episode ends."""
        return self._entry("time_left")

    @property
    def time_of_day(self) -> Any:
        """In hours."""
        return self._entry("time_of_day")

    @property
    def switches(self) -> Any:
        """For each node with bursty energy, along the last axis: 1 if it is in a burst as the step starts, else 0."""
        return self._entry("switches")

    @property
    def smallest_battery(self) -> Any:
        """How many updates the nodes can afford together."""
        batteries = self.batteries
        smallest = batteries[..., 0]
        for node in range(1, batteries.shape[-1]):  # several times faster than min(axis=-1) on so few columns
            smallest = smallest.clip(max=batteries[..., node])
        return smallest

    @property
    def can_transmit(self) -> Any:
        """The action mask: whether a transmit would start now, which takes a free link and a packet at every node."""
        return (self.smallest_battery > 0) & (self.in_flight == 0)

    def _entry(self, name: str) -> Any:
        return self._obs[..., self._layout.index(name)]

    def __repr__(self) -> str:
        entries = (f"{name}={self._entry(name)}" for name in self._layout.names)
        return f"View({', '.join(entries)})"
