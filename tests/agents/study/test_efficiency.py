import numpy as np
import pytest

from aoi_agents import Optimal, Trial
from aoi_agents.config.settings import CurvePoint
from aoi_agents.report.benchmark.efficiency import curves_of, efficiency_table
from aoi_agents.results.curves import Curve
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import NamedRun
from aoi_agents.study.identity import gather
from aoi_gym import Scenario, episode_arrivals, episode_seeds, evaluate, theory

SCENARIO = Scenario(horizon=10, capacity=3)


def test_a_milestone_is_never_served_by_a_later_or_a_far_earlier_validation():
    points = [CurvePoint(steps, 0, age, 0, 0, age) for steps, age in {0: 11, 90: 2.5, 101: 2.03, 400: 2.1}.items()]
    curve = Curve(points, level=2.0)
    assert (curve.regret_at(100), np.isnan(curve.regret_at(1000)), curve.steps_to_within(0.02)) == (0.5, True, 101)


def test_the_table_equals_paired_differences_made_by_hand(tmp_path):
    def policy_at(steps):
        return Optimal(SCENARIO) if steps >= 300_000 else lambda obs: SCENARIO.view(obs).age > 2

    results, regrets = [], []
    for seed in (0, 1):
        keys = {"validation": {"episodes": 16}, "test": {"episodes": 40}, "out": tmp_path / str(seed)}
        with Trial(SCENARIO, seed=seed, total_steps=400_000, **keys) as trial:
            envs = trial.make_vec(2000)
            envs.reset()
            while trial.steps < trial.total_steps:
                envs.step(np.zeros(2000, int))
                trial.report(policy_at(trial.steps))
        results.append(NamedRun.read(Run(keys["out"]), "task", "mine", keys["out"]))
        early, late = (evaluate(policy_at(steps), SCENARIO, 16, seed, validation=True) for steps in (100_000, 10**6))
        regrets.append((early - late).mean)
    (table,) = efficiency_table(gather(results))
    row = dict(zip(table.columns, table.rows[0], strict=True))
    assert row["At 100,000"] == f"{np.mean(regrets):.3g} ({min(regrets):.3g} to {max(regrets):.3g})"  # of two seeds
    assert row["Test regret"].mean == 0
    assert (row["Within 2%"], "At 1,000,000" in row) == ("300,000", False)


def test_a_task_whose_floor_is_the_offline_optimum_has_a_curve_too(tmp_path):
    scenario = Scenario(horizon=10, control="per-node")
    keys = {"validation": {"episodes": 4}, "test": {"episodes": 4}, "out": tmp_path}
    with Trial(scenario, seed=3, total_steps=1, **keys) as trial:
        envs = trial.make_vec(1)
        envs.reset()
        envs.step(np.zeros((1, 2), int))
        trial.report(lambda obs: np.ones(len(obs), int))
    (task,) = gather([NamedRun.read(Run(tmp_path), "task", "mine", tmp_path)])
    arrivals = [episode_arrivals(scenario, seed) for seed in episode_seeds(4, 3, validation=True)]
    floor = np.mean([theory.solve_offline(each, scenario.service_times, 10).mean_age for each in arrivals])
    assert (task.floor, curves_of(task)["mine"][0].level) == ("offline optimum", pytest.approx(floor))
