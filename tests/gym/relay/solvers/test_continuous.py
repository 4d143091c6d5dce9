import numpy as np
import pytest

from aoi_agents import BestEffort
from aoi_gym import InputError, Scenario, evaluate, theory
from tests.reference import within


@pytest.mark.parametrize(
    ("delay", "horizon", "bound", "best_effort", "greedy"),
    [
        (0.25, 100, 0.75, 0.912, 1.237),
        (0.25, 1000, 0.75, 0.8050, 1.2271),
        (0.25, 5000, 0.75, 0.7753, 1.2232),
        (0.25, 10_000, 0.75, 0.7680, 1.2221),
        (0, 5000, 0.5, 0.5253, 1.0040),
        (0.5, 5000, 1.0, 1.0253, 1.3809),
        (1, 5000, 1.5, 1.5252, 1.5234),
        (1.5, 5000, 2.25, 2.2502, 2.2500),
    ],
)
def test_reference_values(delay, horizon, bound, best_effort, greedy):
    scenario = Scenario(service_times=(0.4 * delay, 0.6 * delay), horizon=horizon)
    assert theory.lower_bound(scenario) == pytest.approx(bound)
    for policy, expected in [("best-effort", best_effort), ("greedy", greedy)]:
        score = theory.simulate(policy, scenario)
        # The reference took 4,000 paths, and is rounded.
        assert within(score, expected, np.hypot(score.ages.std() / np.sqrt(4000), 3e-5))


@pytest.mark.parametrize(
    "fields",
    [
        {},
        {"service_times": (0.5, 1.0)},
        {"service_times": (0,), "capacity": 1},
        {"service_times": (0.1, 0.2, 0.07, 0.3), "capacity": (3, None, 2, 9), "initial_energy": 0},
        {"energy": [{"kind": "bursty", "rate": 0.7}, {"kind": "poisson", "rate": 3}]},
        {"energy": {"kind": "arrivals", "times": np.round(0.3 * np.arange(1, 334), 1)}, "horizon": 99.9},
    ],
)
def test_best_effort_agrees_with_the_env_path_by_path(fields):
    scenario = Scenario(**{"horizon": 100.37} | fields)
    in_env = evaluate(BestEffort(scenario), scenario, 200)
    np.testing.assert_allclose(in_env.ages, theory.simulate("best-effort", scenario, 200).ages, rtol=1e-10)


def test_dumping_by_hand():
    # At time 1 the relay is empty, so the source dumps its packet; then it has none at time 2.
    energy = [{"kind": "arrivals", "times": [0.5, 3.9, 3.9, 3.9]}, {"kind": "arrivals", "times": [1.5, 3.9, 3.9, 3.9]}]
    scenario = Scenario(service_times=(0, 0), energy=energy, horizon=4)
    assert theory.simulate("best-effort", scenario, 1).mean_age == 1
    assert theory.simulate("best-effort-dumping", scenario, 1).mean_age == 2


def test_dumping_never_helps_and_still_approaches_the_bound():
    gaps = []
    for horizon in (100, 1000, 10_000):
        plain, dumping = (
            theory.simulate(name, Scenario(horizon=horizon), 200) for name in ("best-effort", "best-effort-dumping")
        )
        assert (dumping.ages >= plain.ages - 1e-12).all()
        gaps.append(dumping.mean_age - 0.75)
    # Both batteries restart from empty after each failure, so the gap closes only as 1 / log T.
    assert gaps[0] > gaps[1] > gaps[2] > 0


def test_an_unknown_policy():
    with pytest.raises(InputError, match="Did you mean 'greedy'"):
        theory.simulate("gredy", Scenario())
