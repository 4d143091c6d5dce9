"""Several sources: the kernel, held to the plain reference step, and what the scenario refuses."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from aoi_gym import InputError, Scenario, episode_arrivals, evaluate
from aoi_gym.core.batch import Batch
from aoi_gym.relay.replay import replay_sources

MANY = Scenario.from_id("AoI/ManySource-v0")


def random_scenario(rng):
    sources, hops = int(rng.integers(2, 6)), int(rng.integers(1, 4))
    nodes = sources + hops - 1
    models = [{"kind": "poisson", "rate": 2.0}, {"kind": "bursty", "mean_on": 1.0, "mean_off": 1.0}]
    return Scenario(
        sources=sources,
        weights=[1, *rng.integers(0, 4, sources - 1).tolist()],
        service_times=rng.choice([0, 0.1, 0.13, 0.25], hops).tolist(),
        energy=[models[at] for at in rng.integers(2, size=nodes)],
        capacity=[[None, 1, 3][at] for at in rng.integers(3, size=nodes)],
        erasure=rng.choice([0, 0, 0.4], nodes).tolist(),
        dt=float(rng.choice([0.1, 0.25, 0.17])),
        horizon=float(rng.uniform(4, 8)),
        deadline=bool(rng.integers(2)),
        reveal=bool(rng.integers(2)),
    )


@pytest.mark.parametrize("seed", range(30))
def test_the_kernel_follows_the_reference_step(seed):
    rng = np.random.default_rng(seed)
    scenario = random_scenario(rng)
    batch = Batch(scenario, 19)
    dynamics, dt, seeds = batch.simulator.dynamics, scenario.dt, list(range(19))
    usable = [[scenario.step_at(times) for times in episode_arrivals(scenario, each)] for each in seeds]
    packets = np.array([[np.bincount(steps, minlength=99)[:99] for steps in own] for own in usable])
    state = type(first := dynamics.first_state())(*(np.repeat(each, len(seeds), axis=0) for each in first))
    obs, rows = batch.start_all(seeds), batch.simulator.live_rows()
    actions = rng.integers(scenario.actions.width, size=(scenario.steps, len(seeds)))
    for step, action in enumerate(actions):
        seen = scenario.view(obs)
        np.testing.assert_array_equal(seen.batteries, state.batteries)
        np.testing.assert_array_equal(seen.sending, state.sending)
        np.testing.assert_allclose(seen.ages, state.ages * dt, atol=1e-6)
        np.testing.assert_allclose(seen.in_flight, (state.sending > 0) * (scenario.delay - state.flown * dt), atol=1e-6)
        np.testing.assert_array_equal(batch.masks(), dynamics.allowed(state))
        lost = rows["lost"].copy()
        obs, rewards, _ = batch.step(action)
        length = min(dt, scenario.horizon - step * dt)
        state, costs = dynamics.step(state, action, length, through=1.0 * (rows["lost"] == lost))
        state = dynamics.harvest(state, packets[:, :, step + 1])
        np.testing.assert_allclose(-rewards, costs, atol=1e-12)
        assert all(map(scenario.observation_space.contains, obs[:2]))
    ages, shares = replay_sources(scenario, seeds, actions)
    np.testing.assert_allclose(scenario.source_weights @ ages, batch.mean_ages(), rtol=1e-12)
    busy = rows["attempts"].sum(axis=0) * scenario.grid.flight_steps + state.flown
    np.testing.assert_allclose(shares.sum(axis=0), busy / scenario.steps)


def test_each_sources_nth_update_meets_the_same_independent_luck_under_every_policy():
    scenario = Scenario(sources=2, erasure=(0.5, 0.2, 0.25), initial_energy=99, dt=0.25, horizon=5)

    def fates(order):
        batch = Batch(scenario, 4000)
        batch.start_all(range(4000))
        arrived = {1: [], 2: []}
        for action in order:
            obs = batch.step(np.full(4000, action))[0]
            arrived[action].append(scenario.view(obs).ages[:, action - 1] == 0.25)
        return np.array([arrived[1][1:], arrived[2][1:]])  # an update at time 0 looks the same if it is lost

    arrived = fates([1, 2] * 8)
    np.testing.assert_array_equal(arrived, fates([2] * 8 + [1] * 8))
    assert arrived.mean(axis=(1, 2)) == pytest.approx([0.5 * 0.75, 0.8 * 0.75], abs=0.01)
    assert abs(np.corrcoef(arrived.reshape(14, -1)) - np.eye(14)).max() < 0.06


def test_taking_turns_has_the_age_of_its_closed_form():
    """Each of K sources is refreshed every K steps, and is then D old."""
    scenario = Scenario(sources=4, service_times=(0.5,), dt=0.5, initial_energy=9999, horizon=4000)
    score = evaluate(lambda obs: 1 + scenario.view(obs).ages.argmax(axis=1), scenario, 1)
    assert score.mean_age == pytest.approx(0.5 + 4 * 0.5 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("rates", "delay", "slot"),
    [((1, 1, 9), 0.1, 0.5), ((3, 3, 4), 0.1, 0.25), ((3, 0, 4), 0.1, 1 / 3), ((9,) * 3, 2, 2)],
)
def test_the_slot(rates, delay, slot):
    energy = [{"kind": "poisson", "rate": rate} if rate else {"kind": "arrivals", "times": []} for rate in rates]
    assert Scenario(sources=2, energy=energy, service_times=(delay, 0)).slot == pytest.approx(slot)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"weights": (1, 2, 3)}, "weights lists 3 values, but sources is 2"),
        ({"weights": (1, -1)}, "weights.*0"),
        ({"weights": (1, float("nan"))}, "weights"),
        ({"weights": (0, 0)}, "all 0"),
        ({"capacity": (2, 2)}, "3 nodes.*the sources first, then the relays"),
        ({"erasure": (0.1,) * 4}, "3 nodes.*the sources first, then the relays"),
        ({"control": "per-node"}, "per-node.*several sources"),
        ({"feedback": False}, "feedback=False.*several sources"),
        ({"sources": 0}, "sources"),
        ({"sources": 1001}, "sources.*1,?000"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Scenario(**{"sources": 2} | fields)


@pytest.mark.parametrize("action", [33, -1, 0.5, True])
def test_an_action_out_of_range_is_refused_and_changes_nothing(action):
    env, envs = gym.make("AoI/ManySource-v0"), gym.make_vec("AoI/ManySource-v0", 2)
    for each, given in ((env, action), (envs, np.full(2, action))):
        each.reset(seed=0)
        with pytest.raises(InputError, match="a source from 1 to 32"):
            each.step(given)
        assert not each.unwrapped.batch.steps_done().any()


def test_a_policy_for_one_source_is_told_what_to_read():
    with pytest.raises(InputError, match=r"age_0 to age_31.*read ages"):
        evaluate(lambda obs: MANY.view(obs).age > 1, MANY, 2)


def test_the_mask_of_a_tensor_and_of_a_single_row():
    obs = [[1, 0, 1, 2, 2, 0, 0], [1, 1, 0, 2, 2, 0, 0], [1, 1, 1, 2, 2, 0.1, 2]]
    view, expected = Scenario(sources=2).view, [[True, True, False], [True, False, False], [True, False, False]]
    assert view(torch.tensor(obs)).mask.tolist() == [view(row).mask.tolist() for row in obs] == expected
    assert view(obs).can_transmit.tolist() == [True, False, False]


def test_spellings_of_the_sources_are_alike():
    assert Scenario(sources=1, weights=[3]).to_json() == Scenario().to_json()
    spelled_out = Scenario(sources=2, weights=(3, 3), capacity=[None] * 3)
    assert Scenario(sources=2).fingerprint.differences(spelled_out.fingerprint) == []
    one, other = (Scenario(sources=2, erasure=erasure) for erasure in ((0.5, 0, 0), (0, 0.5, 0)))
    assert one.fingerprint.differences(other.fingerprint) == ["erasure"]


@pytest.mark.parametrize("sources", [2, 32, 1000])
def test_frames_show_the_source_that_sends(sources):
    frames = []
    for mode, action in (("ansi", 2), ("rgb_array", 1), ("rgb_array", 2)):
        env = gym.make("AoI/TwoHop-v0", sources=sources, horizon=5, render_mode=mode)
        env.reset(seed=0)
        env.step(action)
        frames.append(env.render())
    assert "source 2 [0] age 0.10" in frames[0]
    assert "source 2 lands in 0.15" in frames[0]
    assert len(frames[0]) < 200
    assert (frames[1] != frames[2]).any()
