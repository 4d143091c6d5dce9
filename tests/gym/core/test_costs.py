"""A cost of age: the reward against numerical integration, and what is refused."""

import copy
import json

import numpy as np
import pytest

from aoi_gym import InputError, Scenario, evaluate
from aoi_gym.core.batch import Batch
from aoi_gym.core.fingerprint import Fingerprint


class Wavy:
    """A cost of 1 + sin(3 × age), which falls as well as rises."""

    def integral(self, ages):
        return ages + (1 - np.cos(3 * ages)) / 3


class Given:
    def __init__(self, integral):
        self.integral = integral


COSTS = [
    ({"kind": "power", "exponent": 2.5}, lambda age: age**2.5),
    ({"kind": "violation", "limit": 0.83}, lambda age: age > 0.83),
    ({"kind": "saturating", "scale": 0.7}, lambda age: 1 - np.exp(-age / 0.7)),
    (Wavy(), lambda age: 1 + np.sin(3 * age)),
]
TASKS = [
    {},
    {"service_times": (0,)},
    {"erasure": 0.3, "dt": 0.25},
    {"control": "per-node", "service_times": (0.07, 0.13)},
    {"sources": 3, "weights": (1, 2, 0.5), "erasure": 0.2, "energy": {"kind": "bursty"}, "reveal": True},
]


@pytest.mark.parametrize("fields", TASKS)
@pytest.mark.parametrize(("cost", "rate"), COSTS)
def test_the_reward_is_the_integral_of_the_cost_along_the_age(fields, cost, rate):
    """The ages are those of the same episodes without a cost."""
    plain = Scenario(**{"horizon": 6.03, "dt": 0.1, "initial_energy": 4} | fields)
    batch, twin = Batch(plain.model_copy(update={"cost": cost}), 8), Batch(plain, 8)
    np.testing.assert_array_equal(batch.start_all(range(8)), twin.start_all(range(8)))
    rng, rows, total = np.random.default_rng(0), twin.simulator.live_rows(), 0
    births = rows.get("births", rows["delivered"][None])
    delay = plain.service_times[-1] if plain.is_per_node else plain.delay
    into_step = delay - plain.dt * max(np.ceil(delay / plain.dt - 1e-9) - 1, 0)
    for step in range(plain.steps):
        shape = (8, *twin.scenario.agent_axis)
        actions = rng.integers(twin.scenario.actions.width, size=shape) * (rng.random(shape) < 0.5)
        before = births.copy()
        (obs, rewards, _), expected = batch.step(actions), twin.step(actions)[0]
        np.testing.assert_array_equal(obs, expected)
        length = min(plain.dt, plain.horizon - step * plain.dt)
        moments = (np.arange(2000)[:, None, None] + 0.5) / 2000 * length
        ages = (step - np.where(moments < into_step, before, births)) * plain.dt + moments
        np.testing.assert_allclose(-rewards, plain.source_weights @ rate(ages).mean(axis=0) * length, 1e-3, 1e-4)
        total -= rewards
        if step == plain.steps // 2:
            snapshot, batch = batch.snapshot(), Batch(batch.scenario, 8)
            batch.restore(snapshot)
            batch = copy.deepcopy(batch)
    assert not batch.step(actions)[1].any()
    np.testing.assert_allclose(batch.scores()["mean_cost"], total / plain.horizon)
    np.testing.assert_array_equal(batch.scores()["mean_age"], twin.mean_ages())


def test_a_power_of_1_is_the_age():
    score = evaluate(lambda obs: obs[:, 2] > 1.05, horizon=30, episodes=20, cost={"kind": "power", "exponent": 1})
    np.testing.assert_allclose(score.costs, score.ages)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"cost": {"kind": "violaton", "limit": 1}}, "unknown kind.*violation"),
        ({"cost": {"limit": 1}}, "'kind' is missing"),
        ({"cost": {"kind": "power", "exponent": 2, "limit": 1}}, "limit"),
        ({"cost": {"kind": "power"}}, "exponent"),
        ({"cost": {"kind": "power", "exponent": 0}}, "exponent"),
        ({"cost": {"kind": "violation", "limit": float("inf")}}, "limit"),
        ({"cost": {"kind": "saturating", "scale": float("nan")}}, "scale"),
        ({"cost": "power"}, "expected a dict"),
        ({"cost": Wavy}, "expected a dict"),
        ({"cost": {"kind": "power", "exponent": 200}}, "overflows within the horizon"),
        ({"cost": Given(np.expm1)}, "overflows within the horizon"),
        ({"cost": Given(lambda ages: np.sqrt(5 - ages))}, "not a finite number at an age of 5"),
        ({"cost": Given(np.sin)}, "falls after an age of 1.5"),
        ({"cost": Given(np.sum)}, "a number for each age"),
        ({"cost": Wavy(), "erasure": 0.1, "feedback": False}, "feedback=False"),
        ({"cost": Wavy(), "dt": 1e-4}, "2,000,000 steps"),
    ],
)
def test_a_bad_cost_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


@pytest.mark.parametrize("scale", [1e-200, 1e-3, 1e12])
def test_a_saturating_cost_of_any_scale(scale):
    cost = Scenario(cost={"kind": "saturating", "scale": scale}).cost
    assert cost.integral(np.array([2.0])) == pytest.approx(2 / scale if scale > 1 else 2 - scale, rel=1e-9, abs=0)


def test_a_cost_is_stored_and_tells_tasks_apart_but_ones_own_cannot_be_stored():
    scenario = Scenario(cost=COSTS[1][0])
    assert Scenario.from_json(scenario.to_json()) == scenario
    assert scenario.fingerprint.differences(Fingerprint(json.loads(scenario.to_json()), {})) == []
    assert scenario.fingerprint.differences(Scenario(cost={"kind": "violation", "limit": 2}).fingerprint) == ["cost"]
    with pytest.raises(InputError, match=r"Wavy.*JSON"):
        Scenario(cost=Wavy()).to_json()
