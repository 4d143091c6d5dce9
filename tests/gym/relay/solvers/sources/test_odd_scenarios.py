"""The floor, the index and the exact results, where the usual sizes of things do not hold."""

import warnings

import numpy as np
import pytest

from aoi_agents import Index, MaxWeight, OldestFirst, Optimal, Random
from aoi_gym import DataWarning, Scenario, UnavailableError, evaluate, theory
from aoi_gym.core.statistics import FEW_EPISODES
from aoi_gym.relay.solvers import priced
from aoi_gym.relay.solvers.values import refining
from tests.gym.relay.solvers.sources.odd import odd_scenario


def poisson(*rates):
    return [{"kind": "poisson", "rate": rate} for rate in rates]


def played(kind, scenario):
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return evaluate(kind(scenario), scenario, 200)


@pytest.mark.parametrize("seed", range(56))
def test_the_floor_lies_between_that_of_free_updates_and_every_baseline_and_the_index_beats_random(seed):
    scenario = odd_scenario(seed)
    floor = theory.priced_floor(scenario).mean_cost
    relaxation = priced._Relaxation(scenario)
    assert floor >= relaxation.value(np.zeros(len(relaxation.budgets)), 0.0) / scenario.horizon * (1 - 1e-9) >= 0
    scores = {kind: played(kind, scenario) for kind in (Index, MaxWeight, OldestFirst, Random)}
    for score in scores.values():
        if FEW_EPISODES not in score.notes:
            assert floor <= score.mean_cost + 2 * (score.ci95[1] - score.mean_cost)
    assert (scores[Index] - scores[Random]).ci95[0] <= 0


@pytest.mark.parametrize("cost", [None, {"kind": "power", "exponent": 6}, {"kind": "violation", "limit": 3.1}])
def test_with_a_dry_relay_the_floor_is_near_the_optimum(cost):
    fields = {"capacity": (2, 2, 5), "initial_energy": (1, 1, 5), "energy": poisson(1, 1, 0.05), "cost": cost}
    scenario = Scenario(sources=2, horizon=10, dt=0.25, deadline=True, **fields)
    optimum = theory.online_optimum(scenario).mean_cost
    assert 0.5 * optimum < theory.priced_floor(scenario).mean_cost <= optimum


def test_the_index_does_not_hoard_for_a_relay_that_has_more_energy_than_another():
    fields = {"energy": poisson(3, 0.05, 1, 1, 1, 0.3, 0.1), "capacity": 3, "initial_energy": 0}
    scenario = Scenario(sources=5, service_times=(0.1, 0.1, 0.1), horizon=20, **fields)
    assert (played(Index, scenario) - played(Random, scenario)).ci95[1] < 0


def test_the_index_sends_a_fast_source_under_a_high_limit(monkeypatch):
    fields = {"energy": poisson(5, 0.5), "cost": {"kind": "violation", "limit": 3}}
    scenario = Scenario(sources=2, service_times=(0.1,), capacity=2, horizon=25, dt=0.1, **fields)
    assert played(Index, scenario).mean_cost < 1.2 * theory.priced_floor(scenario).mean_cost

    longer = scenario.model_copy(update={"horizon": 26})
    monkeypatch.setattr(priced, "_MOST_STATES", priced._count_states(longer, priced._first_ages(longer)))
    assert theory.priced_floor(longer).mean_cost > 0
    with pytest.raises(UnavailableError, match="enough ages"):
        Index(longer)


def test_the_optimums_mean_age_is_that_of_its_policy_under_a_high_limit():
    scenario = Scenario(capacity=2, horizon=60, dt=0.25, cost={"kind": "violation", "limit": 25})
    ages = played(Optimal, scenario).ages
    assert theory.online_optimum(scenario).mean_age == pytest.approx(ages.mean(), abs=1e-3 + 4 * ages.std() / 200**0.5)


def test_an_exact_score_that_has_not_settled_at_the_limit_is_refused(monkeypatch):
    scenario = Scenario(capacity=2, horizon=40, dt=0.25, cost={"kind": "violation", "limit": 12})

    def just_in_time(obs):
        return scenario.view(obs).age > 11.8

    simulated = evaluate(just_in_time, scenario, 200).mean_cost
    assert theory.expected_cost(just_in_time, scenario) == pytest.approx(simulated, rel=0.01)
    monkeypatch.setattr(refining, "MAX_STATES", 500)
    with pytest.raises(UnavailableError, match="tells so many ages apart"):
        theory.expected_cost(just_in_time, scenario)


def test_the_values_of_several_sources_without_a_deadline_are_those_of_the_matrices():
    scenario = Scenario(sources=2, service_times=(0.5,), dt=0.5, capacity=1, horizon=10)
    model = theory.mdp(scenario)
    q = np.zeros_like(model.rewards)
    for _ in range(60):
        q = model.rewards + 0.7 * np.column_stack([each @ q.max(axis=1) for each in model.transitions])
    young = model.observations[:, 2:4].max(axis=1) < 2
    values = theory.action_values(scenario, gamma=0.7)
    np.testing.assert_allclose(values(model.observations[young]), q[young], atol=1e-4)


@pytest.mark.parametrize("solver", [theory.mdp, theory.action_values, theory.online_optimum])
def test_a_thousand_sources_are_refused_in_a_short_sentence(solver):
    with pytest.raises(UnavailableError, match=r"over 1e\d+ states") as refusal:
        solver(Scenario(sources=1000, capacity=4, horizon=25, service_times=(0.001,), dt=0.001))
    assert len(str(refusal.value)) < 300
