import math
import pickle

import numpy as np
import pydantic
import pytest

from aoi_gym import InputError, Scenario, energy, theory
from aoi_gym.relay.ids import IDS


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"service_times": (0.1, -1)}, r"service_times\[1\].*-1"),
        ({"service_times": (math.nan,)}, "service_times.*finite"),
        ({"service_times": ()}, "service_times needs"),
        ({"service_times": 0.1}, "should be a list"),
        ({"horizon": math.inf}, "horizon.*finite"),
        ({"horizon": True}, "horizon.*number"),
        ({"dt": 0}, "dt.*greater than 0"),
        ({"dt": math.nan}, "dt.*finite"),
        ({"capacity": 0}, "capacity"),
        ({"capacity": [2, 1.5]}, r"capacity\[1\]"),
        ({"capacity": [1, 2, 3]}, "capacity lists 3 values.*2 nodes"),
        ({"capacity": 2, "initial_energy": 3}, "exceeds the capacity"),
        ({"energy": [{"kind": "poisson"}]}, "energy lists 1"),
        ({"energy": {"kind": "poisson", "rate": -1}}, "energy: rate.*-1"),
        ({"energy": {"kind": "poison"}}, "Did you mean 'poisson'"),
        ({"energy": {"kind": "poisson", "rat": 1}}, "Did you mean 'rate'"),
        ({"energy": {"rate": 1}}, "'kind' is missing"),
        ({"energy": {"kind": "arrivals", "times": [1, -2]}}, r"times\[1\]"),
        ({"energy": {"kind": "bursty", "off_rate": 2}}, "off_rate"),
        ({"energy": {"kind": "bursty", "mean_on": 1e-9, "mean_off": 1e-9}}, "bursts"),
        ({"energy": 1.0}, "expected a dict"),
        ({"horizn": 5}, "Did you mean 'horizon'"),
        ({"dt": 1e-9}, "100,000,000 steps"),
        ({"energy": {"kind": "poisson", "rate": 1e6}}, "10,000,000 per node"),
    ],
)
def test_bad_fields_are_named(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**fields)


def test_an_unknown_id_gets_the_nearest():
    with pytest.raises(InputError, match="Did you mean 'AoI/TwoHop-v0'"):
        Scenario.from_id("TwoHop-v0")


@pytest.mark.parametrize("env_id", IDS)
def test_round_trips(env_id):
    scenario = Scenario.from_id(env_id)
    for twin in (Scenario.from_json(scenario.to_json()), pickle.loads(pickle.dumps(scenario))):
        assert twin == scenario
        assert hash(twin) == hash(scenario)


def test_per_node_values_and_numpy_input_round_trip():
    scenario = Scenario(
        service_times=np.array([1.0, 2.0]),
        energy=[energy.Poisson(rate=2), {"kind": "arrivals", "times": np.array([3.0, 1.0])}],
        capacity=[None, np.int64(3)],
        dt=None,
    )
    assert Scenario.from_json(scenario.to_json()) == scenario
    assert scenario.energy[1].times == (1, 3)


def test_it_is_frozen_and_refuses_a_newer_format():
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        Scenario().horizon = 5
    with pytest.raises(InputError, match="Upgrade"):
        Scenario.from_json('{"format": 99}')


@pytest.mark.parametrize(
    ("fields", "dt", "bound"),
    [
        ({}, 0.1, 0.75),
        ({"service_times": (0.5, 1.0)}, 0.15, 2.25),
        ({"service_times": (0,)}, 0.1, 0.5),
        ({"energy": [energy.Poisson(rate=4), energy.Poisson(rate=0.5)]}, 0.2, 1.25),
        ({"energy": {"kind": "arrivals", "times": [1, 2, 99]}, "horizon": 10}, 0.5, 2.75),
        ({"energy": {"kind": "arrivals", "times": []}, "horizon": 10}, 1.0, math.inf),
    ],
)
def test_the_default_step_and_the_bound_follow_the_slot(fields, dt, bound):
    scenario = Scenario(**fields)
    assert (scenario.dt, theory.lower_bound(scenario)) == pytest.approx((dt, bound))


def test_a_copy_with_changes_is_validated_and_gets_its_own_default_step():
    slow = {"service_times": [0.5, 1.0]}
    assert Scenario(capacity=2).model_copy(update=slow) == Scenario(capacity=2, **slow)
    assert Scenario(dt=0.05).model_copy(update=slow).dt == 0.05
    assert Scenario().model_copy(update={"energy": {"kind": "poisson", "rate": 2}}).dt == 0.05
    with pytest.raises(InputError, match="capacity"):
        Scenario().model_copy(update={"capacity": 0})
    with pytest.raises(InputError, match="Did you mean 'rate'"):
        energy.Poisson().model_copy(update={"rat": 1})
