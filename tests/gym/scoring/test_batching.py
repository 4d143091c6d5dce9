"""The rules by which batching earns its place. Each score is held to a plain loop that shares no code with ours."""

import collections
import copy
import random
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from torch import nn

from aoi_agents import Trial
from aoi_gym import Agent, AoIEnv, InputError, Scenario, episode_seeds, evaluate
from aoi_gym.scoring.checking import checks
from tests.plain_loop import plain_ages

pytestmark = pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning", "ignore::DeprecationWarning")
SCENARIO = Scenario(horizon=30, capacity=3)
SEEDS = episode_seeds(12)


def bare():
    return AoIEnv(SCENARIO)


def patient(obs):
    return obs[..., 2] > 1.05


def logits(obs):
    return torch.stack([torch.full_like(obs[:, 2], 1.05), obs[:, 2]], 1)


def by_hand(make):
    """`make` gives a new policy of batches and its env, together."""
    made = []

    def new_env():
        made[:] = make()
        return made[1]

    return plain_ages(lambda: lambda obs: int(made[0](obs[None])[0]), new_env, SEEDS).tolist()


PATIENT = by_hand(lambda: (patient, bare()))


@pytest.fixture
def batches(monkeypatch):
    """Grows by the number of episodes whenever some are played in a batch."""
    sizes, play = [], checks.play_in_batches
    monkeypatch.setattr(
        checks,
        "play_in_batches",
        lambda policy, seeds, *rest, **more: sizes.append(len(seeds)) or play(policy, seeds, *rest, **more),
    )
    return sizes


def test_without_batching_there_is_the_plain_loop_and_nothing_else(tmp_path):
    def spy(obs):
        with (tmp_path / "sizes").open("a") as sizes:
            print(len(obs), file=sizes)
        return patient(obs)

    short = Scenario(horizon=2)
    evaluate(spy, short, 3, batched=False)
    assert (tmp_path / "sizes").read_text().split() == ["1"] * 3 * short.steps
    assert evaluate(patient, SCENARIO, SEEDS, batched=False).ages.tolist() == PATIENT


def test_a_config_can_ask_for_the_plain_loop(tmp_path):
    def policy(obs):
        if len(obs) == 12:
            (tmp_path / "batched").touch()
        return patient(obs)

    keys = {"validation": {"episodes": 3}, "test": {"episodes": 12, "batched": False}}
    with Trial(SCENARIO, total_steps=1, out=tmp_path, **keys) as trial:
        (env := trial.make()).reset()
        env.step(0)
        trial.report(policy)
    assert not (tmp_path / "batched").exists()
    stored = trial.results["policies"]["mine"]
    assert (stored["mean_age"], stored["reading"] in (tmp_path / "table.md").read_text()) == (np.mean(PATIENT), True)
    assert stored["reading"] == "a function; its output taken as actions; raw observations"


def test_a_fault_of_batching_late_in_the_episode_is_found():
    class Late(Agent):
        def act(self, obs, step):
            return patient(obs) & (step < 280 or len(obs) == 1)

    assert evaluate(Late(), SCENARIO, SEEDS).ages.tolist() == PATIENT


def test_a_batched_twin_of_a_wrapper_that_goes_wrong_late_is_found():
    def make():
        env = gym.wrappers.FlattenObservation(bare())
        env.observation = lambda obs: obs * (env.unwrapped.batch.steps_done() < 250)
        return patient, env

    assert evaluate(*make(), SEEDS).ages.tolist() == by_hand(make) != PATIENT


def test_a_tie_that_rounding_decides_once_does_not_cost_the_batch(batches):
    first = evaluate(patient, SCENARIO, SEEDS[:1]).ages
    ties = np.float32([[1, 1, 0, 0]])  # the first observation of every episode

    class Tied(Agent):
        def start(self, scenario, episode_seeds):
            self.rounds_up = (np.array(episode_seeds) == SEEDS[0]) & (len(episode_seeds) > 1)

        def act(self, obs, step):
            return patient(obs) | ((step == 0) & (obs[:, 0] + 1e-6 * self.rounds_up > ties[0, 0]))

    ages = evaluate(Tied(), SCENARIO, SEEDS).ages
    assert (ages[0] != first[0], ages[1:].tolist()) == (True, PATIENT[1:])


class Explores:
    """Its exploration decays with the frames that it has seen."""

    frames = 0

    def __call__(self, obs):
        self.frames += len(obs)
        return (np.random.random(len(obs)) < 0.5 - self.frames / 1e6) | patient(obs)


class Annealed(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("calls", torch.zeros(()))

    def forward(self, obs):
        self.calls += 1e-3
        return torch.bernoulli(torch.sigmoid(obs[:, 2] - self.calls))


def visits():
    counts = np.zeros(200_000)  # large enough to be kept outside the pickle

    def policy(obs):
        counts[0] += 1
        return patient(obs)

    return policy


@pytest.mark.parametrize("make", [Explores, Annealed, visits])
def test_a_policy_that_calls_change_gets_a_copy_for_each_episode(make, batches):
    score = evaluate(make(), SCENARIO, SEEDS)
    assert (batches, "memory that we were not told of" in score.notes[0]) == ([], True)
    assert score.ages.tolist() == evaluate(make(), SCENARIO, SEEDS, batched=False).ages.tolist()


def test_what_each_call_overwrites_is_no_memory(batches):
    class Logs:
        def __call__(self, obs):
            self.last_obs = obs
            return patient(obs)

    model = PPO("MlpPolicy", bare(), seed=0)
    notes = [evaluate(Logs(), SCENARIO, SEEDS).notes, evaluate(model, SCENARIO, SEEDS, deterministic=False).notes]
    assert (notes, batches.count(12)) == ([(), ()], 2)


def test_noise_is_independent_between_the_plain_loops_episodes():
    rich = Scenario(horizon=20, initial_energy=400)
    own = random.Random(0)
    for policy in (lambda obs: np.random.random(len(obs)) < 0.1, lambda obs: [own.random() < 0.1 for _ in obs]):
        assert len(set(evaluate(policy, rich, 5, batched=False).ages)) == 5


class Remembers(gym.ObservationWrapper):
    def __init__(self, env, store):
        super().__init__(env)
        self.store = store

    def observation(self, obs):
        self.store(obs)
        return 0 * obs


def through_a_dict():
    shared = {}
    return lambda obs: patient(shared["obs"])[None], Remembers(bare(), lambda obs: shared.update(obs=obs))


def through_a_deque():
    frames = collections.deque(maxlen=1)
    return lambda obs: patient(np.array(frames)), Remembers(bare(), frames.append)


def through_a_variable():
    last = None

    def store(obs):
        nonlocal last
        last = obs

    return lambda obs: patient(last)[None], Remembers(bare(), store)


def through_a_global():
    names = {"__name__": "__main__", "patient": patient}
    exec("def store(obs):\n    global last\n    last = obs\ndef policy(obs):\n    return patient(last)[None]", names)
    names["last"] = np.zeros(4)
    return names["policy"], Remembers(bare(), names["store"])


def through_the_wrappers_class():
    shared = {"obs": np.zeros(4)}

    class Writes(gym.ObservationWrapper):
        def observation(self, obs):
            shared["obs"] = obs
            return 0 * obs

    return lambda obs: patient(shared["obs"])[None], Writes(bare())


@pytest.mark.parametrize(
    "make", [through_a_dict, through_a_deque, through_a_variable, through_a_global, through_the_wrappers_class]
)
def test_what_a_policy_and_its_env_share_stays_shared(make):
    assert evaluate(*make(), SEEDS).ages.tolist() == PATIENT


def reads_mask(env):
    return lambda obs: patient(obs) & env.unwrapped.action_masks()[1]


def reads_clock(env):
    return lambda obs: patient(obs) & (env.get_wrapper_attr("episode_lengths") < 200)


def reads_from_a_class(env):
    class Policy:
        def __call__(self, obs):
            return patient(obs) & env.unwrapped.action_masks()[1]

    return Policy()


def plans_on_a_copy(env):
    return lambda obs: patient(obs) & (copy.deepcopy(env.unwrapped).step(0)[1] < 0)


@pytest.mark.parametrize("make", [reads_mask, reads_clock, reads_from_a_class, plans_on_a_copy])
def test_a_policy_that_reads_an_env_which_stands_still_is_told_so(make):
    short = Scenario(horizon=1)
    (env := gym.wrappers.RecordEpisodeStatistics(AoIEnv(short))).reset(seed=0)
    assert "from an env that is not being played" in " ".join(evaluate(make(env), short, 2).notes)
    assert (type(env), type(env.unwrapped)) == (gym.wrappers.RecordEpisodeStatistics, AoIEnv)


@pytest.mark.parametrize("make", [reads_mask, reads_clock])
def test_a_policy_may_read_the_env_that_is_played(make):
    def together():
        (env := gym.wrappers.RecordEpisodeStatistics(bare())).reset(seed=0)
        return make(env), env

    score = evaluate(*together(), SEEDS)
    assert (score.ages.tolist(), score.notes) == (by_hand(together), ())


def test_an_env_that_is_asked_only_for_its_scenario_is_not_read(batches):
    env = gym.make("AoI/TwoHop-v0", scenario=SCENARIO)
    for played in (SCENARIO, env):
        score = evaluate(lambda obs: env.unwrapped.scenario.view(obs).age > 1.05, played, SEEDS)
        assert (score.ages.tolist(), score.notes) == (PATIENT, ())
    assert batches == [12, 12]


def actor_critic(**defaults):
    (name, default), *_ = defaults.items()
    names = {"nn": nn, "logits": logits, "default": default}
    code = f"class Network(nn.Module):\n    def forward(self, obs, {name}=default):\n        assert {name} is default\n"
    exec(code + "        return logits(obs), -1 - obs[:, 2:3]", names)
    return names["Network"]()


@pytest.mark.parametrize("argument", [{"temperature": 1.0}, {"scale": 2}, {"mask": None}, {"action": None}], ids=str)
def test_a_second_output_is_no_memory_where_the_argument_is_something_else(argument):
    score = evaluate(actor_critic(**argument), SCENARIO, SEEDS)
    assert score.ages.tolist() == PATIENT
    assert ["`mask` got nothing" in note for note in score.notes] == [True] * ("mask" in argument)
    assert score.reading == "a torch module; its first output taken as logits and its second ignored; raw observations"


def test_a_traced_module_has_no_place_for_a_memory_and_other_tuples_are_refused():
    class Pair(nn.Module):
        def __init__(self, order):
            super().__init__()
            self.order = order

        def forward(self, obs):
            return tuple([logits(obs), obs[:, 2:3] + 0.5][at] for at in self.order)

    assert evaluate(torch.jit.trace(Pair([0, 1]), torch.zeros(1, 4)), SCENARIO, SEEDS).ages.tolist() == PATIENT
    for order in ([1, 0], [0, 1, 1]):
        with pytest.raises(InputError, match="returns a tuple"):
            evaluate(Pair(order), SCENARIO, SEEDS)


class Moments:
    def __init__(self):
        self.clear()

    def clear(self):
        self.mean, self.var, self.count = 0.0, 0.0, 0

    def update(self, value):
        self.count += 1
        self.mean += (value - self.mean) / self.count


class LessMeanAge(gym.ObservationWrapper):
    def __init__(self, env, clears):
        super().__init__(env)
        self.moments, self.clears = Moments(), clears

    def reset(self, **keywords):
        if self.clears:
            self.moments.clear()
        return super().reset(**keywords)

    def observation(self, obs):
        self.moments.update(obs[2])
        return obs - np.float32(self.moments.mean)


def test_a_statistic_is_frozen_unless_reset_clears_it_and_the_reading_says_which():
    class Recurrent(nn.Module):
        def forward(self, obs, hidden=None):
            return logits(obs), obs

    kept, cleared = (evaluate(Recurrent(), LessMeanAge(bare(), clears), SEEDS) for clears in (False, True))
    assert (
        kept.ages.tolist() == PATIENT != cleared.ages.tolist() == by_hand(lambda: (patient, LessMeanAge(bare(), True)))
    )
    start = "a torch module; its first output taken as logits and its second fed back as `hidden`; "
    assert cleared.reading == start + "observations through `LessMeanAge`"
    assert kept.reading == cleared.reading + "; `Moments` frozen"


@pytest.mark.parametrize("steps", [0, 5])
def test_a_model_on_a_normaliser_that_is_not_its_own_gets_a_warning(steps):
    with warnings.catch_warnings(action="ignore"):
        model = PPO("MlpPolicy", VecNormalize(DummyVecEnv([bare])), n_steps=64, n_epochs=1, seed=0).learn(64)
    (fresh := VecNormalize(DummyVecEnv([bare]))).reset()
    for _ in range(steps):
        fresh.step([0])
    assert "trained on" in " ".join(evaluate(model, fresh, 2).notes)
    assert evaluate(model, model.get_env(), 2).notes == ()


def test_validations_are_checked_until_one_has_told_something(monkeypatch):
    checked, check = [], checks.play_checked
    monkeypatch.setattr("aoi_gym.scoring.evaluation.play_checked", lambda *each: checked.append(1) or check(*each))
    counts = []
    with Trial(SCENARIO, total_steps=1, test=False, validation={"episodes": 3}) as trial:
        (env := trial.make()).reset()
        env.step(0)
        for wait in (99, 99, 1, 2):
            trial.report(lambda obs, wait=wait: obs[:, 2] > wait, validate=True)
            counts.append(len(checked))
    assert counts == [1, 2, 3, 3]
