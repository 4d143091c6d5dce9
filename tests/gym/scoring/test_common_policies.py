"""Policies and wrappers as people write them. Each case returns our score, and the right one by another way."""

import contextlib
import copy
import io
import tempfile

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN

import aoi_agents
import aoi_gym
from aoi_gym.scoring import evaluation
from aoi_gym.scoring.playing.evaluation_env import EvaluationEnv
from tests.plain_loop import plain_ages

ID = "AoI/TwoHopSmallBattery-v0"
ONE = aoi_gym.Scenario.from_id(ID, horizon=20)
TWO = aoi_gym.Scenario.from_id("AoI/TwoAgentSmallBattery-v0", horizon=20)
EPISODES = 50


def score(policy, env=ONE, **options):
    return aoi_gym.evaluate(policy, env, EPISODES, **options).mean_age


def plain_loop(act, env):
    return plain_ages(lambda: lambda obs: int(act(obs)), lambda: env, aoi_gym.episode_seeds(EPISODES)).mean()


def score_of_trial(learn):
    with tempfile.TemporaryDirectory() as out, contextlib.redirect_stdout(io.StringIO()):
        with aoi_agents.Trial(ONE, total_steps=8, out=f"{out}/run", test={"episodes": EPISODES}) as trial:
            envs = trial.make_vec(8)
            envs.reset()
            learn(trial, lambda: envs.step(np.zeros(8, int)))
        return trial.results["policies"]["mine"]["mean_age"]


def patient(obs):
    return ONE.view(obs).age > 1.05


def every_twelfth(count):
    return torch.stack([count % 12, torch.full_like(count, 0.5)], 1)


class Counting(torch.nn.Module):
    """Keeps its memory to itself, as many hand-written recurrent networks do."""

    count = None

    def forward(self, obs):
        is_new = self.count is None or len(self.count) != len(obs)
        self.count = torch.ones(len(obs)) if is_new else self.count + 1
        return every_twelfth(self.count)


class Dropping(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.drop = torch.nn.Dropout(0.5)

    def forward(self, obs):
        return self.drop(obs)[:, 2] > 1.05


def a_state_that_has_another_name():
    class Model:
        def predict(self, obs, hidden=None):
            count = torch.ones(len(obs)) if hidden is None else hidden + 1
            return every_twelfth(count).argmax(1), count

    return score(Model()), score(Counting())


def a_module_that_returns_its_state():
    class Network(torch.nn.Module):
        def forward(self, obs, count=None):
            count = torch.ones(len(obs)) if count is None else count + 1
            return every_twelfth(count), count

    return score(Network()), score(Counting())


def a_memory_from_the_last_call():
    network = Counting()
    first = score(network)
    return score(network), first


def one_memory_for_two_nodes():
    return score(Counting(), TWO), score({"source": Counting(), "relay": Counting()}, TWO)


def a_report_that_overwrites_the_learners_memory():
    network = Counting()
    network(torch.zeros(8, 4))
    score_of_trial(lambda trial, step: (step(), trial.report(network)))
    return network.count[0].item(), 1.0


def rows_read_as_a_sequence():
    """As a bare nn.GRU reads obs[n, k]. The mistake is the user's, and deserves a warning."""

    def policy(obs):
        return np.cumsum(ONE.view(obs).age) / np.arange(1, len(obs) + 1) > 1.05

    return score(policy), score(patient)


def dropout_behind_predict():
    class Model(Dropping):
        def predict(self, obs):
            return self(torch.as_tensor(obs))

    return score(Model()), score(patient)


def dropout_in_a_script():
    return score(torch.jit.script(Dropping())), score(patient)


def dropout_inside_a_function():
    network = Dropping()
    return score(lambda obs: network(torch.as_tensor(obs))), score(patient)


def probabilities_taken_for_logits():
    class Network(torch.nn.Module):
        def forward(self, obs):
            sends = patient(obs).float()
            return torch.stack([1 - sends, sends], 1)

    return score(Network(), deterministic=False), score(patient)


def the_best_module_is_the_last():
    class Network(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.wait = torch.nn.Parameter(torch.tensor(1.05))
            self.head = lambda obs: obs[:, 2] > self.wait

        def forward(self, obs):
            return self.head(obs)

    def learn(trial, step):
        network = Network()
        trial.report(network)
        step()
        network.wait.data.fill_(6.0)
        trial.report(network)

    return score_of_trial(learn), score(patient)


def collect_and_then_fit():
    def learn(trial, step):
        step()
        for wait in (9.0, 4.0, 1.05):
            trial.report(lambda obs, wait=wait: ONE.view(obs).age > wait)

    return score_of_trial(learn), score(patient)


def a_built_in_agent_skips_an_action_wrapper():
    class Mute(gym.ActionWrapper):
        def action(self, action):
            return 0

    return score(aoi_agents.BestEffort(ONE), Mute(gym.make(ID, horizon=20))), 10.0


def the_users_action_mask():
    env = ActionMasker(
        gym.make(ID, horizon=20), lambda env: np.array([True, patient(env.unwrapped.batch.observe()[0])])
    )
    model = MaskablePPO("MlpPolicy", env, seed=0)
    model.policy.action_net.bias.data[1] = 9
    return score(model, env), plain_loop(
        lambda obs: model.predict(obs, action_masks=env.action_masks(), deterministic=True)[0], env
    )


def a_wrapper_that_reads_the_env_beneath():
    inner = gym.wrappers.RecordEpisodeStatistics(gym.make(ID, horizon=20))
    env = gym.wrappers.TransformObservation(
        inner, lambda obs: np.float32([inner.episode_lengths]), gym.spaces.Box(0, np.inf, (1,))
    )
    return score(lambda obs: obs[:, 0] % 12 == 11, env), plain_loop(lambda obs: obs[0] % 12 == 11, env)


def a_wrapper_with_its_own_generator():
    """Every episode gets the same noise, so the interval is too narrow. Compared: the number of distinct scores."""

    class Flaky(gym.ActionWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.rng = np.random.default_rng(0)

        def action(self, action):
            return action * (self.rng.random() < 0.1)

    env = Flaky(gym.make(ID, horizon=20, capacity=None, initial_energy=200))
    return len(set(aoi_gym.evaluate(lambda obs: np.ones(len(obs), int), env, 5).ages)), 5


def one_coin_for_all_episodes():
    """DQN explores in all rows of a batch or in none. Compared: the spread of the mean over the one claimed."""
    model = DQN("MlpPolicy", gym.make(ID, horizon=20), buffer_size=10, policy_kwargs={"net_arch": []})
    model.exploration_rate = 0.1
    layer = model.q_net.q_net[0]
    layer.weight.data[:] = torch.tensor([[0, 0, 0, 0], [0, 0, 1, 0]])
    layer.bias.data[:] = torch.tensor([1.35, 0])
    player = evaluation.player_for(model, EvaluationEnv.of(ONE), deterministic=False)
    runs, verdict = [], None  # the first run is checked, and the others are played as the checks decide
    for seed in range(40):
        run, _, verdict = evaluation.score(player, aoi_gym.episode_seeds(200, seed), False, verdict=verdict)
        runs.append(run)
    return round(np.std([run.mean_age for run in runs], ddof=1) / (runs[0].ages.std() / 200**0.5)), 1


def copies_of_a_trials_env():
    """Compared: the number of distinct first episodes."""
    distinct = set()

    def learn(trial, step):
        env = trial.make()
        for twin in [copy.deepcopy(env) for _ in range(3)]:
            twin.reset()
            distinct.add(sum(twin.step(1)[1] for _ in range(150)))
        step()
        trial.report(patient)

    score_of_trial(learn)
    return len(distinct), 3


@pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(
    "case",
    [
        a_state_that_has_another_name,
        a_module_that_returns_its_state,
        a_memory_from_the_last_call,
        one_memory_for_two_nodes,
        a_report_that_overwrites_the_learners_memory,
        rows_read_as_a_sequence,
        dropout_behind_predict,
        dropout_in_a_script,
        dropout_inside_a_function,
        probabilities_taken_for_logits,
        the_best_module_is_the_last,
        collect_and_then_fit,
        a_built_in_agent_skips_an_action_wrapper,
        the_users_action_mask,
        a_wrapper_that_reads_the_env_beneath,
        a_wrapper_with_its_own_generator,
        one_coin_for_all_episodes,
        copies_of_a_trials_env,
    ],
)
def test_the_score_is_right(case):
    found, right = case()
    assert found == pytest.approx(right)
