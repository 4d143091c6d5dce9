"""Every tuned kernel does what `law.py` says."""

import itertools

import numpy as np
import pytest
from scipy.stats import poisson

from aoi_gym import episode_arrivals, theory
from aoi_gym.simulation import law
from aoi_gym.simulation.batch import Batch
from aoi_gym.simulation.control import CONTROLS, control_of
from tests import reference


def length_of(scenario, step):
    return scenario.grid.last_length if step == scenario.steps - 1 else None


@pytest.mark.parametrize("control", CONTROLS)
def test_the_compiled_step(control):
    rng = np.random.default_rng(0)
    for seed in range(30):
        scenario = reference.random_scenario(rng, 40, control=control)
        batch = Batch(scenario, 1)
        batch.start_all([seed])
        due = [scenario.step_at(times) for times in episode_arrivals(scenario, seed)]
        packets = np.transpose([np.bincount(own, minlength=scenario.steps + 1) for own in due])
        state = law.first_state(scenario)
        state = law.harvest(scenario, state._replace(batteries=0 * state.batteries), packets[0])
        for step in range(scenario.steps):
            np.testing.assert_array_equal(batch.masks()[..., 1].ravel(), law.can_send(scenario, state)[0])
            wants = rng.random((1, batch.control.seats)) < 0.6
            reward = batch.step(wants.reshape(1, *batch.control.seat_axis))[1]
            state, area = law.step(scenario, state, wants, length_of(scenario, step))
            state = law.harvest(scenario, state, packets[step + 1])
            assert -reward == pytest.approx(area, rel=1e-10, abs=1e-13), scenario
            np.testing.assert_array_equal(batch.progress()["batteries"].T, state.batteries)


def by_induction(scenario, chance_of_transmit=None):
    """The best expected mean age, or that of a joint policy, over all the states that the law can reach."""
    seats = control_of(scenario).seats
    choices = np.eye(seats + 1, dtype=bool)[:, 1:]  # nobody sends, or one leg does
    counts = np.array(list(itertools.product(*(range(capacity + 1) for capacity in scenario.node_capacity))))
    means = np.multiply(scenario.node_rates, scenario.dt)
    fills = counts == scenario.node_capacity
    chances = np.where(fills, poisson.sf(counts - 1, means), poisson.pmf(counts, means)).prod(axis=1)

    def value(states, step):
        if step == scenario.steps:
            return np.zeros(len(states.age))
        rows, choice, count = np.indices((len(states.age), len(choices), len(counts))).reshape(3, -1)
        each = law.State(*(part[rows] for part in states))
        after, areas = law.step(scenario, each, choices[choice], length_of(scenario, step))
        after = law.harvest(scenario, after, counts[count])
        _, firsts, same = np.unique(np.column_stack(after), axis=0, return_index=True, return_inverse=True)
        totals = areas + value(law.State(*(part[firsts] for part in after)), step + 1)[same]
        costs = totals.reshape(-1, len(choices), len(counts)) @ chances
        if chance_of_transmit is None:
            return costs.min(axis=1)
        return costs[:, 0] + chance_of_transmit(states.age * scenario.dt) * (costs[:, 1] - costs[:, 0])

    return value(law.first_state(scenario), 0).item() / scenario.horizon


@pytest.mark.parametrize("control", CONTROLS)
def test_the_dynamic_programs(control):
    rng = np.random.default_rng(0)
    cases = (reference.random_scenario(rng, 10, (1, 2), listed=False, control=control) for _ in range(99))
    for scenario in itertools.islice((case for case in cases if control == "joint" or case.nodes == 2), 8):
        assert theory.online_optimum(scenario.revealed()).mean_age == pytest.approx(by_induction(scenario), abs=1e-8)
        if control == "joint":
            exact = theory.expected_age(lambda obs, own=scenario: own.view(obs).age > 2.5 * own.dt, scenario)
            assert exact == pytest.approx(by_induction(scenario, lambda age, dt=scenario.dt: age > 2.5 * dt), abs=1e-8)
