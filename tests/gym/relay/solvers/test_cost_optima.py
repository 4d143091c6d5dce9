"""The yardsticks under a cost of age, against reference values and simulation."""

import pytest

from aoi_agents import Belief, Index, MaxWeight, Optimal, Oracle, Threshold, TwoSmallest
from aoi_gym import Scenario, UnavailableError, evaluate, theory
from tests.gym.core.test_costs import Wavy
from tests.gym.relay.solvers.sources.test_yardsticks import SMALL, random_scenario

POWER, SATURATING = {"kind": "power", "exponent": 2}, {"kind": "saturating", "scale": 1}
NEAR, FAR = ({"kind": "violation", "limit": limit} for limit in (1.5, 3))
TASKS = [Scenario(capacity=2, horizon=20), Scenario(capacity=2, horizon=20, erasure=(0.3, 0)), SMALL]
OPTIMA = [
    (POWER, (1.498039, 3.520127, 1.765872)),
    (NEAR, (0.139877, 0.330086, 0.199772)),
    (FAR, (0.002874, 0.074722, 0.002427)),
    (SATURATING, (0.576144, 0.655962, 0.643302)),
]
CASES = [
    (task.model_copy(update={"cost": cost}), optimum)
    for cost, optima in OPTIMA
    for task, optimum in zip(TASKS, optima, strict=True)
]


def assert_simulation_agrees(scenario):
    best, score = theory.online_optimum(scenario), evaluate(Optimal(scenario), scenario, 2000)
    assert abs(score.mean_cost - best.mean_cost) < score.ci95[1] - score.ci95[0]
    assert abs(score.mean_age - best.mean_age) < 4 * score.ages.std() / 2000**0.5


@pytest.mark.parametrize(("scenario", "optimum"), [*CASES, ("AoI/TwoHopViolation-v0", 0.027456)])
def test_the_optimum_has_its_reference_value_and_its_agent_scores_it(scenario, optimum):
    assert theory.online_optimum(scenario).mean_cost == pytest.approx(optimum, abs=1e-5)
    assert_simulation_agrees(scenario)


def test_a_cost_of_ones_own_that_falls_has_an_optimum_exact_scores_and_true_values():
    scenario = Scenario(capacity=2, horizon=8, deadline=True, cost=Wavy())
    assert_simulation_agrees(scenario)
    best = theory.online_optimum(scenario)
    assert theory.expected_cost(Optimal(scenario), scenario) == pytest.approx(best.mean_cost)
    assert theory.expected_age(Optimal(scenario), scenario) == pytest.approx(best.mean_age)
    assert -theory.action_values(scenario, gamma=1)([[1, 1, 0, 0, 8]]).max() / 8 == pytest.approx(best.mean_cost)


def test_the_matrices_pay_the_cost():
    rewards = theory.mdp(Scenario(capacity=1, horizon=20, cost=NEAR)).rewards
    assert (rewards.min(), rewards.max()) == pytest.approx((-0.1, 0))


@pytest.mark.parametrize(("cost", "bound"), [(POWER, 0.645833), (NEAR, 0), (SATURATING, 0.507704)])
def test_the_lower_bound(cost, bound):
    assert theory.lower_bound(Scenario(cost=cost)) == pytest.approx(bound, abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_the_priced_floor_is_below_the_optimum_and_the_index_is_not(seed):
    scenario = random_scenario(seed).model_copy(update={"cost": [POWER, NEAR, Wavy()][seed % 3]})
    floor, best = theory.priced_floor(scenario), theory.online_optimum(scenario).mean_cost
    assert 0 < floor.mean_cost <= best + 1e-9 <= theory.expected_cost(Index(scenario), scenario) + 2e-9
    with pytest.raises(UnavailableError, match="mean_cost"):
        floor.mean_age  # noqa: B018


@pytest.mark.parametrize("cost", [POWER, NEAR, Wavy()])
def test_a_source_with_the_link_to_itself_has_its_optimum_as_its_floor(cost):
    scenario = Scenario(service_times=(0.2,), dt=0.25, capacity=3, erasure=0.3, horizon=10.1, cost=cost)
    assert theory.priced_floor(scenario).mean_cost == pytest.approx(theory.online_optimum(scenario).mean_cost, rel=1e-4)


def test_the_index_and_the_threshold_go_by_the_cost():
    many = Scenario.from_id("AoI/ManySource-v0", cost=NEAR, horizon=8)
    assert evaluate(Index(many), many, 200).mean_cost < 0.8 * evaluate(MaxWeight(many), many, 200).mean_cost
    plain = Scenario(capacity=2, horizon=200)
    scenario, for_age = plain.model_copy(update={"cost": FAR}), Threshold(plain)
    tuned, other = Threshold(scenario), Threshold(scenario, for_age.base, for_age.boost)
    assert theory.expected_cost(tuned, scenario) < 0.5 * theory.expected_cost(other, scenario)


@pytest.mark.parametrize(
    ("ask", "fields"),
    [
        (theory.offline_optimum, {}),
        (theory.long_run_optimum, {}),
        (lambda scenario: theory.simulate("greedy", scenario), {}),
        (lambda scenario: theory.regret(Optimal(scenario), scenario), {}),
        (lambda scenario: evaluate(Oracle(scenario), scenario, 2), {}),
        (theory.lower_bound, {"erasure": 0.1}),
        (theory.lower_bound, {"cost": Wavy()}),
        (theory.online_optimum, {"control": "per-node", "reveal": True}),
        (TwoSmallest, {"service_times": (0.1,) * 3}),
        (Belief, {"energy": {"kind": "bursty"}}),
    ],
)
def test_what_assumes_the_age_refuses_a_cost(ask, fields):
    with pytest.raises(UnavailableError, match="a cost"):
        ask(Scenario(**{"capacity": 2, "horizon": 5, "cost": POWER} | fields))
