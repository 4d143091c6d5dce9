import io

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from aoi_agents import Greedy, SB3VecEnv
from aoi_gym import AoIEnv, DataWarning, InputError, Scenario, evaluate, theory
from aoi_gym.basics import progress
from tests.reference import within

SCENARIO = Scenario(horizon=6, capacity=3)


def patient(obs):
    return SCENARIO.view(obs).age > 0.95


def ages(policy, **arguments):
    return evaluate(policy, SCENARIO, 5, **arguments).ages.tolist()


def network():
    """Its logits are 0 and age - 0.95."""
    layer = torch.nn.Linear(4, 2)
    layer.load_state_dict({"weight": torch.tensor([[0, 0, 0, 0], [0, 0, 1.0, 0]]), "bias": torch.tensor([0, -0.95])})
    return torch.nn.Sequential(torch.nn.Dropout(0.5), layer)


def test_a_bare_module_acts_by_arg_max_or_samples_from_its_logits():
    module = network()
    assert ages(module) == ages(module.double()) == ages(patient)
    assert all(part.training for part in module.modules())
    sampled = evaluate(module, SCENARIO, 2000, deterministic=False)
    assert within(sampled, theory.expected_age(module, SCENARIO, deterministic=False))
    assert (sampled.mode, sampled.notes, sampled.mean_age != np.mean(ages(patient))) == ("sampled", (), True)


def test_actions_may_be_columns_or_tensors_with_gradients():
    def tensor(obs):
        return torch.tensor(patient(obs)[:, None], dtype=torch.float32, requires_grad=True)

    assert ages(tensor) == ages(lambda obs: patient(obs)[:, None]) == ages(patient)


@pytest.mark.parametrize("episodes", [1, 4, 5])  # 4 makes the batch square
@pytest.mark.parametrize(
    "policy", [lambda obs: obs[2] > 1, lambda obs: 1 if obs[2] > 1 else 0, lambda obs: int(obs[2])]
)
def test_a_function_for_one_observation_is_told_so(policy, episodes):
    with pytest.raises(InputError, match="written for one observation"):
        evaluate(policy, SCENARIO, episodes)


def test_deterministic_is_obeyed_or_its_neglect_is_told():
    class Stubborn:
        def predict(self, obs):
            return patient(obs)

    for policy in (patient, Stubborn(), Greedy(SCENARIO)):
        with pytest.warns(DataWarning, match="deterministic=False had no effect"):
            assert evaluate(policy, SCENARIO, 2, deterministic=False).mode is None
    assert ages(lambda obs, deterministic=False: patient(obs) & deterministic, deterministic=True) == ages(patient)


def test_a_sampled_score_repeats_or_says_that_it_cannot():
    model = DQN("MlpPolicy", SB3VecEnv(SCENARIO), buffer_size=10, seed=0)
    model.exploration_rate, state = 0.5, model.action_space.np_random.bit_generator.state
    assert ages(model, deterministic=False) == ages(model, deterministic=False) != ages(model)
    assert model.action_space.np_random.bit_generator.state == state
    rng = np.random.default_rng(0)
    assert ages(lambda obs: rng.random(len(obs)) < 0.1) == ages(lambda obs: rng.random(len(obs)) < 0.1)
    assert rng.random() == np.random.default_rng(0).random()
    with pytest.warns(DataWarning, match="will not repeat"):
        assert evaluate(lambda obs: np.random.default_rng().random(len(obs)) < 0.1, SCENARIO, 20).notes
    assert not evaluate(lambda obs: np.random.random(len(obs)) < 0.1, SCENARIO, 20).notes


def reloaded(model, **arguments):
    model.save(file := io.BytesIO())
    return type(model).load(io.BytesIO(file.getvalue()), **arguments)


def test_a_model_that_lost_its_normaliser_is_noticed():
    def trained(envs):
        return PPO("MlpPolicy", envs, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(32)

    scaled = trained(VecNormalize(SB3VecEnv(SCENARIO, 2)))
    lost = [
        reloaded(scaled),
        reloaded(scaled, env=SB3VecEnv(SCENARIO, 2)),
        reloaded(trained(gym.wrappers.NormalizeObservation(AoIEnv(SCENARIO)))),
        trained(gym.wrappers.TransformObservation(AoIEnv(SCENARIO), lambda obs: 2 * obs, None)),
    ]
    for model in lost:
        with pytest.warns(DataWarning, match="probably not the model's own"):
            evaluate(model, SCENARIO, 2)
    rewards_only = trained(VecNormalize(SB3VecEnv(SCENARIO, 2), norm_obs=False))
    for model, env in [(scaled, SCENARIO), (lost[0], scaled.get_env()), (reloaded(rewards_only), SCENARIO)]:
        assert [note for note in evaluate(model, env, 2).notes if "no update through" not in note] == []


def test_a_stacked_masked_model_is_scaled_once_and_gets_its_masks():
    class Spy:
        def get_vec_normalize_env(self):
            return envs.venv

        def predict(self, obs, action_masks):
            seen.append((obs, action_masks[0, 1]))
            return np.ones(len(obs))

    envs, seen = VecFrameStack(VecNormalize(SB3VecEnv(SCENARIO, 2)), 2), []
    envs.reset()
    envs.step(np.ones(2))
    evaluate(Spy(), envs, 1)
    np.testing.assert_array_equal(seen[0][0][0, 4:], envs.normalize_obs(np.array([1, 1, 0, 0])))
    assert [mask for _, mask in seen[:2]] == [True, False]


def test_a_long_evaluation_shows_progress_on_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    ages(patient)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    ages(patient)
    assert "Playing 5 episodes: 2%" in capsys.readouterr().err
