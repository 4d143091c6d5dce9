"""A task that the product knows nothing of: three actions, two ages and a quadratic cost.

One battery serves two sensors, whose updates take one step and always arrive. Its kernel, and the brute force that
the tests compare with, share no code with the product's reference step.
"""

import functools

import numpy as np
from scipy.stats import poisson

from aoi_gym import Scenario
from aoi_gym.tasks.relay.control import dynamics_of
from aoi_gym.tasks.relay.dynamics import Dynamics, Link
from aoi_gym.tasks.relay.kernels import physics
from aoi_gym.tasks.relay.observations import Layout

ID = "AoI/Toy-v0"
FIELDS = {"service_times": (0.5,), "dt": 0.5, "horizon": 4.0, "capacity": 2, "deadline": True}
WEIGHTS = np.array([0.25, 0.75])
BATTERY = physics.NODES + physics.BATTERY
COST = physics.TOTALS


class Toy(Scenario):
    sensors: int = 2  # a field of its own, so that every solver for one source refuses it

    @functools.cached_property
    def _layout(self):
        return Layout(["battery_0", "age_0", "age_1", "in_flight", "time_left"])


class Kernel:
    """The last two rows of `state` are the ages, in steps."""

    rules_of = staticmethod(physics.rules_of)

    @staticmethod
    def first_state(scenario):
        return np.pad(physics.first_state(scenario), (0, 2))

    @staticmethod
    def named_rows(state, totals, nodes):
        return physics.named_rows(state, totals, nodes) | {"ages": state[-2:], "cost": totals[COST]}

    @staticmethod
    def advance(state, totals, arrivals, rules, actions, obs, rewards):
        if not np.isin(actions, range(3)).all():
            return -1
        dt, live = rules[physics.DT], state[physics.STEP] < rules[physics.STEPS]
        ages = state[-2:] * dt
        rewards[:] = -(WEIGHTS @ ((ages + dt) ** 3 - ages**3)) / 3 * live
        totals[COST] -= rewards
        totals[physics.AREA] += WEIGHTS @ (ages + dt / 2) * dt * live
        sends = live & (actions > 0) & (state[BATTERY] > 0)
        state[BATTERY] -= sends
        state[-2:] = np.where(sends & (actions == [[1], [2]]), 1, state[-2:] + live)
        state[physics.STEP] += live
        Kernel.settle(state, totals, arrivals, rules, obs)
        return int((live & (state[physics.STEP] == rules[physics.STEPS])).sum())

    @staticmethod
    def settle(state, totals, arrivals, rules, obs):
        physics.harvest(state, arrivals, rules)
        dt = rules[physics.DT]
        time_left = rules[physics.HORIZON] - state[physics.STEP] * dt
        obs[:] = np.transpose([state[BATTERY], *state[-2:] * dt, 0 * time_left, time_left])


@dynamics_of.register(Toy)
class ToyDynamics(Dynamics):
    kernel = Kernel
    weights = tuple(WEIGHTS)
    fields = ("sensors",)
    total_rows = COST + 1
    cost_integral = staticmethod(lambda ages: ages**3 / 3)

    def __init__(self, scenario):
        super().__init__(scenario)
        self.links = (Link((0,), scenario.service_times, scenario.grid),) * 2


def brute_force(choose=None, power=2):
    """Return the least expected mean of age ** power, or that of a policy from (battery, ages) to an action."""
    dt, steps = FIELDS["dt"], 8

    @functools.cache
    def value(step, battery, ages):
        if step == steps:
            return 0.0
        cost = sum(
            weight * (((age + 1) * dt) ** (power + 1) - (age * dt) ** (power + 1)) / (power + 1)
            for weight, age in zip(WEIGHTS, ages, strict=True)
        )
        later = []
        for action in range(3) if choose is None else [choose(battery, ages)]:
            sends = action > 0 and battery > 0
            after = tuple(1 if sends and action == at + 1 else age + 1 for at, age in enumerate(ages))
            counts = [poisson.pmf(0, dt), poisson.pmf(1, dt), poisson.sf(1, dt)]
            later.append(sum(p * value(step + 1, min(battery - sends + n, 2), after) for n, p in enumerate(counts)))
        return cost + min(later)

    return value(0, 1, (0, 0)) / FIELDS["horizon"]
