"""A kind of task that the product knows nothing of, with a table as its observation and a `MultiDiscrete` action.

Two sensors have whole ages. Each may wait, or send over a channel that works with a probability of `luck`. In even
steps the first may also send over a sure one. `python -P toy.py ...` is `aoi-gym ...` with this kind.
"""

from types import SimpleNamespace
from typing import ClassVar

import numpy as np
from gymnasium.spaces import Box, MultiDiscrete

from aoi_agents.baselines import catalogue
from aoi_agents.baselines.generic import RANDOM
from aoi_agents.baselines.lineup import Bounds, Entry, Lineup
from aoi_agents.report.kinds import REPORTS, KindReport
from aoi_gym import Task
from aoi_gym.core import registry
from aoi_gym.core.simulator import Simulator

ID = "AoI/Toy-v0"


class Toy(Task):
    kind: ClassVar[str] = "toy"
    deadline: ClassVar[bool] = True
    cost: ClassVar[None] = None
    dt: ClassVar[float] = 1.0

    horizon: int = 6
    luck: float = 0.5

    steps = property(lambda self: self.horizon)
    observation_names = property(lambda self: ("age", "is_even", "is_first", "time_left"))
    observation_space = property(lambda self: Box(0, self.horizon, (2, 4), np.float32))
    action_space = property(lambda self: MultiDiscrete([3, 3]))

    def view(self, obs):
        is_sure = (obs[..., 1] * obs[..., 2]) > 0
        return SimpleNamespace(age=obs[..., 0], mask=np.stack([is_sure | True, is_sure | True, is_sure], axis=-1))


class ToySimulator(Simulator):
    def __init__(self, task, size):
        super().__init__(task, size)
        self._rows = {"step": np.zeros(size, np.int32), "ages": np.zeros((2, size)), "total": np.zeros(size)}
        self._works = np.zeros((size, task.horizon + 1, 2), bool)

    def load(self, envs, seeds, numbers):
        for env, *episode in zip(envs, seeds, numbers, strict=True):
            self._works[env] = np.random.default_rng(episode).random(self._works.shape[1:]) < self.task.luck
            for row in self._rows.values():
                row[..., env] = 0

    def step(self, actions):
        if not np.isin(actions, range(3)).all():
            return self.observe(), np.zeros(self.size), -1
        step, ages, total = self._rows.values()
        is_live = step < self.task.horizon
        is_sure = (actions == 2) & self.task.view(self.observe()).mask[..., 2]
        arrives = is_sure | (actions == 1) & self._works[np.arange(self.size), step]
        ages[:] = np.where(is_live, np.where(arrives.T, 1, ages + 1), ages)
        rewards = -ages.mean(axis=0) * is_live
        total -= rewards
        step += is_live
        return self.observe(), rewards, int((is_live & (step == self.task.horizon)).sum())

    def observe(self):
        step = self._rows["step"]
        entries = self._rows["ages"], step % 2 == 0, [[1], [0]], self.task.horizon - step
        return np.array(np.broadcast_arrays(*entries), np.float32).T.copy()

    def live_rows(self):
        return self._rows

    def mean_ages(self):
        return self._rows["total"] / self.task.horizon

    def frames(self, mode, history):
        return [f"{ages}" if mode == "ansi" else np.full((2, 2, 3), ages[0], np.uint8) for ages in self._rows["ages"].T]


def best_score(task):
    """An age is 1 after an update, so its expectation follows from the probability of one."""
    ages, total = np.zeros(2), 0.0
    for step in range(task.horizon):
        ages = 1 + ages * [0 if step % 2 == 0 else 1 - task.luck, 1 - task.luck]
        total += ages.mean()
    return total / task.horizon


class ToyLineup(Lineup):
    entries = (
        RANDOM,
        Entry("toy floor", "the toy's floor", "#000000", ":", value=best_score, bounds=Bounds.MEAN_OF_CAUSAL_POLICIES),
    )


class ToyReport(KindReport):
    def sections(self, run, scores, folder, agent, analysis):
        return [], [], [f"The toy's luck is {self.task.luck}."]


def register():
    registry.register(registry.Kind(Toy, ToySimulator, {ID: {"horizon": 8}}, {ID: "that a kind is all in one place"}))
    catalogue.register(Toy.kind, ToyLineup)
    REPORTS[Toy.kind] = ToyReport


if __name__ in ("__main__", "__mp_main__"):
    register()
if __name__ == "__main__":
    from aoi_agents.cli import main

    main()
