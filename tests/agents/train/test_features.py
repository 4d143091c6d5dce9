import numpy as np
import pytest
import torch

from aoi_agents.config.settings import Inputs
from aoi_agents.train.networks.kinds import features_arguments
from aoi_agents.train.networks.relay import Features
from aoi_gym import Scenario
from aoi_gym.relay.ids import IDS

EVERYTHING = {"control": "per-node", "reveal": True, "deadline": True, "energy": {"kind": "bursty", "rate": 0.3}}


@pytest.mark.parametrize("fields", [*IDS.values(), EVERYTHING | {"service_times": (0.1, 0.1, 0.1)}])
def test_the_compiled_features_are_torchs(fields):
    scenario = Scenario(**fields)
    space = scenario.observation_space
    features = Features(space, **features_arguments(Inputs.of(scenario))["features_extractor_kwargs"])
    rng = np.random.default_rng(0)
    obs = rng.choice([0, 1, 2, 0.1, 2.9, 7, 23.5, 1023, 1024, 10**6], (300, *space.shape)).clip(0, space.high)
    obs = torch.tensor(obs, dtype=torch.float32)
    torch.testing.assert_close(features(obs), features.in_torch(obs), rtol=1e-5, atol=1e-5)


def test_gradients_by_the_observation_still_flow():
    scenario = Scenario()
    features = Features(
        scenario.observation_space, **features_arguments(Inputs.of(scenario))["features_extractor_kwargs"]
    )
    obs = torch.ones(1, 4, requires_grad=True)
    features(obs).sum().backward()
    assert scenario.view(obs.grad).age.item() == pytest.approx(2 + 1 / 2)
