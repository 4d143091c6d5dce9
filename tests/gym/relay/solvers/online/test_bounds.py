"""Each cut errs in its own direction. The truth is that of a table which cuts nothing off, or of another solver."""

import json

import numpy as np
import pytest

from aoi_gym import Scenario, UnavailableError, theory
from aoi_gym.relay.solvers.online import joint, lossy
from aoi_gym.relay.solvers.online.chain import mean_age_of
from aoi_gym.relay.solvers.online.cuts import OptimisticCut
from aoi_gym.relay.solvers.online.lossy_table import LossyTable
from aoi_gym.relay.solvers.online.table import ValueTable
from aoi_gym.relay.solvers.values import general, refining


def first_value(table, scenario):
    for step in reversed(range(len(table.shares))):
        table.back_up(step)
    return mean_age_of(table.first_value(), scenario)


def random_scenario(rng, **fields):
    """Its batteries are large, but finite. The limits are far too low, so that both cuts bite."""
    nodes = int(rng.integers(1, 4))
    models = [{"kind": "poisson", "rate": rng.choice([0.6, 1, 1.02, 2])} for _ in range(nodes)]
    if nodes < 3 and rng.random() < 0.4:
        models[0] = {"kind": "bursty", "mean_on": 2, "mean_off": 3}
    energy = models[0] if rng.random() < 0.4 else models
    capacity = [int(rng.choice([3, 12, 12, 12])) for _ in range(nodes - 1)] + [12]
    times = {"service_times": [rng.choice([0.05, 0.3])] * nodes, "dt": 0.2, "horizon": rng.uniform(10, 40)}
    scenario = Scenario(energy=energy, capacity=capacity, reveal=True, **times, **fields)
    bridge = np.sin(np.linspace(0, np.pi, scenario.steps + 1))[:, None]
    return scenario, np.minimum((2 + rng.integers(2, 8) * bridge).astype(np.int64), capacity)


@pytest.mark.parametrize("seed", range(40))
def test_the_two_cuts_of_batteries_enclose_the_optimum(seed):
    scenario, limits = random_scenario(np.random.default_rng(seed))
    cut, cutoffs = OptimisticCut(scenario, limits), limits.max(axis=0).tolist()
    low = first_value(ValueTable(scenario, cutoffs, "", cut.limits, cut=cut), scenario)
    high = first_value(ValueTable(scenario, cutoffs, "", limits), scenario)
    assert low - 1e-9 <= first_value(ValueTable(scenario, scenario.node_capacity, ""), scenario) <= high + 1e-9
    assert low < high


@pytest.mark.parametrize("seed", range(16))
def test_with_erasures_they_and_a_coarse_grid_of_ages_enclose_it_too(seed):
    scenario, limits = random_scenario(np.random.default_rng(seed), erasure=0.3, feedback=seed % 2 == 0)
    cut, cutoffs, ages = OptimisticCut(scenario, limits), limits.max(axis=0).tolist(), 2.0 ** np.arange(10) - 1
    low = first_value(LossyTable(scenario, cutoffs, ages, cut.limits, cut), scenario)
    high = first_value(LossyTable(scenario, cutoffs, ages, limits, errs_high=True), scenario)
    assert low < first_value(LossyTable(scenario, scenario.node_capacity, lossy._ages(scenario, 1)), scenario) < high


@pytest.mark.parametrize("horizon", [30, 150])
def test_unlimited_batteries_lie_within_the_error_of_ones_that_cannot_fill(horizon):
    best = theory.online_optimum(Scenario(horizon=horizon))
    truth = joint._solve(Scenario(horizon=horizon, capacity=300), (300, 300)).mean_age
    assert best.mean_age - best.error <= truth <= best.mean_age + 1e-12
    assert best.error < 1e-4


@pytest.mark.parametrize("exponent", [0.5, 2, 4])
def test_the_two_cuts_of_ages_enclose_the_optimum_of_a_steep_cost(exponent, monkeypatch):
    scenario = Scenario(capacity=1, dt=0.25, horizon=40, erasure=0.3, cost={"kind": "power", "exponent": exponent})
    ends = {}
    for ages in (30, scenario.steps):
        monkeypatch.setattr(refining, "counts_of_ages", lambda *_, ages=ages: [ages])
        ends[ages] = general._narrowed(scenario)["ends"]
    assert ends[30][0] < ends[scenario.steps][0] == ends[scenario.steps][1] < ends[30][1]


def test_a_table_falls_back_on_the_lower_end_of_an_optimum_that_is_not_proven(cli, monkeypatch, tmp_path):
    scenario = Scenario(capacity=1, dt=0.25, horizon=40, cost={"kind": "power", "exponent": 2})
    truth = theory.online_optimum(scenario).mean_cost
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path / "another cache"))
    monkeypatch.setattr(refining, "counts_of_ages", lambda *_: [24])
    with pytest.raises(UnavailableError, match="lies between"):
        theory.online_optimum(scenario)
    fields = "scenario={capacity: 1, dt: 0.25, horizon: 40, cost: {kind: power, exponent: 2}}"
    table = json.loads(cli("evaluate", "--policy", "greedy", "--episodes", "200", "--set", fields, "--json").out)
    assert (table["floor"], table["online_optimum"]) == ("lower end", None)
    assert 0.95 * truth < table["yardsticks"]["lower end"]["mean_cost"] < truth
