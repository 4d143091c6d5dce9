"""The policy that a trial has tested is kept whole: in `trial.policy`, and in the run folder."""

import shutil
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize
from torch import nn

import aoi_agents
from aoi_agents import Argmax, Stochastic, Trial
from aoi_gym import InputError, Scenario, episode_seeds, evaluate
from tests.runs import results

SCENARIO = Scenario(horizon=10, capacity=3)
EPISODES = 30
DATA = Path(__file__).parents[2] / "data"


def new_trial(folder, scenario=SCENARIO, **keys):
    return Trial(scenario, total_steps=400, out=folder, validation={"episodes": 8}, test={"episodes": EPISODES}, **keys)


def table_score(trial):
    return trial.results["policies"]["mine"]["mean_age"]


def threshold_net(limit, inputs=4):
    """It sends once the newest frame's third entry passes the limit."""
    net = nn.Linear(inputs, 2).requires_grad_(False)
    net.weight[:], net.bias[:] = 0, torch.tensor([4.0 * limit, 0])
    net.weight[1, -2] = 4
    return net


WRAPPED = {
    "bare": (lambda trial: trial.make_vec(4), 4),
    "Gymnasium's normaliser": (lambda trial: gym.wrappers.vector.NormalizeObservation(trial.make_vec(4)), 4),
    "a normaliser and frames": (lambda trial: VecFrameStack(VecNormalize(trial.make_sb3(4)), 2), 8),
    "flattened frames": (
        lambda trial: gym.vector.SyncVectorEnv(
            [lambda: gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(trial.make(), 3))] * 4
        ),
        12,
    ),
}


@pytest.mark.parametrize("kind", [Argmax, lambda net: Stochastic(net, logits=True)])
@pytest.mark.parametrize("name", WRAPPED)
def test_a_module_is_kept_with_its_wrappers_as_they_were(tmp_path, name, kind):
    make, inputs = WRAPPED[name]
    net = threshold_net(0.9, inputs)
    with new_trial(tmp_path) as trial:
        (envs := make(trial)).reset()
        for action in (1, 0):
            for _ in range(50):
                envs.step(np.full(4, action))
            trial.report(kind(net), envs, validate=True)
            net.bias[0] = 999
    assert trial.results["training"]["best_at_steps"] == 200
    for policy in (trial.policy, aoi_agents.load(tmp_path, kind(nn.Linear(inputs, 2)))):
        assert evaluate(policy, SCENARIO, EPISODES).mean_age == table_score(trial)


def test_the_kept_policy_acts_on_raw_observations_in_a_loop_of_the_users(tmp_path):
    with new_trial(tmp_path) as trial:
        (wrapped := VecFrameStack(VecNormalize(trial.make_sb3(4)), 2)).reset()
        for _ in range(100):
            wrapped.step(np.ones(4, int))
        trial.report(Argmax(threshold_net(0.2, 8)), wrapped)
    envs, state = gym.make_vec("AoI/TwoHop-v0", EPISODES, scenario=SCENARIO), None
    obs, info = envs.reset(seed=episode_seeds(EPISODES))
    while not info:
        actions, state = trial.policy.predict(obs, state)
        obs, *_, info = envs.step(actions)
    assert info["mean_age"].mean() == table_score(trial)
    with pytest.raises(InputError, match="brings its own wrappers"):
        evaluate(trial.policy, wrapped)


@pytest.mark.parametrize(("algorithm", "mode"), [(PPO, "argmax"), (PPO, "sampled"), (DQN, "sampled")])
def test_a_model_is_kept_with_its_normaliser_and_its_mode(tmp_path, algorithm, mode):
    keys = {"n_steps": 100, "batch_size": 100, "n_epochs": 3} if algorithm is PPO else {"buffer_size": 400}
    with new_trial(tmp_path, mode=mode) as trial:
        model = algorithm("MlpPolicy", VecNormalize(trial.make_sb3(4)), 0.02, seed=0, **keys).learn(400)
        trial.report(model)
    model.get_env().obs_rms.mean += 5
    fresh = algorithm("MlpPolicy", aoi_agents.SB3VecEnv(SCENARIO), seed=1, **keys)
    for policy in (trial.policy, aoi_agents.load(tmp_path, fresh)):
        assert evaluate(policy, SCENARIO, EPISODES).mean_age == table_score(trial)


def test_each_agent_of_a_team_keeps_its_own_weights(tmp_path):
    scenario = SCENARIO.model_copy(update={"control": "per-node"})
    with new_trial(tmp_path, scenario) as trial:
        trial.report({"source": Argmax(threshold_net(0.85)), "relay": Argmax(threshold_net(-1))})
    loaded = aoi_agents.load(tmp_path, {agent: Argmax(nn.Linear(4, 2)) for agent in scenario.agents})
    assert evaluate(loaded, scenario, EPISODES).mean_age == table_score(trial)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (None, r"aoi_agents\.Argmax\(net\)"),
        (Argmax(nn.Linear(4, 3)), "does not fit this network"),
        (nn.Linear(4, 2), "A policy returns actions"),
        (Stochastic(nn.Linear(4, 2), logits=True), "the one that was tested scored .* under Argmax"),
        (lambda obs: obs[:, 2] > 1, "to put the weights into"),
    ],
)
def test_loading_into_another_policy_is_refused(tmp_path, policy, message):
    with new_trial(tmp_path) as trial:
        trial.report(Argmax(threshold_net(0.95)))
    with pytest.raises(InputError, match=message):
        aoi_agents.load(tmp_path, policy)


class Patient(nn.Module):
    def __init__(self, is_tied_to_the_original=False):
        super().__init__()
        self.limit = nn.Parameter(torch.tensor(0.95), requires_grad=False)
        if is_tied_to_the_original:  # a copy's function would still read this object
            self.read_limit = lambda: self.limit

    def read_limit(self):
        return self.limit

    def forward(self, obs):
        return obs[:, 2] > self.read_limit()


def locked():
    net = Patient()
    net.lock = threading.Lock()
    return net


@pytest.mark.parametrize(
    ("net", "as_function", "tested", "limit"),
    [
        (Patient(), False, "best", 0.95),
        (Patient(), True, "best", 0.95),
        (locked(), False, "best", 0.95),
        (Patient(is_tied_to_the_original=True), False, "last", 3.05),
    ],
)
def test_the_label_says_which_checkpoint_was_tested(tmp_path, net, as_function, tested, limit):
    with new_trial(tmp_path) as trial:
        for steps, now in enumerate((0.95, 3.05)):
            net.limit.fill_(now)
            trial.report((lambda obs: net(torch.as_tensor(obs))) if as_function else net, steps=steps, validate=True)
    assert trial.results["training"]["tested"] == tested
    assert table_score(trial) == evaluate(lambda obs: obs[:, 2] > limit, SCENARIO, EPISODES).mean_age


def test_of_a_function_there_is_no_copy(tmp_path):
    saved = []
    with new_trial(tmp_path) as trial:
        for steps, limit in enumerate((3.05, 0.95, 2.05)):
            score = trial.report(lambda obs, limit=limit: obs[:, 2] > limit, steps=steps, validate=True)
            saved += [limit] * (score == trial.best_validation_cost)
    assert saved == [3.05, 0.95]
    for ask in (lambda: trial.policy, lambda: aoi_agents.load(tmp_path)):
        with pytest.raises(InputError, match=r"== trial\.best_validation_cost"):
            ask()


@pytest.mark.parametrize(
    ("place", "policy"),
    [
        ("run-fc3819e/module", Argmax(nn.Linear(4, 2))),
        ("run-fc3819e/sampled", Stochastic(nn.Linear(4, 2), logits=True)),
        ("policy-format-2/stacked", Argmax(nn.Linear(8, 2, bias=False))),
    ],
)
def test_stored_weights_of_each_format_give_their_runs_score(place, policy):
    stored = results(DATA / place)
    score = evaluate(aoi_agents.load(DATA / place, policy), SCENARIO, stored["episodes"])
    assert score.mean_age == pytest.approx(stored["policies"][Path(place).name]["mean_age"])


def test_format_1_lacks_its_normaliser_and_still_gives_its_weights():
    folder = DATA / "run-fc3819e" / "normalised"
    with pytest.raises(InputError, match=r"NormalizeObservation.*load_file"):
        aoi_agents.load(folder, Argmax(nn.Linear(4, 2)))
    assert load_file(folder / "policy.safetensors")["bias"].tolist() == pytest.approx([0, -2.1])


def test_a_damaged_file_is_named(tmp_path):
    folder = shutil.copytree(DATA / "run-fc3819e" / "module", tmp_path / "run")
    (folder / "policy.safetensors").write_bytes(b"cut")
    with pytest.raises(InputError, match=r"policy\.safetensors: the file is damaged"):
        aoi_agents.load(folder, Argmax(nn.Linear(4, 2)))
