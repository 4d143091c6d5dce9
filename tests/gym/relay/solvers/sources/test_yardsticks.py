"""The yardsticks and baselines for several sources, against reference values, a general solver and each other."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from aoi_agents import BestEffort, Index, MaxWeight, OldestFirst, Optimal, Random
from aoi_gym import Scenario, UnavailableError, evaluate, theory
from aoi_gym.relay.ids import source_family
from aoi_gym.relay.solvers import priced
from aoi_gym.relay.solvers.priced import _Relaxation

MANY = "AoI/ManySource-v0"


def scenario_of(weights, erasures, rates, capacity, delay, dt, horizon):
    relays = len(rates) - len(weights)
    return Scenario(
        sources=len(weights),
        weights=weights,
        erasure=(*erasures, *[0] * relays),
        energy=[{"kind": "poisson", "rate": rate} for rate in rates],
        capacity=capacity,
        service_times=(delay, *[0] * relays),
        dt=dt,
        horizon=horizon,
        deadline=True,
    )


SMALL = scenario_of((1, 1), (0, 0), (1, 1, 2), (2, 2, 3), 0.5, 0.5, 10)


def random_scenario(seed):
    rng = np.random.default_rng(seed)
    sources, relays = [(2, 0), (2, 1), (3, 0), (2, 2)][seed % 4]
    weights = [1, *rng.integers(0, 6, sources - 1).tolist()]
    rates, capacity = rng.uniform(0.3, 3, sources + relays).tolist(), rng.integers(1, 3, sources + relays).tolist()
    delay = float(rng.choice([0, 0.3, 0.5, 0.8, 1]))
    return scenario_of(weights, rng.choice([0, 0.4], sources).tolist(), rates, capacity, delay, 0.5, rng.uniform(3, 4))


@pytest.mark.parametrize(
    ("scenario", "optimum"),
    [
        (SMALL, 1.186246),
        (scenario_of((1, 9), (0, 0.5), (1, 2, 2), 4, 0.25, 0.25, 10), 1.089659),
        (scenario_of((2, 1), (0, 0.2), (0.7, 1.3, 1.5), (2, 3, 3), 0.25, 0.1, 6), 0.991197),
        (scenario_of((1, 2, 3), (0, 0.1, 0.4), (0.5, 0.5, 1), 2, 0.5, 0.5, 8), 1.538403),
        ("AoI/TwoSource-v0", 1.433290),
    ],
)
def test_the_optimum_has_its_reference_value_and_its_agent_scores_it(scenario, optimum):
    assert theory.online_optimum(scenario).mean_age == pytest.approx(optimum, abs=1e-6)
    score = evaluate(Optimal(scenario), scenario, 4000)
    assert abs(score.mean_age - optimum) < score.ci95[1] - score.ci95[0]


@pytest.mark.parametrize(("sources", "floor"), [(2, 1.3717), (8, 0.8121), (32, 0.7165)])
def test_the_floor_has_its_reference_value(sources, floor):
    assert theory.priced_floor(Scenario(**source_family(sources))).mean_age == pytest.approx(floor, abs=2e-4)


def test_on_many_sources_the_index_is_near_the_floor_and_the_textbook_rules_are_not():
    floor = theory.priced_floor(MANY).mean_age
    index, *others = (evaluate(agent(MANY), MANY).mean_age / floor - 1 for agent in (Index, MaxWeight, OldestFirst))
    assert 0 < index < 0.015
    assert others == pytest.approx([0.16, 0.14], abs=0.01)


@pytest.mark.parametrize("seed", range(16))
def test_the_floor_is_below_the_optimum_and_no_policy_is(seed):
    scenario = random_scenario(seed)
    optimum = theory.online_optimum(scenario).mean_age
    assert 0.75 * optimum < theory.priced_floor(scenario).mean_age <= optimum + 1e-9
    assert theory.expected_age(Optimal(scenario), scenario) == pytest.approx(optimum)
    for agent in (Index, MaxWeight, OldestFirst, Random):
        assert theory.expected_age(agent(scenario), scenario) >= optimum - 1e-9


def test_a_source_with_the_link_to_itself_has_its_optimum_as_its_floor():
    scenario = Scenario(service_times=(0.2,), dt=0.25, capacity=3, erasure=0.3, horizon=10.1)
    assert theory.priced_floor(scenario).mean_age == pytest.approx(theory.online_optimum(scenario).mean_age, rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_gradient_of_the_prices(seed):
    relaxation = _Relaxation(random_scenario(seed))
    prices = np.random.default_rng(seed).uniform(0, 0.1, len(relaxation.budgets))
    expected = approx_fprime(prices, relaxation.value, 1e-6, 0.1)
    relaxation.value(prices, 0.1)
    np.testing.assert_allclose(relaxation.gradient(prices, 0.1), expected, atol=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_lower_bound_agrees_with_a_general_solver(seed):
    scenario = random_scenario(seed)
    needs, sources = np.divide(scenario.source_weights, scenario.delivery_chances) / 2, scenario.sources
    total = min(1 / max(scenario.delay, 0.01), *scenario.node_rates[sources:], 99)
    found = minimize(
        lambda rates: (needs / rates).sum(),
        np.full(sources, 0.1),
        bounds=[(1e-9, rate) for rate in scenario.node_rates[:sources]],
        constraints={"type": "ineq", "fun": lambda rates: total - rates.sum()},
        tol=1e-12,
    )
    assert theory.lower_bound(scenario) == pytest.approx(scenario.delay + found.fun, rel=1e-5)


def test_the_true_values_and_the_matrices_have_every_action():
    first = [[1, 1, 1, 0, 0, 0, 0, 10]]
    values = theory.action_values(SMALL, gamma=1)
    assert values(np.array(first, np.float32)).shape == (1, 3)
    assert -values(np.array(first, np.float32)).max() / 10 == pytest.approx(1.186246, abs=1e-6)
    transitions = theory.mdp(SMALL).transitions
    assert len(transitions) == 3
    for matrix in transitions:
        np.testing.assert_allclose(matrix.sum(axis=1), 1)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: theory.online_optimum(MANY), "states.*priced_floor"),
        (lambda: theory.expected_age(MaxWeight(MANY), MANY), "states.*evaluate"),
        (lambda: theory.mdp(MANY), "TwoSource"),
        (
            lambda: theory.priced_floor(Scenario(**source_family(320) | {"horizon": 2000})),
            "past its limit.*lower_bound",
        ),
        (lambda: theory.priced_floor(Scenario(sources=2)), "capacity"),
        (lambda: theory.priced_floor(Scenario(sources=2, capacity=2, energy={"kind": "bursty"})), "Poisson"),
        (lambda: theory.offline_optimum(SMALL), "sources=2"),
        (lambda: theory.long_run_optimum(SMALL), "sources=2"),
        (lambda: BestEffort(SMALL), "several sources"),
        (lambda: MaxWeight("AoI/TwoHop-v0"), "a single source"),
    ],
)
def test_what_is_not_modelled_or_too_large_is_refused(ask, message):
    with pytest.raises(UnavailableError, match=message):
        ask()


def test_prices_from_longer_steps_give_all_but_the_same_floor_and_policy(monkeypatch):
    scenario = Scenario(**source_family(24) | {"horizon": 8})
    floor, index = theory.priced_floor(scenario).mean_cost, evaluate(Index(scenario), scenario, 200)
    monkeypatch.setattr(priced, "cached", lambda question, scenario, compute: compute())
    monkeypatch.setattr(priced, "_MOST_STATES", 500_000)
    monkeypatch.setattr(priced, "_COARSE_STATES", 300_000)
    assert (priced._coarsening(scenario), theory.priced_floor(scenario)._relaxation.stride) == (2, 2)
    assert theory.priced_floor(scenario).mean_cost == pytest.approx(floor, rel=0.005)
    assert (evaluate(Index(scenario), scenario, 200) - index).ci95[1] < 0.01 * floor
