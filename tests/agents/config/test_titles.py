import itertools

import gymnasium as gym
import pytest

from aoi_agents.config.loading import load_config
from aoi_agents.config.overrides import task_changes
from aoi_gym import InputError, Scenario
from aoi_gym.core.registry import IDS
from aoi_gym.relay.ids import source_family


def title(name, **changes):
    return load_config(None, {"env": f"AoI/{name}-v0"}, task_changes(changes)).title


@pytest.mark.parametrize("env_id", IDS)
def test_an_id_is_its_own_title(env_id):
    assert load_config(None, {"env": env_id}).title == env_id


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("TwoHop", {"capacity": 2}, "AoI/TwoHop-v0 (capacity=2)"),
        ("TwoHop", {"horizon": 1000, "capacity": None}, "AoI/TwoHop-v0"),
        ("TwoHopDeadline", {"horizon": 20}, "AoI/TwoHopDeadline-v0 (horizon=20)"),
        ("TwoHop", {"energy.rate": 0.5, "dt": 0.1}, "AoI/TwoHop-v0 (dt=0.1, energy.rate=0.5)"),
        ("TwoHop", {"energy": {"kind": "bursty"}}, "AoI/TwoHop-v0 (energy.kind=bursty)"),
        ("TwoHopViolation", {"cost.limit": 2}, "AoI/TwoHopViolation-v0 (cost.limit=2)"),
        ("TwoHopViolation", {"cost": None}, "AoI/TwoHopViolation-v0 (cost=None)"),
        ("ManySource", {"sources": 2}, "AoI/ManySource-v0 (sources=2)"),
        ("ManyChannel", {"sources": 2, "channels": 1}, "AoI/ManyChannel-v0 (channels=1, sources=2)"),
        ("ManyChannel", {"kinds.rate": 0.25}, "AoI/ManyChannel-v0 (kinds.rate=0.25)"),
        ("ManyChannel", {"kinds.1.erasure": 0.9}, "AoI/ManyChannel-v0 (kinds.1.erasure=0.9)"),
        ("ManyChannel", {"kinds": [{"rate": 0.25}]}, "AoI/ManyChannel-v0 (kinds=1, kinds.rate=0.25)"),
    ],
)
def test_a_title_is_the_id_that_was_named_and_its_changes(name, changes, expected):
    assert title(name, **changes) == expected


def test_a_network_without_an_id_goes_by_its_model():
    kinds = [{"model": "models/harq.py:Harq", "error": 0.2}]
    assert load_config(None, {"scenario": {"kinds": kinds, "sources": 8}}).title == "Harq (kinds.error=0.2, sources=8)"


def test_unequal_tasks_have_two_titles_and_none_is_long():
    two = [[0.5, 0.5], [0.5, 0.5]]
    rates = [[0.1, 0.2]] * 2, [[0.1, 0.1], [0.2, 0.2]], [0.1, 0.1], [[0.2, 0.1], [0.1, 0.2]]
    titles = [title("ManyChannel", kinds=[{"rate": rate, "transitions": two} for rate in each]) for each in rates]
    titles += [title("ManyChannel", kinds=kinds) for kinds in ([{}], [{}] * 4, [{"rate": 1 / 8}, {}, {}, {}])]
    values = {
        "capacity": [None, 3, (3, 4)],
        "dt": [0.1, 0.2],
        "energy": [{"kind": "poisson", "rate": 0.5}, {"kind": "bursty"}, [{"kind": "poisson"}, {"kind": "bursty"}]],
        "erasure": [0, 0.1, (0.1, 0)],
        "cost": [None, {"kind": "power", "exponent": 2}],
    }
    titles += [title("TwoHop", **dict(zip(values, each, strict=True))) for each in itertools.product(*values.values())]
    assert len(set(titles)) == len(titles)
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
