"""Policies and wrappers with side effects, or a memory in an odd place. Each gets the plain loop's score."""

import functools
import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

from aoi_gym import evaluate
from tests.gym.scoring.test_batching import SEEDS, bare, by_hand, logits, patient

pytestmark = pytest.mark.filterwarnings("ignore::aoi_gym.DataWarning")


def counter_in_an_iterator():
    calls = itertools.count()
    return lambda obs: obs[:, 2] > (1.05 if next(calls) < 250 else 2.5), bare()


def memory_in_a_default_argument():
    def policy(obs, *, seen=[]):  # noqa: B006
        seen.append(1)
        return obs[:, 2] > 0.5 + len(seen) / 200

    return policy, bare()


def memory_in_a_partial():
    def policy(largest, obs):
        largest[0] = max(largest[0], obs[:, 2].max())
        return obs[:, 2] > 0.6 + 0.2 * largest[0]

    return functools.partial(policy, [0.0]), bare()


def rows_mixed_when_a_battery_is_full():
    return lambda obs: obs[:, 2] > (0.55 if (obs[:, :2] == 3).all(axis=1).any() else 1.05), bare()


def threshold_by_the_size_of_the_batch():
    return lambda obs: obs[:, 2] > 0.55 + 0.5 / len(obs), bare()


def answers_in_a_reused_buffer():
    buffer = np.zeros(4096, int)

    def policy(obs):
        buffer[: len(obs)] = patient(obs)
        return buffer[: len(obs)]

    return policy, bare()


def edits_its_observations():
    def policy(obs):
        obs -= 1.05
        return obs[:, 2] > 0

    return policy, bare()


class Smoothing(nn.Module):
    def __init__(self):
        super().__init__()
        self.register_buffer("level", torch.zeros(()))

    def forward(self, obs):
        self.level.lerp_(obs[:, 0].mean(), 0.01)
        return logits(obs + self.level * 0.3)


def memory_in_a_buffer():
    return Smoothing(), bare()


class Cooldown(gym.ActionWrapper):
    def reset(self, **options):
        self.rest = 0
        return super().reset(**options)

    def action(self, action):
        is_allowed = action and self.rest <= 0
        self.rest = 14 if is_allowed else self.rest - 1
        return int(is_allowed)


def wrapper_that_overrides_actions():
    return patient, Cooldown(bare())


def policy_that_feeds_its_wrapper():
    shift = np.zeros(4, np.float32)

    def policy(obs):
        shift[2] += 0.002
        return patient(obs)

    return policy, gym.wrappers.TransformObservation(bare(), lambda obs: obs + shift, None)


@pytest.mark.parametrize(
    "make",
    [
        counter_in_an_iterator,
        memory_in_a_default_argument,
        memory_in_a_partial,
        rows_mixed_when_a_battery_is_full,
        threshold_by_the_size_of_the_batch,
        answers_in_a_reused_buffer,
        edits_its_observations,
        memory_in_a_buffer,
        wrapper_that_overrides_actions,
        policy_that_feeds_its_wrapper,
    ],
)
def test_the_score_is_the_plain_loops(make):
    def as_function():
        policy, env = make()
        return (lambda obs: policy(torch.as_tensor(obs)).argmax(1)) if isinstance(policy, nn.Module) else policy, env

    assert evaluate(*make(), episodes=SEEDS).ages.tolist() == by_hand(as_function)
