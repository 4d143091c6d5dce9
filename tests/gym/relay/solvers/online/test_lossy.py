import numpy as np
import pytest

from aoi_agents import Belief, Optimal, Oracle, Threshold
from aoi_agents.report.run_table import table_of
from aoi_agents.train.beside import compare
from aoi_gym import Scenario, UnavailableError, evaluate, theory
from tests.reference import within

SMALL = {"capacity": 2, "horizon": 20, "erasure": (0.3, 0)}
BURSTY = {"energy": {"kind": "bursty", "mean_on": 2, "mean_off": 2}, "reveal": True}
both_ways = pytest.mark.parametrize("feedback", [True, False])


@pytest.mark.parametrize(
    ("env_id", "fields", "expected"),
    [
        ("AoI/TwoHop-v0", SMALL, 1.471597),
        ("AoI/TwoHop-v0", SMALL | {"feedback": False}, 1.540606),
        ("AoI/TwoHopErasure-v0", {}, 1.242060),
        ("AoI/TwoHopNoFeedback-v0", {}, 1.46609),
    ],
)
def test_the_references_and_the_agent_that_plays_them(env_id, fields, expected):
    scenario = Scenario.from_id(env_id, **fields)
    optimum = theory.online_optimum(scenario)
    assert optimum.mean_age == pytest.approx(expected, abs=1e-6 if scenario.feedback else 2e-5)
    assert optimum.error < 1e-9 if scenario.feedback else 0 < optimum.error < 2e-5
    assert within(evaluate(Optimal(scenario), scenario, 2000), expected)


@both_ways
@pytest.mark.parametrize("fields", [{}, BURSTY, {"service_times": (0.6, 0.7)}, {"capacity": None, "horizon": 8}])
def test_the_optimal_policy_earns_the_optimum_and_regret_adds_up(fields, feedback):
    scenario = Scenario(**SMALL | fields, feedback=feedback)
    finite = scenario.model_copy(update={"capacity": scenario.capacity or 24})
    optimum = theory.online_optimum(scenario).mean_age
    assert theory.expected_age(Optimal(finite), finite) == pytest.approx(optimum, abs=1e-6 if feedback else 1e-4)
    exact = theory.expected_age(Threshold(finite, 1.3, 0.5), finite)
    assert within(evaluate(Threshold(scenario, 1.3, 0.5), scenario, 2000), exact)
    regret = theory.regret(Threshold(scenario, 1.3, 0.5), scenario, 1000)
    assert regret.mean == pytest.approx(exact - optimum, abs=2 * regret.margin + 1e-4)


@both_ways
def test_a_tiny_erasure_gives_the_lossless_programs_optimum(feedback):
    for fields in ({"capacity": 2}, {"capacity": (3, 2)} | BURSTY, {"service_times": (0.1,) * 3, "capacity": 2}):
        lossless = theory.online_optimum(Scenario(horizon=10, **fields)).mean_age
        nearly = theory.online_optimum(Scenario(horizon=10, erasure=1e-10, feedback=feedback, **fields)).mean_age
        assert nearly == pytest.approx(lossless, abs=1e-7)


@pytest.mark.parametrize(
    ("erasure", "feedback", "renewal"),
    [
        (0.1, True, 1.0200),
        (0.3, True, 1.3541),
        (0.5, True, 1.9438),
        (0.1, False, 1.0421),
        (0.3, False, 1.4092),
        (0.5, False, 2),
    ],
)
def test_one_packet_in_the_long_run_approaches_or_beats_the_best_renewal_policy(erasure, feedback, renewal):
    def long_run(dt):
        fields = {"service_times": (0,), "capacity": 1, "dt": dt, "erasure": erasure, "feedback": feedback}
        short, long = (
            horizon * theory.online_optimum(Scenario(horizon=horizon, **fields)).mean_age for horizon in (25, 35)
        )
        return (long - short) / 10

    at_no_step = 2 * long_run(0.025) - long_run(0.05)  # the grid's cost is about linear in dt
    assert renewal - (0.002 if feedback else 0.01) < at_no_step < renewal + 0.002


def test_what_does_not_model_losses_refuses_or_is_shown_as_a_looser_bound():
    scenario = Scenario(**SMALL)
    for solver in (
        Oracle,
        lambda env: theory.oracle_steps(env, 0),
        lambda env: theory.simulate("greedy", env),
    ):
        with pytest.raises(UnavailableError, match="does not model erasure"):
            solver(scenario)
    hidden = Scenario(**SMALL, energy=BURSTY["energy"])
    with pytest.raises(UnavailableError, match="does not model erasure"):
        Belief(hidden)
    assert "ignores erasures" in theory.offline_optimum(scenario, 2).notes[0]
    listed = Scenario(**SMALL, energy={"kind": "arrivals", "times": [1, 5, 6]}, feedback=False)
    for each, floor in [(scenario, "optimal"), (hidden, "revealed-optimal"), (listed, "offline optimum")]:
        comparison = compare("", "", each, 50, 0, {})
        assert (list(comparison.yardsticks), comparison.alarms) == (list(dict.fromkeys([floor, "offline optimum"])), [])
        assert "ignores erasures" in table_of(comparison).markdown()
        assert "oracle" not in comparison.policies


def test_the_long_run_optimum_has_its_reference_value():
    """It was computed for whole ages, which lie half a step below these."""
    link = Scenario(service_times=(1,), dt=1, energy={"kind": "poisson", "rate": 0.5}, capacity=5, erasure=0.5)
    assert theory.long_run_optimum(link).mean_age == pytest.approx(3.316063 + 0.5, abs=2e-6)


@pytest.mark.parametrize("fields", [{}, {"energy": [{"kind": "bursty"}, {"kind": "poisson"}], "reveal": True}])
def test_in_the_long_run_rare_erasures_are_as_none(fields):
    rare, none = (theory.long_run_optimum(Scenario(capacity=(2, 1), erasure=each, **fields)) for each in (1e-9, 0))
    assert abs(rare.mean_age - none.mean_age) <= rare.error + none.error < 1e-5
    np.testing.assert_allclose(rare.thresholds, none.thresholds)


def test_the_long_run_needs_feedback():
    with pytest.raises(UnavailableError, match="does not model feedback=False"):
        theory.long_run_optimum(Scenario(capacity=2, erasure=0.2, feedback=False))
