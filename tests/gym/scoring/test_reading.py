"""What a policy is handed, and what its output means: the spaces, the masks, faithful copies, and symptoms."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Dict, Discrete, MultiDiscrete
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper
from torch import nn

from aoi_agents import SB3VecEnv, Stochastic
from aoi_gym import Agent, AoIEnv, InputError, Scenario, episode_seeds, evaluate
from tests.plain_loop import plain_ages

pytestmark = pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning")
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


def by_hand(act):
    return plain_ages(lambda: lambda obs: int(act(obs[None])[0]), bare, SEEDS).tolist()


RIGHT = by_hand(lambda obs: masked(obs).argmax(1))
WITHOUT_THE_SECOND = by_hand(lambda obs: masked(obs)[:, :2].argmax(1))


def check(policy, env=SCENARIO, expected=RIGHT, **options):
    score = evaluate(policy, env, SEEDS, **options)
    assert score.ages.tolist() == expected
    assert score.notes == ()


def note_of(policy, env=SCENARIO, **options):
    (note,) = evaluate(policy, env, SEEDS, **options).notes
    assert "aoi_gym.OwnLoop" in note
    return note


class Net(nn.Module):
    def __init__(self, function, dtype=torch.float32):
        super().__init__()
        self.function, self.weight = function, nn.Parameter(torch.ones(1, dtype=dtype))

    def forward(self, obs):
        return self.function(obs)


def acting_in(space, action):
    return gym.wrappers.TransformAction(bare(), action, space)


def as_two_entries(obs):
    """Whether to send, and which source."""
    own = masked(obs)
    return torch.stack([own[:, 0], own[:, 1:].amax(1), own[:, 1], own[:, 2]], 1)


@pytest.mark.parametrize(
    ("space", "action", "output"),
    [
        (Discrete(3, start=5), lambda action: action - 5, masked),
        (Box(-1, 1, (3,)), np.argmax, lambda obs: (masked(obs) / 100).tanh()),
        (MultiDiscrete([2, 2]), lambda action: action[0] * (1 + action[1]), as_two_entries),
        (
            MultiDiscrete([2, 2]),
            lambda action: action[0] * (1 + action[1]),
            lambda obs: as_two_entries(obs).view(-1, 2, 2),
        ),
    ],
)
def test_the_outermost_space_says_what_an_output_means(space, action, output):
    check(Net(output), acting_in(space, action))


def test_actions_are_checked_against_the_outermost_space():
    with pytest.raises(
        InputError, match=r"0, outside the action space; it should be in Discrete\(3, start=5\).*OwnLoop"
    ):
        evaluate(lambda obs: np.zeros(len(obs), int), acting_in(Discrete(3, start=5), lambda action: action % 3), 2)
    assert "outside Box" in note_of(Net(masked), acting_in(Box(-1, 1, (3,)), np.argmax))
    assert "outside MultiBinary" in note_of(Net(masked), acting_in(gym.spaces.MultiBinary(3), np.argmax))


def test_a_model_must_fit_the_action_space_and_may_meet_other_sizes():
    model = PPO("MlpPolicy", acting_in(Discrete(2), lambda action: action + 1), seed=0)
    with pytest.raises(InputError, match=r"model's action space is Discrete\(2\), but this env's is Discrete\(3\)"):
        evaluate(model, SCENARIO, 2)
    model = PPO("MlpPolicy", bare(), seed=0)
    assert len(evaluate(model, SCENARIO.model_copy(update={"horizon": 10, "capacity": 8}), 2).ages) == 2


def test_a_tuple_is_refused_without_a_guess_at_its_parts():
    with pytest.raises(InputError, match="returns a tuple") as refusal:
        evaluate(Net(lambda obs: (masked(obs).argmax(1), obs[:, :1], obs[:, 0])), SCENARIO, 2)
    assert "argmax" not in str(refusal.value)


def keyed():
    space = Dict(obs=bare().observation_space, mask=Box(0, 1, (3,), bool))
    return gym.wrappers.TransformObservation(bare(), lambda obs: {"obs": obs, "mask": SCENARIO.view(obs).mask}, space)


def surely(obs):
    return nn.functional.one_hot(masked(obs).argmax(1), 3)


@pytest.mark.parametrize(
    ("policy", "env"),
    [
        (Net(lambda obs: masked(obs).bfloat16(), torch.bfloat16), SCENARIO),
        (Net(lambda seen: scores(seen["obs"]).masked_fill(~seen["mask"], -1e4)), keyed()),
        (Stochastic(lambda seen: surely(seen["obs"])), keyed()),
        (Stochastic(lambda obs: surely(obs).flip(1)), acting_in(Discrete(3, start=-2), lambda action: -action)),
    ],
)
def test_other_types_and_containers(policy, env):
    check(policy, env)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_probabilities_in_16_bits_are_probabilities(dtype):
    coarse, fine = (Net(lambda obs, own=own: masked(obs).softmax(1).to(own).float()) for own in (dtype, torch.float32))
    expected = evaluate(fine, SCENARIO, 300, deterministic=False)
    for score in (evaluate(coarse, SCENARIO, 300, deterministic=False), evaluate(Stochastic(coarse), SCENARIO, 300)):
        assert score.mean_age == pytest.approx(expected.mean_age, abs=0.003)


def test_probabilities_that_a_mask_has_cut_get_a_note():
    cut = Net(lambda obs: scores(obs).softmax(1) * (masked(obs) > -1))
    assert "do not add up to 1" in evaluate(cut, SCENARIO, SEEDS, deterministic=False).notes[0]


class MaskedNet(nn.Module):
    def forward(self, obs, action_mask=None):
        return scores(obs, action_mask)


class MaskedModel:
    def predict(self, obs, state=None, action_mask=None):
        return scores(obs, action_mask).argmax(1), None


class MaskedAgent(Agent):
    def act(self, obs, step, action_masks=None):
        return scores(obs, action_masks).argmax(1)


MASKED = {
    "function": lambda obs, action_masks=None: scores(obs, action_masks).argmax(1),
    "keyword": lambda obs, *, action_mask: scores(obs, action_mask).argmax(1),
    "module": MaskedNet(),
    "model": MaskedModel(),
    "bound predict": MaskedModel().predict,
    "agent": MaskedAgent(),
    "stochastic": Stochastic(lambda obs, action_mask: torch.eye(3)[scores(obs, action_mask).argmax(1)]),
}
FIRST_ALONE = np.array([True, True, False])


@pytest.mark.parametrize("kind", MASKED)
def test_an_argument_for_the_action_mask_gets_it(kind):
    check(MASKED[kind])


class NarrowsByEnvMethod(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()

    def env_method(self, name, *arguments, **keywords):
        return [mask & FIRST_ALONE for mask in self.venv.env_method(name, *arguments, **keywords)]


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
        lambda: NarrowsByEnvMethod(SB3VecEnv(SCENARIO, 2)),
        lambda: NarrowsInInfo(bare()),
        lambda: gym.vector.SyncVectorEnv([lambda: NarrowsInInfo(bare())] * 2),
        lambda: DummyVecEnv([lambda: NarrowsInInfo(bare())] * 2),
    ],
)
def test_the_mask_is_that_of_the_outermost_wrapper(make):
    check(MASKED["module"], make(), WITHOUT_THE_SECOND)


def test_maskable_ppo_never_reads_info_and_two_masks_get_a_note():
    model = MaskablePPO("MlpPolicy", bare(), seed=0)
    check(model, NarrowsInInfo(bare()), evaluate(model, SCENARIO, SEEDS).ages.tolist())
    assert "differ" in note_of(
        MASKED["module"], ActionMasker(NarrowsInInfo(bare()), lambda env: env.unwrapped.action_masks())
    )


def test_a_mask_that_we_cannot_be_sure_of_is_not_passed_and_the_score_says_so():
    assert "`valid_mask` got nothing" in note_of(lambda obs, valid_mask=None: masked(obs).argmax(1))

    class Delegate:
        def predict(self, obs, **keywords):
            return MASKED["function"](obs, keywords.get("action_masks"))

    assert "give it an argument `action_mask`" in note_of(Delegate())


def tensor_view(rows):
    buffer = torch.zeros(rows, 8)
    return buffer, buffer[:, :]


def array_view(rows):
    buffer = np.zeros((rows, 16), np.float32)
    return buffer[::-1, ::2], buffer[::-1][:, ::2]


def tensor_of_array(rows):
    return (buffer := np.zeros((rows, 8), np.float32)), torch.from_numpy(buffer)


def array_of_parameter(rows):
    return (weights := nn.Parameter(torch.zeros(rows, 8))).detach().numpy(), weights


@pytest.mark.parametrize("rows", [100, 50_000])
@pytest.mark.parametrize("make", [tensor_view, array_view, tensor_of_array, array_of_parameter, None])
def test_what_shares_memory_does_so_in_the_copy(make, rows, monkeypatch):
    if make is None:  # as on a GPU, where a tensor has no address of ours
        monkeypatch.setattr("aoi_gym.scoring.copying.views.span_of", lambda thing: None)
        make = tensor_view
    written, read = make(rows)

    def policy(obs):
        written[: len(obs)] = torch.as_tensor(obs) if torch.is_tensor(written) else obs
        own = read[: len(obs)].detach() if torch.is_tensor(read) else read[: len(obs)].copy()
        return masked(own).argmax(1)

    check(policy)
    assert not written.any()


def test_an_array_that_shows_a_bytearray_gets_a_note():
    raw = bytearray(32)
    shown = np.frombuffer(raw, np.float32)
    assert "our copy of it cannot" in note_of(lambda obs: masked(obs + len(raw) * shown).argmax(1))


def test_a_policy_may_read_a_view_of_a_wrappers_buffer():
    class Writes(gym.ObservationWrapper):
        def observation(self, obs):
            self.last[:] = obs
            return 0 * obs

    env = Writes(bare())
    env.last = np.zeros(8, np.float32)
    view = torch.from_numpy(env.last)[None]
    assert evaluate(lambda obs: masked(view).argmax(1), env, SEEDS).ages.tolist() == RIGHT


def test_a_large_array_that_a_wrapper_changes_gets_a_note():
    class Adds(gym.ObservationWrapper):
        def observation(self, obs):
            self.visits[0] += 1
            return obs + np.float32(self.visits[0] / 1e3)

    env = Adds(bare())
    env.visits = np.zeros(200_000)
    assert "array of over 1 MB" in note_of(lambda obs: scores(obs).argmax(1) * 0 + (obs[:, 0] > 1), env)


def test_a_part_that_cannot_be_copied_gets_a_note_if_it_changes():
    class Counts:
        calls = np.zeros(1)
        limits = np.ones(3)

        def __call__(self, obs):
            self.calls += 1
            return masked(obs).argmax(1)

    class Reads(Counts):
        def __call__(self, obs):
            return (masked(obs) * torch.as_tensor(self.limits)).argmax(1)

    def counter():
        count = 0
        while True:
            yield (count := count + 1)

    ticks = counter()
    assert "changes something as it plays" in " ".join(evaluate(Counts(), SCENARIO, SEEDS).notes)
    assert "changes something as it plays" in note_of(lambda obs: next(ticks) and masked(obs).argmax(1))
    check(Reads())
    coins = random.SystemRandom()
    assert "will not repeat" in note_of(lambda obs: masked(obs).argmax(1).numpy() * [coins.randrange(2) for _ in obs])


class NoisyByTrain(nn.Module):
    is_noisy = True

    def train(self, mode=True):
        self.is_noisy = mode
        return super().train(mode)

    def forward(self, obs):
        return masked(obs) + torch.tensor([9.0, 0, 0]) * self.is_noisy


class NoisyByEval(NoisyByTrain):
    def train(self):
        self.is_noisy = True

    def eval(self):
        self.is_noisy = False


class Merges(nn.Module):
    """As LoRA does, it adds to its large weights when it leaves training."""

    def __init__(self):
        super().__init__()
        self.weights = nn.Parameter(torch.zeros(300_000))

    def train(self, mode=True):
        self.weights.data += int(self.training) - int(mode)
        return super().train(mode)

    def forward(self, obs):
        return masked(obs) + torch.tensor([9.0, 0, 0]) * (self.weights[0] != 1)


@pytest.mark.parametrize("kind", [NoisyByTrain, NoisyByEval, Merges])
def test_a_networks_own_switch_is_used_and_the_original_stays_in_training(kind):
    network = nn.Sequential(kind())

    class Uncopied:
        def __call__(self, obs):
            return network(torch.as_tensor(obs)).argmax(1)

    before = network(torch.ones(1, 8))
    check(network)
    check(Uncopied())
    assert torch.equal(network(torch.ones(1, 8)), before)
    assert network[0].training


def test_symptoms_get_a_note_in_the_test_alone():
    def stubborn(obs):
        return np.ones(len(obs))

    def silent(obs):
        return np.zeros(len(obs))

    assert "no update through" in note_of(silent)
    assert "kept choosing one that could not" in note_of(stubborn)
    assert evaluate(silent, SCENARIO, 3, validation=True).notes == ()
    assert evaluate(lambda obs: np.random.randint(3, size=len(obs)), SCENARIO, 50).notes == ()
