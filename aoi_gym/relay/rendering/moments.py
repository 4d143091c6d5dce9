"""What a frame shows of one env, and that as a line of text."""

import itertools
from dataclasses import dataclass

import numpy as np

from aoi_gym.core import Arrays, Floats
from aoi_gym.envs import STEPS_SHOWN
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.kernels.physics import IDLE
from aoi_gym.relay.scenario import Scenario, node_names

_NODES_IN_TEXT = 8


@dataclass(frozen=True)
class Moment:
    scenario: Scenario
    time: float
    age: float  # of several sources, the weighted mean
    ages: list[float]  # of each source
    mean_age: float  # so far
    batteries: list[int]
    waiting: dict[int, float]  # the age of each update that a relay holds and has not passed on, by node
    way: tuple[int, float] | None  # of the update on the air: the node that it left, and its place counted in hops
    lands_in: float
    curve: tuple[Floats, Floats]  # recent times and ages
    span: float  # of the time axis
    losses: Floats  # when the recent updates that are known to be lost were due

    @property
    def age_name(self) -> str:
        if self.scenario.sources > 1:
            return "weighted age"
        return "expected age" if self.scenario.age_is_expected else "age"

    @property
    def has_just_lost(self) -> bool:
        """Whether the last update was lost, and no other has been sent since."""
        return self.way is None and len(self.losses) > 0 and self.losses[-1] > self.curve[0][-2]


def history_row(rows: Arrays) -> Floats:
    """Return what a frame needs to remember of a step, as [(step, delivered, lost), envs]."""
    return np.array([rows["step"], rows["delivered"], rows.get("lost", 0 * rows["step"])], np.float64)


def moment_of(scenario: Scenario, rows: Arrays, history: Floats) -> Moment:
    dt = scenario.dt
    time = min(float(rows["step"]) * dt, scenario.horizon)
    dynamics = dynamics_of(scenario)
    waiting = {node: time - birth * dt for node, birth in dynamics.waiting(rows).items()}
    way = None
    lands_in = 0.0
    if rows["sent"] != IDLE:
        first = int(rows.get("sender", 0))
        hops = dynamics.links[first].service_times
        flown = time - float(rows["sent"]) * dt
        way = first, first + float(np.interp(flown, [0, *itertools.accumulate(hops)], range(len(hops) + 1)))
        lands_in = sum(hops) - flown
    age = time - float(rows["delivered"]) * dt
    ages = (time - rows["births"] * dt).tolist() if "births" in rows else [age]
    mean_age = float(rows["area"]) / time if time else 0.0
    span = min(STEPS_SHOWN * dt, scenario.horizon)
    batteries = rows["batteries"].tolist()
    curve, losses = _curve(scenario, history)
    return Moment(scenario, time, age, ages, mean_age, batteries, waiting, way, lands_in, curve, span, losses)


def _curve(scenario: Scenario, history: Floats) -> tuple[tuple[Floats, Floats], Floats]:
    """Return the corners of the sawtooth and the times of losses, since the last reset."""
    resets = np.flatnonzero(np.diff(history[:, 0]) < 0)
    steps, delivered, lost = history[resets[-1] + 1 if len(resets) else 0 :].T
    due = steps[:-1] * scenario.dt + dynamics_of(scenario).links[-1].grid.landing_offset
    changes = np.flatnonzero(np.diff(delivered))
    ends = np.minimum(steps[[0, -1]] * scenario.dt, scenario.horizon)
    times = np.concatenate([ends[:1], due[changes].repeat(2), ends[1:]])
    return (times, times - delivered[np.append(0, changes + 1)].repeat(2) * scenario.dt), due[np.diff(lost) > 0]


def text(moment: Moment) -> str:
    sources = moment.scenario.sources
    nodes = [
        f"{name} [{moment.batteries[node]}]" + (f" holds {moment.waiting[node]:.2f}" if node in moment.waiting else "")
        for node, name in enumerate(node_names(moment.scenario.nodes, sources))
    ]
    if sources > 1:
        each = [f"{node} age {age:.2f}" for node, age in zip(nodes, moment.ages, strict=False)]
        if sources > _NODES_IN_TEXT:
            each[2:-1] = [f"{sources - 3} more, of age {max(moment.ages[2:-1]):.2f} or less"]
        nodes[:sources] = [f"({', '.join(each)})"]
    if len(nodes) > _NODES_IN_TEXT:
        nodes[2:-2] = [f"{len(nodes) - 4} more [{min(moment.batteries[sources + 1 : -2])} or more]"]
    link = "lost" if moment.has_just_lost else "idle" if moment.way is None else f"lands in {moment.lands_in:.2f}"
    if sources > 1 and moment.way is not None:
        link = f"source {moment.way[0] + 1} {link}"
    return f"t={moment.time:.2f}  {' -> '.join(nodes)} -> destination  {moment.age_name}={moment.age:.2f}  {link}\n"
