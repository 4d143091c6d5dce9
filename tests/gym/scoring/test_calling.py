"""How a policy is called. Each gets the score of a plain loop, or is refused with the line to write."""

import functools
import time

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.vec_env import DummyVecEnv
from torch import nn

from aoi_agents import Argmax, Greedy, Stochastic
from aoi_gym import Agent, AoIEnv, DataWarning, InputError, Scenario, SlottedNetwork, episode_seeds, evaluate, theory
from aoi_gym.core import progress
from tests.plain_loop import plain_ages
from tests.reference import within

pytestmark = pytest.mark.filterwarnings("error::aoi_gym.DataWarning")
SCENARIO = Scenario.from_id("AoI/TwoSource-v0")
SEEDS = episode_seeds(6)


def bare():
    return AoIEnv(SCENARIO)


def scores(obs, mask=None):
    """Wait, or send by weighted age."""
    ages = SCENARIO.view(torch.as_tensor(obs).float()).ages
    found = torch.cat([torch.full_like(ages[:, :1], 0.1), ages * torch.tensor([1.0, 3.0])], 1)
    return found if mask is None else found.masked_fill(~torch.as_tensor(mask), -1e4)


def masked(obs):
    return scores(obs, SCENARIO.view(torch.as_tensor(obs).float().numpy()).mask)


def best(obs):
    return masked(obs).argmax(1)


def by_hand(new_policy):
    def new_actor():
        policy = new_policy()
        return lambda obs: int(policy(obs[None])[0])

    return plain_ages(new_actor, bare, SEEDS).tolist()


def ages(policy, env=SCENARIO, **options):
    return evaluate(policy, env, SEEDS, **options).ages.tolist()


RIGHT = by_hand(lambda: best)


class Net(nn.Module):
    def __init__(self, function, dtype=torch.float32):
        super().__init__()
        self.function = function
        self.weight = nn.Parameter(torch.ones(1, dtype=dtype))
        self.drop = nn.Dropout()

    def forward(self, obs):
        assert not torch.is_grad_enabled()
        return self.function(self.drop(obs))

    def act(self, obs):
        return best(self.drop(torch.as_tensor(obs)))


class MaskedNet(nn.Module):
    def forward(self, obs, action_mask=None):
        return scores(obs, action_mask)


class MaskedModel:
    def __init__(self):
        self.drop = nn.Dropout()

    def predict(self, obs, action_mask=None, temperature=1.0):
        return scores(self.drop(torch.as_tensor(obs)), action_mask).argmax(1), None


class MaskedAgent(Agent):
    def act(self, obs, step, action_masks=None):
        return scores(obs, action_masks).argmax(1)


class NoisyUntilEval(nn.Module):
    is_noisy = True

    def train(self, mode=True):
        self.is_noisy = mode
        return super().train(mode)

    def forward(self, obs):
        return masked(obs) + torch.tensor([9.0, 0, 0]) * self.is_noisy


def edits_its_observations(obs):
    obs *= 2
    return best(obs / 2)


def answers_in_one_buffer(obs, buffer=np.zeros(99, int)):  # noqa: B008
    buffer[: len(obs)] = best(obs)
    return buffer[: len(obs)]


SOUND = {
    "a function": lambda obs: best(obs).numpy(),
    "a list": lambda obs: best(obs).tolist(),
    "a column with gradients": lambda obs: best(obs)[:, None].float().requires_grad_(),
    "it edits its observations": edits_its_observations,
    "it answers in one buffer": answers_in_one_buffer,
    "a partial": functools.partial(lambda scale, obs: best(scale * obs), 1),
    "deterministic": lambda obs, deterministic=False: best(obs) * deterministic,
    "a mask": lambda obs, *, action_masks: scores(obs, action_masks).argmax(1),
    "a module of actions": Net(best),
    "a module's method": Net(masked).act,
    "Argmax of a function": Argmax(masked),
    "Argmax of a module": Argmax(Net(masked)),
    "in 64 bits": Argmax(Net(masked, torch.float64)),
    "in 16 bits": Argmax(Net(lambda obs: masked(obs).bfloat16(), torch.bfloat16)),
    "a masked module": Argmax(MaskedNet()),
    "a module with a switch of its own": Argmax(nn.Sequential(NoisyUntilEval())),
    "a model": MaskedModel(),
    "an agent": MaskedAgent(),
    "sure probabilities": Stochastic(lambda obs, action_mask: torch.eye(3)[scores(obs, action_mask).argmax(1)]),
    "sure logits": Stochastic(lambda obs: 1e4 * torch.eye(3)[best(obs)], logits=True),
}


@pytest.mark.parametrize("batched", [True, False])
@pytest.mark.parametrize("name", SOUND)
def test_a_sound_policy_scores_as_in_a_plain_loop(name, batched):
    assert ages(SOUND[name], batched=batched) == RIGHT


def test_each_part_of_a_module_gets_its_mode_back():
    net = nn.Sequential(NoisyUntilEval(), nn.Dropout().eval(), nn.Dropout())
    ages(Argmax(net))
    assert [part.training for part in net.modules()] == [True, True, False, True]
    assert net[0].is_noisy


class Lstm(nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = nn.LSTMCell(8, 3)

    def forward(self, obs, state: tuple[torch.Tensor, torch.Tensor] | None = None):
        hidden, cell = self.cell(obs, state)
        return (20 * hidden).sin(), (hidden, cell)


SCRIPTED = pytest.param(
    lambda net: torch.jit.script(net),
    marks=pytest.mark.skipif(not hasattr(torch.jit, "script"), reason="this torch has no TorchScript"),
)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("prepare", [lambda net: net, SCRIPTED])
def test_a_state_is_handed_back(prepare):
    def new_policy():
        state = None

        def act(obs):
            nonlocal state
            logits, state = net(torch.as_tensor(obs), state)
            return logits.argmax(1)

        return act

    torch.manual_seed(0)
    net = Lstm()
    assert ages(Argmax(prepare(net))) == by_hand(new_policy)
    assert by_hand(new_policy) != by_hand(lambda: lambda obs: net(torch.as_tensor(obs))[0].argmax(1))


def test_a_state_begins_with_its_default_and_episode_start_is_true_once():
    def policy(obs, episode_start, state=7):
        seen.append((state, episode_start.tolist()))
        return best(obs), state + 1

    seen = []
    evaluate(policy, SCENARIO, 2)
    assert seen[:2] == [(7, [True, True]), (8, [False, False])]


class Learner(nn.Module):
    def train(self, epochs):
        raise AssertionError

    def forward(self, obs):
        return best(obs)


class Delegate:
    def predict(self, obs, **keywords):
        return scores(obs, keywords.get("action_masks")).argmax(1)


DROP = nn.Dropout()
REFUSED = {
    "a bare Q-network": (Net(masked), r"aoi_agents\.Argmax\(net\)"),
    "a bare softmax": (Net(lambda obs: masked(obs).softmax(1)), r"aoi_agents\.Stochastic\(net\)"),
    "a distribution": (Net(lambda obs: torch.distributions.Categorical(logits=masked(obs))), "logits=True"),
    "twin critics": (Argmax(Net(lambda obs: (masked(obs), masked(obs)))), "returns a tuple"),
    "actions and a value": (lambda obs: (best(obs), obs[:, 0]), r"lambda obs: net\(torch.as_tensor\(obs\)\)\[0\]"),
    "a state of another name": (lambda obs, hidden=None: (best(obs), obs), "`hidden`.*Call a memory `state`"),
    "a state that is a number": (lambda obs, count=0: (best(obs), count + 1), "take state=None"),
    "a state that is not returned": (lambda obs, state=None: best(obs), r"should return \(actions, state\)"),
    "the last action": (lambda obs, state=None, prev_action=None: (best(obs), state), "`prev_action`"),
    "a mask of another name": (lambda obs, mask=None: best(obs), "a mask `action_mask`"),
    "a required argument": (lambda obs, epsilon: best(obs), "`epsilon`"),
    "masks among keywords": (Delegate(), "action_masks=None"),
    "one observation": (lambda obs: 1 if obs[3] > 1 else 0, r"\[policy\(row\) for row in obs\]"),
    "too few columns": (Argmax(lambda obs: masked(obs)[:, 1:]), r"in the shape \(6, 3\)"),
    "NaN": (Argmax(lambda obs: masked(obs) * np.nan), "diverged"),
    "train() that trains": (Learner(), "does not take a `mode`"),
    "dropout that we cannot switch off": (lambda obs: best(DROP(torch.as_tensor(obs))), r"net\.eval\(\)"),
    "an error": (lambda obs: obs["observation"], r"(?s)line \d+: IndexError.*batch of 6.*OwnLoop.*Traceback"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_we_would_have_to_guess_is_refused(name):
    policy, line = REFUSED[name]
    with pytest.raises(InputError, match=line):
        ages(policy)


def test_a_function_for_one_observation_is_refused_also_where_the_batch_is_square():
    with pytest.raises(InputError):
        evaluate(lambda obs: obs[2] > 1, Scenario(horizon=6), 4)


def acting_in(space, action):
    return gym.wrappers.TransformAction(bare(), action, space)


def as_two_entries(obs):
    """Whether to send, and which source."""
    own = masked(obs)
    return torch.stack([own[:, 0], own[:, 1:].amax(1), own[:, 1], own[:, 2]], 1)


def keyed():
    space = Dict(obs=bare().observation_space, mask=Box(0, 1, (3,), bool))
    return gym.wrappers.TransformObservation(bare(), lambda obs: {"obs": obs, "mask": SCENARIO.view(obs).mask}, space)


@pytest.mark.parametrize(
    ("policy", "env"),
    [
        (Argmax(masked), acting_in(Discrete(3, start=5), lambda action: action - 5)),
        (Net(lambda obs: (masked(obs) / 100).tanh()), acting_in(Box(-1, 1, (3,)), np.argmax)),
        (Argmax(as_two_entries), acting_in(MultiDiscrete([2, 2]), lambda action: action[0] * (1 + action[1]))),
        (Argmax(lambda seen: scores(seen["obs"], seen["mask"])), keyed()),
    ],
)
def test_the_spaces_are_those_of_the_outermost_wrapper(policy, env):
    assert ages(policy, env) == RIGHT


def test_actions_are_checked_against_that_space():
    with pytest.raises(InputError, match=r"0, outside the action space; it should be in Discrete\(3, start=5\)"):
        ages(lambda obs: np.zeros(len(obs), int), acting_in(Discrete(3, start=5), lambda action: action % 3))


FIRST_ALONE = np.array([True, True, False])


class NarrowsInInfo(gym.Wrapper):
    def reset(self, **keywords):
        obs, info = self.env.reset(**keywords)
        return obs, info | {"action_mask": self.unwrapped.action_masks() & FIRST_ALONE}

    def step(self, action):
        *results, info = self.env.step(action)
        return *results, info | {"action_mask": self.unwrapped.action_masks() & FIRST_ALONE}


@pytest.mark.parametrize(
    "make",
    [
        lambda: ActionMasker(bare(), lambda env: env.action_masks() & FIRST_ALONE),
        lambda: NarrowsInInfo(bare()),
        lambda: gym.vector.SyncVectorEnv([lambda: NarrowsInInfo(bare())] * 2),
        lambda: DummyVecEnv([lambda: NarrowsInInfo(bare())] * 2),
    ],
)
def test_the_mask_is_that_of_the_outermost_wrapper(make):
    assert ages(Argmax(MaskedNet()), make()) == by_hand(lambda: lambda obs: masked(obs)[:, :2].argmax(1))


def test_maskable_ppo_never_reads_a_mask_from_info():
    model = MaskablePPO("MlpPolicy", bare(), seed=0)
    model.policy.action_net.bias.data[2] = 9
    assert ages(model, NarrowsInInfo(bare())) == ages(model)


def test_sampled_logits_score_as_their_exact_value():
    policy = Stochastic(Net(lambda obs: masked(obs) / 2), logits=True)
    score = evaluate(policy, SCENARIO.model_copy(update={"horizon": 5}), 2000)
    assert score.mode == "sampled"
    assert within(score, theory.expected_age(policy, score.scenario))


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_probabilities_in_16_bits_are_probabilities(dtype):
    coarse = evaluate(Stochastic(lambda obs: masked(obs).softmax(1).to(dtype)), SCENARIO, 300)
    assert coarse.mean_age == pytest.approx(evaluate(Stochastic(masked, logits=True), SCENARIO, 300).mean_age, abs=3e-3)


@pytest.mark.parametrize(
    ("policy", "deterministic", "note"),
    [
        (Argmax(masked), False, "the highest was played"),
        (best, True, "no effect"),
        (Greedy("AoI/TwoHop-v0"), True, "no effect"),
    ],
)
def test_a_mode_that_the_policy_cannot_follow_gets_a_note(policy, deterministic, note):
    with pytest.warns(DataWarning, match=note):
        evaluate(policy, getattr(policy, "scenario", SCENARIO), 2, deterministic=deterministic)


def test_a_policy_that_never_sends_gets_a_note_in_the_test_alone():
    with pytest.warns(DataWarning, match="no update through"):
        ages(lambda obs: np.zeros(len(obs)))
    assert evaluate(lambda obs: np.zeros(len(obs)), SCENARIO, 3, validation=True).notes == ()


def test_a_send_that_cannot_be_afforded_raises_no_alarm():
    task = SlottedNetwork.from_id("AoI/Fading-v0")
    assert evaluate(lambda obs: 2 * (task.view(obs).age > 3), task, 50).notes == ()


def test_the_reading_says_how_it_was_played():
    assert evaluate(Argmax(MaskedNet()), keyed().env, 2).reading == (
        "a torch module under Argmax, given the action masks; raw observations"
    )


def test_a_long_evaluation_shows_progress_on_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.001)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.001)

    def slow(obs):
        time.sleep(0.001)
        return best(obs)

    ages(slow)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    ages(slow)
    assert "Playing 6 episodes: 32%" in capsys.readouterr().err
