"""The compiled step does what the model says."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from aoi_gym import SlottedNetwork
from aoi_gym.core.batch import Batch
from tests.gym.slotted.networks import random_network, spells


def word(key, number):
    """SplitMix64."""
    mixed = (key + 0x9E3779B97F4A7C15 * (number + 1)) % 2**64
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB % 2**64
    return mixed ^ mixed >> 31


def uniforms(key, number):
    return [half / 2**32 for half in divmod(word(key, number), 2**32)]


def drawn(probabilities, uniform):
    return int((np.cumsum(probabilities)[:-1] <= uniform).sum())


def cost_of(network, age):
    cost = network.plain_fields()["cost"] or {"kind": "power", "exponent": 1}
    if cost["kind"] == "violation":
        return age > cost["limit"]
    return age ** cost["exponent"] if cost["kind"] == "power" else 1 - math.exp(-age / cost["scale"])


def plain_episode(network, seed, actions):
    """Yield each step's batteries, ages, conditions and reward, by the five rules of docs/slotted.md."""
    key = int(np.random.SeedSequence(seed, spawn_key=(0, 0)).generate_state(1, np.uint64)[0])
    kinds = list(itertools.islice(itertools.cycle(network.kinds), network.sources))
    batteries, ages = [kind.initial_energy for kind in kinds], [0] * len(kinds)
    laws = [np.linalg.matrix_power(np.array(kind.transitions), 2**20)[0] for kind in kinds]
    conditions = [drawn(law, uniforms(word(key, 0), k)[0]) for k, law in enumerate(laws)]
    for step, action in enumerate(actions, 1):
        luck = word(key, step)
        senders = [k for k, own in enumerate(action) if own and batteries[k] >= network.powers[own - 1]]
        collide = network.overload == "collide" and len(senders) > network.channels
        free = 0 if collide else network.channels
        for turn, k in enumerate(senders):
            batteries[k] -= network.powers[action[k] - 1]
            for_channel, for_erasure = uniforms(luck, 2 * k + 1)
            if for_channel < free / (len(senders) - turn):
                free -= 1
                if for_erasure < 1 - kinds[k].erasure[conditions[k]][action[k] - 1]:
                    ages[k] = 0
        ages = [min(age + 1, network.max_age or math.inf) for age in ages]
        cost = np.average([cost_of(network, age) for age in ages], weights=[kind.weight for kind in kinds])
        for k, kind in enumerate(kinds):
            for_harvest, for_move = uniforms(luck, 2 * k)
            rate = kind.rate[conditions[k]]
            law = [1 - rate, rate] if network.harvest == "bernoulli" else stats.poisson.pmf(range(30), rate)
            batteries[k] = min(batteries[k] + drawn(law, for_harvest), kind.capacity)
            conditions[k] = drawn(kind.transitions[conditions[k]], for_move)
        yield batteries, ages, conditions, -cost


@pytest.mark.parametrize("seed", range(40))
def test_the_kernel_follows_the_plain_step(seed):
    rng = np.random.default_rng(seed)
    network = random_network(rng, 7, horizon=20)
    actions = rng.integers(network.actions.width, size=(20, 2, network.sources))
    batch, total = Batch(network, 2), 0
    batch.start_all([99, seed])
    for step, (taken, plain) in enumerate(zip(actions, plain_episode(network, seed, actions[:, 1]), strict=True), 1):
        obs, rewards, ended = batch.step(taken)
        seen = network.view(obs[1])
        assert [seen.battery.tolist(), seen.age.tolist(), seen.condition.tolist()] == list(plain[:3])
        assert rewards[1] == pytest.approx(plain[3])
        assert network.observation_space.contains(obs[1])
        assert ended == 2 * (step == 20)
        total -= rewards[1]
    assert batch.mean_costs()[1] == pytest.approx(total / 20)


def test_a_row_shows_what_holds_for_its_source_in_its_condition():
    faded = {
        "weight": 3,
        "capacity": 5,
        "rate": [0.6, 0],
        "transitions": spells(2, 4),
        "erasure": [[0.1, 0], [0.9, 0.3]],
    }
    network = SlottedNetwork(kinds=[{"rate": 0.5}, faded], powers=[1, 2], horizon=9)
    rows = np.unique(Batch(network, 50).start_all(range(50)).reshape(100, -1), axis=0)
    expected = [
        [1, 0, 0, 9, 0.5, 4, 0.5, 0.5, 1, 0, 0],
        [1, 0, 0, 9, 1.5, 5, 0.2, 0.6, 0.5, 0.1, 0],
        [1, 0, 1, 9, 1.5, 5, 0.2, 0, 0.75, 0.9, 0.3],
    ]
    np.testing.assert_allclose(rows, expected, rtol=1e-6)
    assert network.view(rows).mask.tolist() == [[True, True, False]] * 3


def test_every_choice_of_the_senders_is_carried_as_often():
    network = SlottedNetwork(kinds=[{}], sources=5, channels=2, powers=[0], horizon=2)
    batch = Batch(network, 20_000)
    batch.start_all(range(20_000))
    batch.step(np.zeros((20_000, 5), int))
    carried = network.view(batch.step(np.ones((20_000, 5), int))[0]).age == 1
    choices, counts = np.unique(carried, axis=0, return_counts=True)
    assert choices.sum(axis=1).tolist() == [2] * 10
    assert stats.chisquare(counts).pvalue > 1e-3


def test_a_sources_luck_does_not_depend_on_the_other_sources_or_the_horizon():
    few, many = (
        SlottedNetwork.from_id("AoI/ManyFading-v0", sources=count, channels=count, horizon=10 * count)
        for count in (4, 9)
    )
    batches = [Batch(network, 1) for network in (few, many)]
    for batch in batches:
        batch.start_all([5])
    for _ in range(40):
        one, other = (batch.step(np.ones((1, batch.scenario.sources), int))[0][0, :4, :3] for batch in batches)
        np.testing.assert_array_equal(one, other)


def test_memory_does_not_grow_with_the_horizon():
    def size(horizon):
        simulator = Batch(SlottedNetwork.from_id("AoI/ManyBursty-v0", horizon=horizon), 4).simulator
        return sum(getattr(each, "nbytes", 0) for each in [*vars(simulator).values(), *simulator._tables])

    assert size(10) == size(10_000_000)


def test_a_batch_goes_on_from_a_snapshot_and_refuses_a_foreign_one():
    one, other = (Batch(SlottedNetwork.from_id("AoI/ManyFading-v0"), 3) for _ in range(2))
    one.start_all(range(3))
    send = np.ones((3, 64), int)
    for _ in range(9):
        one.step(send)
    other.restore(stored := one.snapshot())
    for _ in range(9):
        np.testing.assert_array_equal(one.step(send)[0], other.step(send)[0])
    with pytest.raises(ValueError, match="conditions"):
        other.restore(stored | {"conditions": stored["conditions"] + 1})
