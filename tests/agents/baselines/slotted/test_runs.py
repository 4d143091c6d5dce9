import numpy as np
import pytest

import aoi_agents
from aoi_agents import Trial
from aoi_agents.config.loading import find_config, load_config
from aoi_agents.report.slotted.replay import by_kind
from aoi_agents.study.saved_models import load_model
from aoi_agents.train import training
from aoi_gym import InputError, SlottedNetwork, episode_seeds, evaluate
from tests.agents.train.test_trainer import quick, train
from tests.runs import results

pytestmark = pytest.mark.usefixtures("brief_tuning")
FEW = {"sources": 8, "channels": 2, "horizon": 20}


def config_of(algorithm, name, scenario, **changes):
    config = quick(algorithm, env=f"AoI/{name}-v0", total_steps=512, **{"validation.every": 512} | changes)
    return config.model_copy(update={"scenario": scenario})


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        ("ppo", "ManyChannel"),
        ("maskable-ppo", "ManyFading"),
        ("a2c", "ManyBursty"),
        ("dqn", "Fading"),
        ("maskable-ppo", "Fading"),
        ("maskable-ppo", "RandomAccess"),
    ],
)
def test_a_built_in_learner_trains_and_acts_as_the_library_would(tmp_path, algorithm, name):
    config = config_of(algorithm, name, FEW if name == "RandomAccess" else {"horizon": 20})
    trained, network = train(config, tmp_path), config.build_scenario()
    envs = aoi_agents.SB3VecEnv(network, 20)
    envs.seed(0)
    obs = envs.reset()
    for _ in range(5):
        obs = envs.step(trained.agent.predict(obs, deterministic=False)[0])[0]
    masks = {"action_masks": network.masks(obs)} if algorithm == "maskable-ppo" else {}
    ours, theirs = trained.agent.predict(obs)[0], trained.model.predict(obs, deterministic=True, **masks)[0]
    assert (ours == theirs).mean() > 0.999  # the rest are ties, within rounding


@pytest.mark.figures
def test_a_run_of_several_agents_records_own_rewards_and_shows_the_load(tmp_path):
    config = config_of("ppo", "RandomAccess", FEW, own_rewards=True)
    scores = training.start(config, tmp_path)
    assert results(tmp_path)["training"]["own_rewards"]
    assert scores.yardsticks == ["priced floor", "one controller"]
    page = (tmp_path / "report.html").read_text()
    for text in (
        "ppo (argmax, own rewards)",
        "Load on the channels",
        "were overloaded",
        "each of the 8 sources decides",
    ):
        assert text in page
    for policy in (aoi_agents.load(tmp_path), load_model(tmp_path / "model.zip")):
        assert evaluate(policy, config.build_scenario(), 40).mean_cost == scores.mean("ppo")


def test_own_rewards_are_recorded_however_they_were_asked_for():
    for keys, options, expected in [
        ({}, {}, False),
        ({"own_rewards": True}, {}, True),
        ({}, {"own_rewards": True}, True),
    ]:
        with Trial("AoI/RandomAccess-v0", total_steps=1, test=False, **FEW, **keys) as trial:
            (envs := trial.make_vec(1, **options)).reset()
            assert envs.step(np.ones((1, 8), int))[1].shape == ((1, 8) if expected else (1,))
            trial.report(aoi_agents.Greedy(trial.scenario))
        assert (trial.steps, trial.results["training"]["own_rewards"]) == (1, expected)
    with pytest.raises(InputError, match="control='per-source'"):
        Trial("AoI/ManyChannel-v0", own_rewards=True)


def test_the_replay_counts_what_each_kind_sends():
    network = SlottedNetwork(
        kinds=[{"rate": 0, "initial_energy": 3}, {"weight": 2, "rate": 0}], sources=3, powers=[1, 2], horizon=4
    )
    found = by_kind(network, episode_seeds(2), np.tile([2, 1, 1], (4, 2, 1)))
    assert found["sends"] == [[3 / 4, 1 / 4], [1 / 4, 0]]
    assert found["load"]["mean"] == [3, 1, 1, 0]
    assert found["overloaded"] == 1 / 4


@pytest.mark.parametrize(
    ("name", "steps", "beaten", "changes"),
    [
        ("shared-ppo", 40_000, "random", {}),
        ("shared-ppo", 40_000, "random", {"env": "AoI/RandomAccess-v0"}),
        ("shared-ppo", 40_000, "random", {"env": "AoI/ManySource-v0", "scenario": {"sources": 8}}),
        ("priced-td", 10_000, "max-weight", {}),
    ],
)
@pytest.mark.slow
def test_an_example_learns(tmp_path, name, steps, beaten, changes):
    task = {"scenario": FEW | {"channels": 1}, "total_steps": steps, "validation.every": steps, "test.episodes": 100}
    scores = training.start(load_config(find_config(name), task | changes), tmp_path)
    assert scores.policies[name].notes == ()
    assert scores.gap(name, beaten).ci95[1] < 0
    untrained, *_, trained = scores.curve.points
    assert trained.mean_cost < 0.9 * untrained.mean_cost
