import json
from pathlib import Path

import gymnasium as gym
import pytest
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from aoi_gym import AoIEnv, Scenario, evaluate

SCENARIO = Scenario(horizon=10, capacity=3)
ORDERED = "!!python/object/apply:collections.OrderedDict\n- "


def shown(cli, *arguments):
    outcome = cli("evaluate", "--policy", *arguments, "--episodes", 20, "--trust", "--json")
    return json.loads(outcome.out)["policies"].popitem()[1]["mean_age"]


@pytest.mark.parametrize("algorithm", [A2C, DQN])
def test_a_saved_model_opens_only_with_trust(cli, algorithm):
    model = algorithm("MlpPolicy", AoIEnv(SCENARIO), seed=1).learn(10)
    model.save("model.zip")
    assert "add --trust" in cli("evaluate", "--policy", "model.zip").err
    flags = ["--set", "scenario={horizon: 10, capacity: 3}", "--mode", "sampled"]
    assert shown(cli, "model.zip", *flags) == evaluate(model, SCENARIO, 20, deterministic=False).mean_age
    Path("model.zip").write_text("no")
    assert "not a saved Stable-Baselines3 model" in cli("evaluate", "--policy", "model.zip", "--trust").err


def test_a_zoo_folder_brings_its_scenario_wrappers_normaliser_and_frames(cli):
    scaled = VecNormalize(DummyVecEnv([lambda: gym.wrappers.FrameStackObservation(AoIEnv(SCENARIO), 2)]))
    model = A2C("MlpPolicy", VecFrameStack(scaled, 3), seed=0).learn(100)
    (settings := Path("logs/a2c/AoI-TwoHop-v0_1/AoI-TwoHop-v0")).mkdir(parents=True)
    model.save(f"{settings}.zip")
    scaled.save(settings / "vecnormalize.pkl")
    wrapper = [{"gymnasium.wrappers.FrameStackObservation": {"stack_size": 2}}]
    config = [["normalize", True], ["frame_stack", 3], ["env_wrapper", wrapper]]
    (settings / "config.yml").write_text(ORDERED + json.dumps(config))
    arguments = [["env", "AoI/TwoHop-v0"], ["env_kwargs", {"horizon": 10, "capacity": 3}]]
    (settings / "args.yml").write_text(ORDERED + json.dumps(arguments))

    expected = evaluate(model, model.get_env(), 20).mean_age
    assert expected != SCENARIO.horizon / 2  # the score of never transmitting, on which any two models would agree
    assert shown(cli, settings.parent) == shown(cli, f"{settings}.zip") == expected
    assert "add --trust" in cli("evaluate", "--policy", settings.parent).err
    (settings / "vecnormalize.pkl").unlink()
    assert "vecnormalize.pkl is missing" in cli("evaluate", "--policy", settings.parent, "--trust").err
