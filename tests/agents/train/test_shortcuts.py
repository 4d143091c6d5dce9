import io
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, PPO

from aoi_agents.config.settings import Inputs
from aoi_agents.train.sb3.algorithms import build_model, model_zip
from aoi_agents.train.sb3.training_env import TrainingEnv
from tests.runs import tiny_config


def trained(config):
    scenario = config.build_scenario()
    return build_model(config, Inputs.of(scenario), TrainingEnv(scenario, config)).learn(2048)


@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [
        ("ppo", {"hyperparameters.batch_size": 101, "network.features": False, "network.activation": "tanh"}),
        ("ppo", {"env": "AoI/TwoSource-v0"}),
        ("a2c", {}),
    ],
)
def test_they_give_the_librarys_own_weights_bit_for_bit(monkeypatch, algorithm, changes):
    config = tiny_config(algorithm, **changes)
    ours = trained(config)
    with monkeypatch.context() as patch:
        patch.setattr("aoi_agents.train.sb3.algorithms._ALGORITHMS", {"ppo": PPO, "a2c": A2C})
        patch.setattr("aoi_agents.train.sb3.shortcuts.ActorCriticPolicy", "MlpPolicy")
        patch.setattr("aoi_agents.train.sb3.shortcuts.RolloutBuffer", None)
        patch.setattr("aoi_agents.train.sb3.shortcuts.Adam", torch.optim.Adam)
        theirs = trained(config)
    for one, other in zip(ours.policy.parameters(), theirs.policy.parameters(), strict=True):
        np.testing.assert_array_equal(one.detach(), other.detach())
    assert ours.ep_info_buffer == theirs.ep_info_buffer

    stored = model_zip(ours, config.build_scenario())
    assert b"shortcuts" not in zipfile.ZipFile(io.BytesIO(stored)).read("data")
    assert type(type(theirs).load(io.BytesIO(stored)).policy) is type(theirs.policy)


def test_our_adam_does_not_import_the_compiler():
    code = (
        "import sys, torch; from aoi_agents.train.sb3.shortcuts import Adam;"
        "(weight := torch.ones(1, requires_grad=True)).sum().backward();"
        "(adam := Adam([weight], fused=True)).step(); adam.zero_grad(); adam.load_state_dict(adam.state_dict());"
        "print('torch._dynamo' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
