import itertools

import gymnasium as gym
import pytest

from aoi_agents.config.loading import load_config
from aoi_agents.config.titles import title_of
from aoi_gym import InputError, Scenario, SlottedNetwork, Task
from aoi_gym.core.registry import IDS
from aoi_gym.relay.ids import source_family


def title(name, **fields):
    return title_of(Task.from_id(f"AoI/{name}-v0", **fields).fingerprint)


@pytest.mark.parametrize("env_id", IDS)
def test_an_id_is_its_own_title_however_it_is_spelled(env_id):
    assert title_of(Task.from_json(Task.from_id(env_id).to_json()).fingerprint) == env_id


@pytest.mark.parametrize(
    ("name", "fields", "expected"),
    [
        ("TwoHop", {"capacity": (2, 2)}, "AoI/TwoHopSmallBattery-v0"),
        ("TwoHop", {"energy": {"kind": "poisson", "rate": 0.5}}, "AoI/TwoHop-v0 (energy.rate=0.5)"),
        ("TwoHop", {"energy": {"kind": "poisson", "rate": 0.5}, "dt": 0.1}, "AoI/TwoHop-v0 (dt=0.1, energy.rate=0.5)"),
        ("TwoHopErasure", {"erasure": 0.4}, "AoI/TwoHopErasure-v0 (erasure=0.4)"),
        ("ManySource", {"sources": 8}, "AoI/TwoSource-v0 (sources=8)"),
        ("ManySource", {"sources": 2}, "AoI/TwoSource-v0"),
        ("ManyChannel", {"sources": 16, "channels": 2}, "AoI/ManyChannel-v0 (channels=2, sources=16)"),
        ("ManyChannel", dict(SlottedNetwork.from_id("AoI/ManyFading-v0")), "AoI/ManyFading-v0"),
    ],
)
def test_a_title_is_the_nearest_id_and_what_differs(name, fields, expected):
    assert title(name, **fields) == expected


def test_unequal_tasks_have_two_titles_and_none_is_long():
    two = [[0.5, 0.5], [0.5, 0.5]]
    rates = [[0.1, 0.2]] * 2, [[0.1, 0.1], [0.2, 0.2]], [0.1, 0.1], [[0.2, 0.1], [0.1, 0.2]]
    tasks = [SlottedNetwork(kinds=[{"rate": rate, "transitions": two} for rate in each]) for each in rates]
    values = {
        "capacity": [None, 3, (3, 4)],
        "dt": [0.1, 0.2],
        "energy": [{"kind": "poisson", "rate": 0.5}, {"kind": "bursty"}, [{"kind": "poisson"}, {"kind": "bursty"}]],
        "erasure": [0, 0.1, (0.1, 0)],
        "cost": [None, {"kind": "power", "exponent": 2}],
    }
    tasks += [Scenario(**dict(zip(values, each, strict=True))) for each in itertools.product(*values.values())]
    titles = [title_of(task.fingerprint) for task in tasks]
    assert len(set(titles)) == len(tasks)
    assert max(map(len, titles)) < 90


def test_sources_gives_a_member_of_the_family_and_what_is_given_stays():
    member = Scenario(**source_family(8))
    for env_id in ("AoI/TwoSource-v0", "AoI/ManySource-v0"):
        assert Scenario.from_id(env_id, sources=8) == gym.make(env_id, sources=8).scenario == member
    made = gym.make("AoI/ManySource-v0", sources=8, dt=1 / 32)
    assert made.scenario == member.model_copy(update={"dt": 1 / 32})
    assert gym.make(gym.envs.registration.EnvSpec.from_json(made.spec.to_json())).scenario == made.scenario


def test_a_call_that_gave_all_the_lists_keeps_its_meaning():
    lists = {"weights": [1] * 3, "erasure": 0, "energy": {"kind": "poisson"}, "capacity": 4}
    scenario = gym.make("AoI/TwoSource-v0", sources=3, **lists).scenario
    assert (scenario.dt, scenario.service_times) == (0.5, (0.2, 0.3))


def test_a_key_changes_every_kind_of_source_or_one():
    config = load_config(
        None, {"env": "AoI/ManyChannel-v0", "scenario.kinds.capacity": 2, "scenario.kinds.1.capacity": 3}
    )
    assert [(kind.capacity, kind.weight) for kind in config.build_scenario().kinds] == [(2, 1), (3, 9), (2, 1), (2, 9)]
    for env_id, message in (("AoI/ManyChannel-v0", "places 0 to 3"), ("AoI/TwoHop-v0", "no such list")):
        with pytest.raises(InputError, match=message):
            load_config(None, {"env": env_id, "scenario.kinds.4.rate": 1})
