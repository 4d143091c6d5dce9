"""The one object that checks, arg-maxes and samples actions, against Gymnasium's spaces and torch's distributions."""

import numpy as np
import pytest
import torch
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from aoi_gym import InputError
from aoi_gym.core.spaces import action_set

SPACES = [Discrete(2), Discrete(4, start=-1), MultiDiscrete([3, 3]), MultiDiscrete([2, 4, 1], start=[1, 0, -5])]
every_space = pytest.mark.parametrize("space", SPACES, ids=str)


def entries(space, logits):
    counts = np.atleast_1d(getattr(space, "nvec", None) if space.shape else space.n)
    return np.split(logits, counts.cumsum()[:-1], axis=1)


@every_space
def test_the_best_action_is_the_arg_max_of_each_entry(space):
    logits = np.random.default_rng(0).normal(size=(50, action_set(space).columns))
    expected = np.column_stack([each.argmax(axis=1) for each in entries(space, logits)]) + space.start
    np.testing.assert_array_equal(action_set(space).best(logits).reshape(50, -1), expected)


@every_space
def test_each_entry_is_drawn_from_its_own_softmax(space):
    actions, rng = action_set(space), np.random.default_rng(0)
    logits = rng.normal(size=(1, actions.columns))
    drawn = actions.drawn(actions.softmax(logits.repeat(40_000, axis=0)), rng.random) - space.start
    for own, column in zip(entries(space, logits), drawn.reshape(40_000, -1).T, strict=True):
        expected = torch.distributions.Categorical(logits=torch.tensor(own[0])).probs
        np.testing.assert_allclose(np.bincount(column) / 40_000, expected, atol=0.01)


@every_space
def test_an_action_passes_just_if_the_space_holds_it(space):
    actions = action_set(space)
    candidates = np.random.default_rng(0).integers(-1, 4, size=(300, *space.shape)) + space.start
    assert {space.contains(each) for each in candidates} == {True, False}
    for each in candidates:
        if space.contains(each):
            np.testing.assert_array_equal(actions.checked(each.astype(float), ()), each)
        else:
            with pytest.raises(InputError, match="outside the action space"):
                actions.checked(each, ())


@pytest.mark.parametrize(("action", "fault"), [(np.zeros((2, 2)), "wrong shape"), (np.full((2, 3), np.nan), "NaN")])
def test_a_box_refuses_what_is_no_action(action, fault):
    with pytest.raises(InputError, match=fault):
        action_set(Box(-1, 1, (3,))).checked(action, (2,))
