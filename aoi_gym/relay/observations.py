"""What an observation holds, and in which order. No other module knows the order."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np

from aoi_gym.core import Bools, InputError, Observations

ABSENT = -1  # the column of an entry that a scenario lacks
OWN_ENTRIES = ("battery", "held_age", "sent_age")  # under per-node control, those that differ between the nodes

_ADDED_BY = {
    "time_left": "the scenario's field deadline=True",
    "time_of_day": "a trace with time_of_day=True in the scenario's field energy",
    "switches": "the scenario's field reveal=True, where a node has bursty energy",
} | dict.fromkeys(OWN_ENTRIES, "the scenario's field control='per-node'")
_ADDED_BY |= dict.fromkeys(("held_ages", "sent_ages"), "the scenario's fields control='per-node' and reveal=True")
_ONE_NODE_ALONE = (
    "Under per-node control a node sees its own state alone, so a policy for joint control cannot play here. "
    "Write one that reads battery, held_age and sent_age, or show every node the whole state with reveal=True."
)
_LONGEST_LISTED = 8
_GROUPS = {
    "batteries": "battery_",
    "ages": "age_",
    "switches": "switch_",
    "held_ages": "held_age_",
    "sent_ages": "sent_age_",
}

# Under per-node control, which rows are the source's: all, the first of obs[n, nodes, k], or none that we know of.
Sources = Literal["all", "first", "unknown"]


Form = Literal["one source", "sources", "per-node"]


class UnobservedError(InputError, AttributeError):
    """An entry was asked for by a name that this scenario's observations lack."""


def _numbered(group: str, nodes: Iterable[int]) -> list[str]:
    return [f"{_GROUPS[group]}{node}" for node in nodes]


class Layout:
    """The names of an observation's entries. Entries that every node has are numbered: battery_0, battery_1, ..."""

    def __init__(self, names: Sequence[str], form: Form = "one source") -> None:
        self.names = tuple(names)
        self.form = form
        self._columns: dict[str, int | slice] = {name: at for at, name in enumerate(self.names)}
        for group, prefix in _GROUPS.items():
            if members := [at for at, name in enumerate(self.names) if name.startswith(prefix)]:
                self._columns[group] = slice(members[0], members[-1] + 1)

    @classmethod
    def of(cls, nodes: int, sources: int, clocks: list[str], switched: Sequence[int]) -> Self:
        """Under joint control."""
        link = ["age", "in_flight"] if sources == 1 else [*_numbered("ages", range(sources)), "in_flight", "sending"]
        names = [*_numbered("batteries", range(nodes)), *link, *clocks, *_numbered("switches", switched)]
        return cls(names, "one source" if sources == 1 else "sources")

    @classmethod
    def of_one_node(cls, nodes: int, clocks: list[str], switched: Sequence[int], reveal: bool) -> Self:
        """Under per-node control. What `reveal` adds comes last, and is the same for every node."""
        names = [*OWN_ENTRIES, "in_flight", *clocks]
        if reveal:
            names += [*_numbered("batteries", range(nodes)), "age", *_numbered("held_ages", range(1, nodes))]
            names += [*_numbered("sent_ages", range(nodes)), *_numbered("switches", switched)]
        return cls(names, "per-node")

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __str__(self) -> str:
        """List the names, with a long group by its ends."""
        names = list(self.names)
        groups = [span for span in self._columns.values() if isinstance(span, slice)]
        for span in sorted(groups, key=lambda span: -span.start):
            if span.stop - span.start > _LONGEST_LISTED:
                names[span] = [f"{names[span.start]} to {names[span.stop - 1]}"]
        return ", ".join(names)

    def column(self, name: str) -> int:
        """Return where an entry lies, or where a group such as `batteries` begins."""
        return self.span(name).start if name in self else ABSENT

    def index(self, name: str) -> int | slice:
        """Return where an entry, or a group such as `batteries`, lies along an observation's last axis."""
        return self._columns[name]

    def span(self, name: str) -> slice:
        """The same, as a slice also for a single entry."""
        where = self.index(name)
        return where if isinstance(where, slice) else slice(where, where + 1)

    def shared(self, obs: Observations) -> Observations:
        """Return the entries of a node's obs[..., k] that are the same for every node."""
        return obs[..., len(OWN_ENTRIES) :]

    def view(self, obs: Any, sources: Sources = "unknown") -> "View":
        if not hasattr(obs, "shape"):
            obs = np.asarray(obs)
        if obs.shape[-1:] != (len(self.names),):
            raise InputError(
                f"this scenario's observations have {len(self.names)} entries ({self}), "
                f"but got shape {tuple(obs.shape)}. View them with the scenario that they came from."
            )
        return _VIEWS[self.form](self, obs, sources)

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

    __slots__ = ("_layout", "_obs", "_sources")
    _instead: ClassVar[dict[str, str]] = {}  # what to do about an entry that is lacking

    def __init__(self, layout: Layout, obs: Any, sources: Sources) -> None:
        self._layout = layout
        self._obs = obs
        self._sources = sources

    @property
    def batteries(self) -> Any:
        """The packets that each node holds, the sources first, along the last axis."""
        return self._entry("batteries")

    @property
    def age(self) -> Any:
        """The time since the freshest delivered update was started."""
        return self._entry("age")

    @property
    def ages(self) -> Any:
        """The age of each source, along the last axis."""
        return self.age[..., None]

    @property
    def sending(self) -> Any:
        """The action whose update is in flight, or 0 if there is none."""
        return (self.in_flight > 0) * 1

    @property
    def in_flight(self) -> Any:
        """The time until the transmission on the air lands, or 0 if there is none."""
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
    def battery(self) -> Any:
        """Under per-node control: the packets that this node holds."""
        return self._entry("battery")

    @property
    def held_age(self) -> Any:
        """The age of the update that this node holds. It is always 0 at the source."""
        return self._entry("held_age")

    @property
    def sent_age(self) -> Any:
        """The age of the last update that this node has passed on, or is passing on."""
        return self._entry("sent_age")

    @property
    def held_ages(self) -> Any:
        """Every relay's `held_age`, along the last axis."""
        return self._entry("held_ages")

    @property
    def sent_ages(self) -> Any:
        """Every node's `sent_age`, source first, along the last axis."""
        return self._entry("sent_ages")

    @property
    def smallest_battery(self) -> Any:
        """The fewest packets at any node. With one source, that is how many updates the nodes can afford."""
        batteries = self.batteries
        smallest = batteries[..., 0]
        for node in range(1, batteries.shape[-1]):  # several times faster than min(axis=-1) on so few columns
            smallest = smallest.clip(max=batteries[..., node])
        return smallest

    @property
    def can_transmit(self) -> Any:
        """The action mask: whether a transmit would start now, which takes a free link and a packet at every node.

        Under per-node control it takes this node's packet and something new to send. At time 0 all nodes observe the
        same, and the source alone may send, although its update would bring no news. It is then false for a row whose
        node is not known: see `Scenario.view`. With several sources, it tells whether any of them can send.
        """
        return (self.smallest_battery > 0) & (self.in_flight == 0)

    @property
    def mask(self) -> Any:
        """Whether each action would have its effect now, along the last axis. A wait always does."""
        mask = self.can_transmit[..., None][..., [0, 0]]
        mask[..., 0] = True
        return mask

    def _entry(self, name: str) -> Any:
        if name not in self._layout:
            remedy = f"It is added by {_ADDED_BY[name]}." if name in _ADDED_BY else self._instead.get(name, "")
            raise UnobservedError(f"this scenario observes ({self._layout}), and not {name}. {remedy}".strip())
        return self._obs[..., self._layout.index(name)]

    def __repr__(self) -> str:
        entries = (f"{name}={self._entry(name)}" for name in self._layout.names)
        return f"View({', '.join(entries)})"


class _SourcesView(View):
    __slots__ = ()
    _instead: ClassVar = {
        "age": "Each source has an age of its own: read ages, and answer with 0 or the number of a source."
    }

    @property
    def ages(self) -> Any:
        return self._entry("ages")

    @property
    def sending(self) -> Any:
        return self._entry("sending")

    @property
    def can_transmit(self) -> Any:
        return self.mask[..., 1:].any(-1)

    @property
    def mask(self) -> Any:
        sources, is_charged = self.ages.shape[-1], self.batteries > 0
        is_open = (self.sending == 0) & is_charged[..., sources:].all(-1)
        mask = is_charged[..., [0, *range(sources)]] & is_open[..., None]
        mask[..., 0] = True
        return mask


class _NodeView(View):
    __slots__ = ()
    _instead: ClassVar = dict.fromkeys(("batteries", "age"), _ONE_NODE_ALONE)

    @property
    def can_transmit(self) -> Any:
        has_news = (self.held_age < self.sent_age) | (self._sources == "all" and self.held_age == 0)
        if self._sources == "first":
            has_news[:, 0] = True
        return (self.battery > 0) & (self.in_flight == 0) & has_news


_VIEWS: dict[Form, type[View]] = {"one source": View, "sources": _SourcesView, "per-node": _NodeView}


def wait_or(can_transmit: Bools) -> Bools:
    """Return the masks[..., 2] of a wait and a transmit."""
    masks = np.ones((*can_transmit.shape, 2), dtype=np.bool_)
    masks[..., 1] = can_transmit
    return masks
