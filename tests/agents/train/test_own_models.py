"""`evaluate` on models that users train themselves."""

import io

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from aoi_agents import SB3VecEnv
from aoi_gym import AoIEnv, InputError, Scenario, UnavailableError, evaluate, theory

SCENARIO = Scenario(horizon=8, capacity=3)


def replay(choose, seed):
    env, state = gym.make("AoI/TwoHop-v0", scenario=SCENARIO), None
    obs, info = env.reset(seed=seed)
    while not info:
        action, state = choose(obs, state, env)
        obs, *_, info = env.step(action)
    return info["mean_age"]


def act_on_memory(policy):
    """Wire one LSTM cell to add up (age - 0.5) over the steps, and transmit while that sum is positive."""
    with torch.no_grad():
        for parameter in policy.parameters():
            parameter.zero_()
        policy.lstm_actor.bias_ih_l0[:] = torch.tensor(
            [20, 20, -0.5, 20]
        )  # the input, forget and output gates are open
        policy.lstm_actor.weight_ih_l0[2, 2] = 1
        policy.action_net.weight[1, 0] = 1


def test_a_recurrent_model_keeps_its_state():
    model = RecurrentPPO(
        "MlpLstmPolicy", SB3VecEnv(SCENARIO), seed=0, policy_kwargs={"lstm_hidden_size": 1, "net_arch": []}
    )
    act_on_memory(model.policy)
    score = evaluate(model, SCENARIO, 4)
    expected = [
        replay(lambda obs, state, _: model.predict(obs, state, deterministic=True), s) for s in score.episode_seeds
    ]
    assert score.ages.tolist() == expected
    assert expected != [replay(lambda obs, *_: model.predict(obs, deterministic=True), s) for s in score.episode_seeds]
    with pytest.raises(UnavailableError, match="recurrent"):
        theory.expected_age(model, SCENARIO)


def test_state_starts_and_masks_reach_the_model():
    class Spy:
        def predict(self, obs, state=None, episode_start=None, deterministic=False, action_masks=None):
            seen.append((state, episode_start.tolist(), deterministic, action_masks.tolist()))
            return np.ones(len(obs)), (state or 0) + 1

    seen = []
    evaluate(Spy(), SCENARIO, 1)
    assert seen[:2] == [(None, [True], True, [[True, True]]), (1, [False], True, [[True, False]])]


def test_a_masked_model_and_both_modes():
    model = MaskablePPO("MlpPolicy", SB3VecEnv(SCENARIO, 2), n_steps=32, seed=0).learn(64)
    argmax, sampled, again = (evaluate(model, SCENARIO, 4, deterministic=each) for each in (True, False, False))
    assert (argmax.mode, sampled.mode) == ("argmax", "sampled")
    assert sampled.ages.tolist() == again.ages.tolist() != argmax.ages.tolist()


def test_vec_normalize_statistics_are_not_lost():
    envs = VecNormalize(SB3VecEnv(SCENARIO, 2))
    model = PPO("MlpPolicy", envs, n_steps=64, seed=0, policy_kwargs={"net_arch": []}).learn(128)
    # Transmit when the scaled age is above 0; on raw observations that would be greedy.
    model.policy.action_net.load_state_dict(
        {"weight": torch.tensor([[0, 0, 0, 0], [0, 0, 1.0, 0]]), "bias": torch.zeros(2)}
    )
    score = evaluate(model, SCENARIO, 4)

    def scaled(obs, state, env):
        return model.predict(envs.normalize_obs(obs), deterministic=True)

    assert score.ages.tolist() == [replay(scaled, seed) for seed in score.episode_seeds]
    assert score.mean_age != evaluate(lambda obs: model.predict(obs, deterministic=True)[0], SCENARIO, 4).mean_age


def reloaded(model, **keywords):
    model.save(file := io.BytesIO())
    return type(model).load(io.BytesIO(file.getvalue()), **keywords)


def trained(envs):
    return PPO("MlpPolicy", envs, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(64)


def test_a_model_is_refused_without_the_wrappers_of_its_training():
    scaled = trained(VecNormalize(SB3VecEnv(SCENARIO, 2)))
    (fresh := VecNormalize(SB3VecEnv(SCENARIO, 2))).reset()
    fresh.step(np.ones(2))
    for model, env in [
        (reloaded(scaled), SCENARIO),
        (reloaded(scaled, env=SB3VecEnv(SCENARIO, 2)), SCENARIO),
        (scaled, fresh),
        (reloaded(trained(gym.wrappers.NormalizeObservation(AoIEnv(SCENARIO)))), SCENARIO),
        (trained(gym.wrappers.TransformObservation(AoIEnv(SCENARIO), lambda obs: 2 * obs, None)), SCENARIO),
        (trained(gym.wrappers.TransformAction(AoIEnv(SCENARIO), lambda action: 1 - action, None)), SCENARIO),
        (trained(ActionMasker(AoIEnv(SCENARIO), lambda env: [True, False])), SCENARIO),
    ]:
        with pytest.raises(InputError, match=r"which this env lacks.*evaluate\(model, env\)"):
            evaluate(model, env, 2)
    assert (evaluate(reloaded(scaled), scaled.get_env(), 2) - evaluate(scaled, SCENARIO, 2)).mean == 0


def test_wrappers_of_rewards_alone_are_not_missed():
    class Squared(gym.RewardWrapper):
        def reward(self, reward):
            return -(reward**2)

    for model in (trained(VecNormalize(SB3VecEnv(SCENARIO, 2), norm_obs=False)), trained(Squared(AoIEnv(SCENARIO)))):
        assert (evaluate(model, SCENARIO, 2) - evaluate(reloaded(model), SCENARIO, 2)).mean == 0


def test_dqn_explores_in_each_episode_on_its_own():
    model = DQN("MlpPolicy", SB3VecEnv(SCENARIO), buffer_size=10, policy_kwargs={"net_arch": []})
    model.exploration_rate = 0.1
    layer = model.q_net.q_net[0]
    layer.weight.data[:], layer.bias.data[:] = torch.tensor([[0, 0, 0, 0], [0, 0, 1, 0]]), torch.tensor([1.35, 0])
    runs = [evaluate(model, SCENARIO, 200, seed, deterministic=False) for seed in range(40)]
    assert round(np.std([run.mean_age for run in runs], ddof=1) / (runs[0].ages.std() / 200**0.5)) == 1


def test_another_observation_shape_is_named():
    with pytest.raises(InputError, match=r"shape \(4,\), but this env's have shape \(6,\)"):
        evaluate(PPO("MlpPolicy", SB3VecEnv(SCENARIO)), "AoI/MultiHop-v0")
