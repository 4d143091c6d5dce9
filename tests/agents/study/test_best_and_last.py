import csv
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import Optimal
from aoi_gym import evaluate
from tests.agents.study.studies import ages_of, rule, run_rules, scenario_of


def on_validation(policy, seed):
    return evaluate(policy, scenario_of(3), 8, seed, validation=True).mean_age


def test_a_runs_table_has_both_checkpoints_and_names_a_collapse(tmp_path, capsys):
    trial = run_rules(tmp_path, "mine", 0, [0.95, 3.05])
    floor, best, last = (on_validation(each, 0) for each in (Optimal(scenario_of(3)), rule(0.95), rule(3.05)))
    rows = {row["policy"]: row for row in csv.DictReader((tmp_path / "table.csv").read_text().splitlines())}
    assert [float(rows[f"validation: {each}"]["regret"]) for each in ("best", "last")] == [best - floor, last - floor]
    for text in (capsys.readouterr().out, (tmp_path / "table.md").read_text()):
        assert "The row of mine is its best checkpoint, from step 1." in text
        assert f"worse than its best ({last:.4f} against {best:.4f})" in text
    assert any(note.startswith("Collapse") for note in trial.results["notes"])


def test_every_table_of_a_benchmark_has_both_checkpoints(cli):
    for seed, last in enumerate([0.95, 3.05]):
        run_rules(f"runs/falls-{seed}", "falls", seed, [0.95, last])
        run_rules(f"runs/rises-{seed}", "rises", seed, [3.05, 0.95], keep="last")
    assert cli("report", "runs", "--out", "out").code == 0
    floor = np.mean([on_validation(Optimal(scenario_of(3)), seed) for seed in (0, 1)])
    best = np.mean([on_validation(rule(0.95), seed) for seed in (0, 1)])
    last = np.mean([on_validation(rule(0.95), 0), on_validation(rule(3.05), 1)])
    text = Path("out/tables.md").read_text()
    assert f"| falls | 2 | best | {ages_of(0.95).mean():.4f} ±" in text
    assert f"| rises | 2 | last | {ages_of(0.95).mean():.4f} ±" in text
    assert f"{best / floor - 1:.2%} / {last / floor - 1:.2%}" in text
    for table in f"\n{text}".split("\n**")[1:]:
        assert "best / last" in table
        assert "last checkpoint of falls is more than 5% worse than its best in 1 of 2 runs" in table
    assert ("last checkpoint of rises" in text, "| rises (stated steps) |" in text) == (False, True)
    rows = list(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))
    assert [row["collapsed"] for row in rows] == ["False", "True", "False", "False"]
    assert np.mean([float(row["last_validation_regret"]) for row in rows[:2]]) == pytest.approx(last - floor)
