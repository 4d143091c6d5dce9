"""Runs and benchmarks go by the cost, and say so."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import Trial, load_results
from aoi_agents.config.loading import find_config, load_config
from tests.runs import results

ID = "AoI/TwoHopViolation-v0"
LEARNER = """
def learn(trial):
    env = trial.make_vec(1)
    obs, _ = env.reset()
    env.step(0 * env.action_space.sample())
    trial.report(lambda obs: (obs[:, -3] > 1.05) * 1)
"""


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        ({"scenario.cost.limit": 3}, {"kind": "violation", "limit": 3}),
        ({"scenario.cost": {"kind": "power", "exponent": 2}}, {"kind": "power", "exponent": 2}),
        ({"scenario.cost": None}, None),
    ],
)
def test_keys_change_an_ids_cost_and_another_kind_starts_afresh(change, cost):
    for layers in ([change], [{"scenario.cost.limit": 2}, change]):
        assert load_config(find_config("ppo-violation"), *layers).build_scenario().plain_fields()["cost"] == cost


def test_the_policy_that_is_kept_has_the_lowest_cost_and_not_the_lowest_age():
    with Trial(ID, total_steps=1, test=False, scenario={"cost": {"kind": "violation", "limit": 3}}) as trial:
        env = trial.make()
        env.reset()
        env.step(0)
        costs = [trial.report(lambda obs, age=age: obs[:, 2] > age, validate=True) for age in (2.65, 1.05)]
    assert trial.best_validation_cost == costs[0] < costs[1]
    assert trial.best_validation_age > 1.5


@pytest.mark.figures
def test_a_benchmark_keeps_costs_apart_and_gives_no_share_of_a_floor_near_0(cli, jobs_in_this_process):
    Path("mine.py").write_text(LEARNER)
    small = {"scenario": {"horizon": 10, "capacity": 2}, "test": {"episodes": 50}, "validation": {"episodes": 8}}
    Path("mine.yaml").write_text(json.dumps({"env": ID, "algorithm": "mine.py:learn", "total_steps": 1} | small))
    grid = {"configs": ["mine.yaml"], "seeds": [0], "sweep": {"scenario.cost.limit": [0.5, 3, 20]}}
    Path("grid.yaml").write_text(json.dumps(grid))
    outcome = cli("benchmark", "--config", "grid.yaml", "--out", "out", "--workers", "1")
    assert outcome.code == 0
    rows = sorted(
        csv.DictReader(Path("out/runs.csv").read_text().splitlines()), key=lambda row: -float(row["mean_cost"])
    )
    assert len({row["task"] for row in rows}) == 3
    assert len({row["mean_age"] for row in rows}) == 1
    assert [row["score"] not in ("", "nan") for row in rows] == [True, False, False]
    tables = Path("out/tables.md").read_text()
    assert (tables.count("| Mean cost"), tables.count("| Regret | Relative"), tables.count("near 0")) == (3, 1, 2)
    assert "BUG" not in tables


@pytest.mark.figures
@pytest.mark.parametrize(
    ("fields", "floor"),
    [
        ({"sources": 8, "dt": 0.25}, "priced floor"),
        ({"control": "per-node"}, None),
        ({"capacity": None}, None),
        ({"cost": {"kind": "violation", "limit": 20}}, "optimal"),
    ],
)
def test_a_run_has_a_report_whatever_floor_is_left(tmp_path, fields, floor):
    scenario = {"horizon": 5, "capacity": 2} | fields
    with Trial(ID, total_steps=1, out=tmp_path / "run", scenario=scenario, test={"episodes": 40}) as trial:
        envs = trial.make_vec(1)
        envs.reset()
        envs.step(envs.action_space.sample())
        trial.report(lambda obs: (obs[:, 0] > 0) * 1)
    stored = results(tmp_path / "run")
    assert (stored["floor"], stored["score"], stored["alarms"]) == (floor, "mean cost", [])
    assert "reached a mean cost of" in (tmp_path / "run" / "report.html").read_text()
    if floor == "priced floor":
        assert stored["yardsticks"][floor]["mean_age"] is None


def test_a_table_in_seconds_keeps_its_digits(cli):
    task = "service_times: [1.0e-5, 1.5e-5], energy: {kind: poisson, rate: 10000}, capacity: 2, horizon: 0.001"
    Path("seconds.yaml").write_text(f"scenario: {{{task}}}")
    outcome = cli("evaluate", "--config", "seconds.yaml", "--policy", "greedy", "--export", "table.md", "--json")
    row = next(line for line in Path("table.md").read_text().splitlines() if line.startswith("| greedy"))
    shown = float(row.split(" | ")[2].partition(" ± ")[0])
    assert shown == pytest.approx(json.loads(outcome.out)["policies"]["greedy"]["regret"]["mean"], rel=0.01)


def test_a_table_names_the_policies_whose_means_rest_on_a_few_episodes(cli):
    Path("steep.yaml").write_text("scenario: {capacity: 2, horizon: 10, cost: {kind: power, exponent: 8}}")
    outcome = cli("evaluate", "--config", "steep.yaml", "--policy", "greedy")
    assert re.search("Warning for greedy, .*optimal.*: the mean rests on a few episodes", outcome.out)


def test_a_run_whose_scores_rest_on_few_episodes_shows_and_stores_no_interval(tmp_path, cli):
    fields = {"capacity": 2, "horizon": 10, "cost": {"kind": "violation", "limit": 9.5}}
    with Trial(out=tmp_path / "run", test={"episodes": 40}, **fields) as trial:
        trial.report(lambda obs: np.ones(len(obs)))
    mine = trial.results["policies"]["mine"]
    assert (mine["mean_cost"], mine["ci95"], mine["regret"]["ci95"]) == (0, None, None)
    assert re.search(r"mine .*0\.0000 ± \?", str(trial))
    found = load_results(tmp_path / "run")
    assert (found.runs.ci95_high[0], found.curves.ci95_high[0]) == (np.inf, np.inf)
