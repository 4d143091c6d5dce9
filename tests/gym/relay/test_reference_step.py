"""Every tuned kernel does what `dynamics.py` says."""

import itertools

import numpy as np
import pytest
from scipy.stats import poisson

from aoi_gym import episode_arrivals, theory
from aoi_gym.core.batch import Batch
from aoi_gym.relay.control import dynamics_of
from aoi_gym.relay.dynamics import State
from tests import reference


def length_of(scenario, step):
    return scenario.grid.last_length if step == scenario.steps - 1 else None


LINKS = [{"control": name} for name in ("joint", "per-node")] + [{"erasure": 0.3}, {"erasure": 0.3, "feedback": False}]


def random_scenario(rng, link, *arguments, **keywords):
    control = link.get("control", "joint")
    return reference.random_scenario(rng, *arguments, control=control, **keywords).model_copy(update=link)


@pytest.mark.parametrize("link", LINKS)
def test_the_compiled_step(link):
    rng = np.random.default_rng(0)
    for seed in range(30):
        scenario = random_scenario(rng, link, 40)
        batch = Batch(scenario, 1)
        batch.start_all([seed])
        dynamics = batch.simulator.dynamics
        due = [scenario.step_at(times) for times in episode_arrivals(scenario, seed)]
        packets = np.transpose([np.bincount(own, minlength=scenario.steps + 1) for own in due])
        state = dynamics.first_state()
        state = dynamics.harvest(state._replace(batteries=0 * state.batteries), packets[0])
        for step in range(scenario.steps):
            np.testing.assert_array_equal(batch.masks(), dynamics.allowed(state))
            wants = (rng.random((1, *scenario.agent_axis)) < 0.6).astype(int)
            lost = batch.snapshot().get("lost", 0)
            obs, reward, _ = batch.step(wants)
            through = dynamics.outcomes()[0][0] - (batch.snapshot().get("lost", 0) - lost)
            state, area = dynamics.step(state, wants, length_of(scenario, step), through)
            if obs.ndim == 2 and step < scenario.steps - 1:
                assert scenario.view(obs).age == pytest.approx(state.ages[:, 0] * scenario.dt, rel=1e-6)
            state = dynamics.harvest(state, packets[step + 1])
            assert -reward == pytest.approx(area, rel=1e-10, abs=1e-13), scenario
            np.testing.assert_array_equal(batch.snapshot()["batteries"].T, state.batteries)


def by_induction(scenario, chance_of_transmit=None):
    """The best expected mean age, or that of a joint policy, over all the states that the reference step can reach."""
    dynamics = dynamics_of(scenario)
    choices = np.eye(scenario.num_agents + 1, dtype=int)[:, 1:].reshape(-1, *scenario.agent_axis)  # at most one sends
    counts = np.array(list(itertools.product(*(range(capacity + 1) for capacity in scenario.node_capacity))))
    means = np.multiply(scenario.node_rates, scenario.dt)
    fills = counts == scenario.node_capacity
    chances = np.where(fills, poisson.sf(counts - 1, means), poisson.pmf(counts, means)).prod(axis=1)

    through, odds = np.transpose(dynamics.outcomes())

    def value(states, step):
        if step == scenario.steps:
            return np.zeros(len(states.ages))
        rows, choice, luck, count = np.indices((len(states.ages), len(choices), len(odds), len(counts))).reshape(4, -1)
        each = State(*(part[rows] for part in states))
        after, areas = dynamics.step(each, choices[choice], length_of(scenario, step), through[luck])
        after = dynamics.harvest(after, counts[count])
        _, firsts, same = np.unique(np.column_stack(after), axis=0, return_index=True, return_inverse=True)
        totals = areas + value(State(*(part[firsts] for part in after)), step + 1)[same]
        costs = totals.reshape(-1, len(choices), len(odds), len(counts)) @ chances @ odds
        if chance_of_transmit is None:
            return costs.min(axis=1)
        return costs[:, 0] + chance_of_transmit(states.ages[:, 0] * scenario.dt) * (costs[:, 1] - costs[:, 0])

    return value(dynamics.first_state(), 0).item() / scenario.horizon


@pytest.mark.parametrize("link", LINKS)
def test_the_dynamic_programs(link):
    rng = np.random.default_rng(0)
    cases = (random_scenario(rng, link, 10, (1, 2), listed=False) for _ in range(99))
    for scenario in itertools.islice((case for case in cases if case.nodes == 2 or "erasure" in link), 8):
        optimum, expected = theory.online_optimum(scenario.revealed()), by_induction(scenario)
        slack = 1e-4 * scenario.slot * scenario.age_is_expected  # for the grid of ages, which errs low
        assert expected - slack - 1e-8 <= optimum.mean_age <= expected + 1e-8, scenario
        if not scenario.is_per_node:
            exact = theory.expected_age(lambda obs, own=scenario: own.view(obs).age > 2.56 * own.dt, scenario)
            expected = by_induction(scenario, lambda age, dt=scenario.dt: age > 2.56 * dt)
            assert exact == pytest.approx(expected, abs=1e-8 + 10 * slack), scenario
