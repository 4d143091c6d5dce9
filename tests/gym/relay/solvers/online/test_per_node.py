import functools
import itertools
import math

import numpy as np
import pytest
from scipy.stats import poisson

from aoi_agents import Belief, Optimal, Oracle, TwoSmallest
from aoi_gym import Scenario, UnavailableError, evaluate, theory
from aoi_gym.relay.solvers.online import per_node
from tests import reference
from tests.reference import exact, within

twin = functools.partial(Scenario, control="per-node", reveal=True)


@pytest.mark.parametrize(
    ("capacity", "horizon", "expected"), [(1, 20, 1.299758), (2, 20, 1.037056), (2, 200, 1.108515), (2, 1000, 1.114867)]
)
def test_reference_values(capacity, horizon, expected):
    optimum = theory.online_optimum(twin(capacity=capacity, horizon=horizon))
    assert optimum.mean_age == pytest.approx(expected, abs=2e-6)


def expectimax(scenario):
    """Step by step, with the transmission on the air as part of the state."""
    dt, horizon = exact(scenario.dt), exact(scenario.horizon)
    services = list(map(exact, scenario.service_times))

    @functools.cache
    def harvests(node, held):
        mean, room = scenario.node_rates[node] * scenario.dt, scenario.node_capacity[node] - held
        return [(held + m, poisson.pmf(m, mean) if m < room else poisson.sf(m - 1, mean)) for m in range(room + 1)]

    @functools.cache
    def value(now, batteries, births, air):
        """births are those of the relay's and the destination's updates; air is (node, landing, birth) or None."""
        if now >= horizon:
            return 0.0
        options = [(batteries, air)]
        if air is None and batteries[0]:
            options.append(((batteries[0] - 1, batteries[1]), (0, now + services[0], now)))
        if air is None and batteries[1] and births[0] > births[1]:
            options.append(((batteries[0], batteries[1] - 1), (1, now + services[1], births[0])))
        best, end = math.inf, min(now + dt, horizon)
        for left, flying in options:
            area, after = ((now + end) / 2 - births[1]) * (end - now), births
            if flying is not None and flying[1] <= end:
                node, landing, birth = flying
                area -= node * (birth - births[1]) * (end - landing)
                after, flying = (birth, births[1]) if node == 0 else (births[0], birth), None
            outcomes = itertools.product(harvests(0, left[0]), harvests(1, left[1]))
            best = min(best, area + sum(p * q * value(end, (a, b), after, flying) for (a, p), (b, q) in outcomes))
        return best

    return value(exact(0), scenario.node_initial_energy, (0, 0), None) / scenario.horizon


def test_it_equals_a_plain_expectimax():
    rng = np.random.default_rng(0)
    cases = (reference.random_scenario(rng, 10, (1, 2), listed=False, control="per-node") for _ in range(99))
    for scenario in itertools.islice((case for case in cases if case.nodes == 2), 15):
        assert theory.online_optimum(scenario.revealed()).mean_age == pytest.approx(expectimax(scenario), abs=1e-8)


def test_older_ages_would_change_nothing():
    for fields in ({"capacity": 1}, {"capacity": 2, "energy": {"kind": "bursty", "mean_on": 2, "mean_off": 2}}):
        scenario = twin(horizon=120, dt=0.5, **fields)
        low, high, truth = (per_node.solve(scenario, *own)[0] for own in ([False, 5], [True, 5], [False, 25]))
        assert low < truth < high
        assert theory.online_optimum(scenario).mean_age == pytest.approx(truth, abs=3e-6)


@pytest.mark.parametrize(
    "fields",
    [
        {"capacity": 2, "horizon": 200},
        {"capacity": (3, 1), "horizon": 7.77, "service_times": (0.25, 0), "deadline": True},
        {"capacity": 2, "horizon": 30, "dt": 0.5, "energy": [{"kind": "poisson"}, {"kind": "bursty", "mean_on": 2}]},
    ],
)
def test_its_agent_attains_it_in_the_env(fields):
    agent = Optimal(scenario := twin(**fields))
    score = evaluate(agent, scenario, 2000)
    assert within(score, agent.optimum.mean_age)
    assert (score.ages >= theory.offline_optimum(scenario, 2000).ages - 1e-12).all()


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"capacity": 2, "reveal": False}, "needs reveal=True"),
        ({}, "finite capacity"),
        ({"capacity": 2, "service_times": (0.1, 0.1, 0.1)}, "two nodes"),
        ({"capacity": 500}, "too large"),
        ({"capacity": 2, "energy": {"kind": "bursty"}}, "too large"),
    ],
)
def test_what_it_cannot_solve_is_refused(fields, reason):
    with pytest.raises(UnavailableError, match=reason):
        theory.online_optimum(twin(**fields))


@pytest.mark.parametrize(
    "method",
    [
        theory.long_run_optimum,
        functools.partial(theory.expected_age, lambda obs: obs[:, 0] > 0),
        functools.partial(theory.regret, lambda obs: obs[:, 0] > 0),
        functools.partial(theory.simulate, "greedy"),
        functools.partial(theory.oracle_steps, seed=0),
        Oracle,
        Belief,
        TwoSmallest,
    ],
)
@pytest.mark.parametrize("fields", [{}, {"reveal": False}, {"service_times": (0.1, 0.1, 0.1)}])
def test_what_models_joint_control_refuses_it(method, fields):
    with pytest.raises(UnavailableError, match="control"):
        method(twin(capacity=2, horizon=3, **fields))
