"""The suite on tiny tasks, and the results that ship with it."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import Threshold
from aoi_agents.baselines import catalogue
from aoi_agents.baselines.catalogue import lineup_of
from aoi_agents.baselines.generic import OPTIMAL
from aoi_agents.results.scores import ratios
from aoi_agents.study.suite import dials
from aoi_agents.study.suite.dials import DIALS
from aoi_agents.study.suite.grades import FAILED, NOT_RUN, Card, Gap, Grade
from aoi_agents.study.suite.references import read_references
from aoi_agents.study.suite.verdicts import headline, verdict
from aoi_gym import Estimate, Scenario, evaluate
from aoi_gym.core.statistics import over_seeds
from tests.runs import assert_same_but_for_wider_intervals, results

DATA = Path(__file__).parents[2] / "data"
LEARNER = """
import os


def learn(trial):
    if os.environ.get("FAILS_ON") == f"{trial.scenario.erasure} {trial.seed}":
        raise ZeroDivisionError("unlucky")
    envs = trial.make_vec(4)
    obs, _ = envs.reset()

    def policy(obs):
        return trial.scenario.view(obs).age > trial.hyperparameters["age"] + trial.seed / 4

    while trial.steps < trial.total_steps:
        trial.report(policy)
        obs = envs.step(policy(obs))[0]
"""
CONFIG = {
    "algorithm": "mine.py:learn",
    "name": "=<b>$x_$",
    "env": "AoI/TwoHopSolar-v0",
    "scenario": {"erasure": 0.9},
    "test": {"seed": 5},
    "validation": {"episodes": 4},
    "hyperparameters": {"age": 1.05},
}


@pytest.fixture
def suite(cli, monkeypatch, jobs_in_this_process):
    """The same dials on short episodes, with the jobs done in this process."""
    monkeypatch.setattr(dials, "BUDGET", 40)
    monkeypatch.setattr(dials, "TEST", {"episodes": 30, "seed": 0})
    monkeypatch.setattr(dials, "BASE", dials.BASE | {"horizon": 4, "capacity": 2})
    Path("mine.py").write_text(LEARNER)
    Path("mine.yaml").write_text(json.dumps(CONFIG))
    return lambda *only: cli("suite", "--config", "mine.yaml", "--out", "out", "--only", *only)


def own_rows(folder="out"):
    rows = csv.DictReader(Path(folder, "card.csv").read_text().splitlines())
    return {(row["dial"], float(row["level"])): row for row in rows if row["source"] == "run"}


def test_a_card_has_the_regret_of_the_plain_scores_and_not_run_for_a_dial_that_cannot_be_played(suite):
    outcome = suite("noise", "coordination")
    assert (outcome.code, outcome.err.count("Traceback"), "min left" in outcome.err) == (0, 1, True)
    scenario = Scenario(capacity=2, horizon=4, deadline=True, erasure=0.3)
    best = catalogue.score_of(OPTIMAL, scenario, 30, 0).mean_age
    ages = [evaluate(lambda obs, at=1.05 + seed / 4: obs[:, 2] > at, scenario, 30).mean_age for seed in range(3)]
    row = own_rows()["noise", 0.3]
    found = [float(row[f"regret_at_most{part}"]) for part in ("", "_best_seed", "_worst_seed")]
    assert found == pytest.approx(np.array([np.mean(ages), min(ages), max(ages)]) / best - 1)
    assert (row["learner"], own_rows()["coordination", 3]["state"]) == ("'=<b>$x_$", NOT_RUN)
    page = Path("out/report.html").read_text()
    for text in (outcome.out, page, Path("out/card.md").read_text(), Path("out/card.tex").read_text()):
        assert all(words in text for words in ("Was not run.", "ppo (shipped)"))
    assert "sees its own state alone" in outcome.out
    assert "sees its own state alone" in page
    assert "At " in Path("out/card.tex").read_text().partition("footnotesize")[2]
    assert "<b>" not in page
    assert (
        results(Path("out", next(csv.DictReader(Path("out/runs.csv").read_text().splitlines()))["folder"]))["seed"] == 0
    )


def test_a_failed_seed_is_in_no_average_and_is_done_next_time(suite, monkeypatch):
    monkeypatch.setenv("FAILS_ON", "0.3 1")
    outcome = suite("noise")
    assert (outcome.code, "1 of 3 seeds: the learner raised ZeroDivisionError" in outcome.out) == (1, True)
    assert [(row["state"], bool(row["regret_at_most"])) for row in own_rows().values()][1] == (FAILED, False)

    monkeypatch.delenv("FAILS_ON")
    assert "1 of 9 runs to do" in suite("noise").err
    assert "9 of 9 runs to do" in suite("memory").err
    assert {row["state"] for row in own_rows().values()} == {"scored"}
    hidden = own_rows()["memory", 10]
    assert hidden["regret_at_least"] != hidden["regret_at_most"]

    before = Path("out/card.csv").read_bytes()
    Path("mine.yaml").write_text(json.dumps(CONFIG | {"hyperparameters": {"age": 2}}))
    refused = suite("droughts", "noise")
    assert (refused.code, "differs in hyperparameters" in refused.err) == (2, True)
    assert (Path("out/card.csv").read_bytes(), Path("out/runs/droughts-1").exists()) == (before, False)


def test_a_changed_learner_adds_no_dial_to_an_old_card(suite):
    shutil.copytree(DATA / "suite-1", "out")
    Path("mine.py").write_text(LEARNER + "\nMORE = 1.5\n")
    assert "another version of" in suite("memory").err
    Path("mine.py").write_text(LEARNER)
    assert "0 of 9 runs to do" in suite("noise").err
    found, stored = own_rows(), own_rows(DATA / "suite-1")
    assert found.keys() == stored.keys()
    for task, row in found.items():
        assert_same_but_for_wider_intervals(row, stored[task] | {"suite": "2"})


@pytest.mark.parametrize(
    ("change", "only", "message"),
    [({}, "noize", "Did you mean 'noise'"), ({"algorithm": "mine.py:lern"}, "noise", "defines no 'lern'")],
)
def test_a_mistake_is_refused_before_anything_is_written(suite, change, only, message):
    Path("mine.yaml").write_text(json.dumps(CONFIG | change))
    outcome = suite(only)
    assert (outcome.code, message in outcome.err, Path("out").exists()) == (2, True, False)


def test_a_gaps_interval_covers_the_truth():
    rng = np.random.default_rng(0)
    covered = 0
    for _ in range(1000):
        luck = rng.exponential(1.0, 200)
        ages = (1.5 + 0.03 * rng.standard_normal((3, 1))) * (luck + rng.exponential(1.0, 200))
        low, high = over_seeds(ratios(ages, 2 * luck[None]) - 1).ci95
        covered += low <= 0.5 <= high
    assert 930 <= covered <= 985


def grade(*seeds, room=0.0):
    least, most = (Gap(Estimate(np.mean(seeds) + more, (0, 1)), tuple(np.add(seeds, more))) for more in (0, room))
    return Grade(least, most)


@pytest.mark.parametrize(
    ("grades", "sentence"),
    [
        ([grade(0.01), grade(-0.02), grade(0.04)], "Holds at every level, with a regret of 4.0% at its worst."),
        (
            [grade(0.01), grade(0.1, 0.2, 0.3), grade(0.01)],
            "Holds at erasure 0.1; breaks at erasure 0.3 in 3 of 3 seeds, with a regret of 20.0%.",
        ),
        (
            [grade(0.0, 0.0, 4.5), FAILED, FAILED],
            "The seeds disagree at erasure 0.1, where it breaks in 1 of 3; fails at erasure 0.3.",
        ),
        (  # its mean is under the limit
            [grade(0.0), grade(0.0), grade(0.0, 0.0, 0.06)],
            "Holds at erasure 0.1, 0.3; the seeds disagree at erasure 0.5, where it breaks in 1 of 3.",
        ),
        ([grade(0.01), FAILED, grade(0.01)], "Holds at erasure 0.1; fails at erasure 0.3."),
        (
            [grade(0.02, room=0.1)] * 3,
            "Is not shown to break at any level, with a regret of 2.0% to 12.0% at its worst.",
        ),
        (
            [grade(0.02, room=0.1), grade(0.2), FAILED],
            "Is not shown to break at erasure 0.1; breaks at erasure 0.3 in its one seed, with a regret of 20.0%.",
        ),
        ([NOT_RUN, grade(0.01), grade(0.01)], "Was not run at erasure 0.1."),
    ],
)
def test_verdicts(grades, sentence):
    dial = DIALS["noise"]
    card = Card("mine", [dial], [], dict(zip(map(dial.task, dial.levels), grades, strict=True)))
    assert verdict(card, dial) == sentence
    assert ("lacks results for noise" in headline(card)) == any(isinstance(each, str) for each in grades)


def test_the_suite_is_frozen():
    tasks = {dial.task(level): dial.fields(level) for dial in DIALS.values() for level in dial.levels}
    facts = {"seeds": list(dials.SEEDS), "budget": dials.BUDGET, "test": dials.TEST, "tasks": tasks}
    assert json.loads(json.dumps(facts)) == json.loads((DATA / f"suite-{dials.VERSION}.json").read_text())
    first = json.loads((DATA / "suite-1.json").read_text())
    assert facts | {"tasks": {name: tasks[name] for name in first["tasks"]}} == first
    shipped, scale = read_references()[0], DIALS["scale"].tasks
    assert {name: list(grades) for name, grades in shipped.items()} == (
        {name: list(tasks) for name in ("ppo", "dqn", "a2c")}
        | {name: list(first["tasks"]) for name in ("recurrent-ppo-short", "threshold")}
        | dict.fromkeys(("shared-sarsa", "index"), scale)
    )


@pytest.mark.parametrize(("name", "level"), [("resolution", 0.25), ("memory", 3)])
def test_the_shipped_results_of_the_threshold_are_todays(name, level):
    scenario = Scenario(**DIALS[name].fields(level))
    floor = catalogue.score_of(lineup_of(scenario).expected_floor(), scenario, **dials.TEST)
    regret = evaluate(Threshold(scenario), scenario, **dials.TEST).mean_age / floor.mean_age - 1
    assert read_references()[0]["threshold"][DIALS[name].task(level)].at_most.estimate.mean == pytest.approx(regret)


@pytest.mark.parametrize("dial", DIALS.values(), ids=list(DIALS))
def test_every_dial_makes_some_reference_learner_worse_by_more_than_its_interval(dial):
    first, *_, last = map(dial.task, dial.levels)
    learners = [
        grades
        for name, grades in read_references()[0].items()
        if name not in catalogue.ENTRIES and grades.get(last, NOT_RUN) != NOT_RUN
    ]
    # Wherever in its range an unknown optimum lies.
    assert any(each[last].at_least.estimate.ci95[0] > each[first].at_most.estimate.ci95[1] for each in learners)


def test_the_card_shows_every_learner_that_was_given_or_is_in_the_folder(suite, cli):
    def card(*names, dial="noise"):
        outcome = cli("suite", *(f"--config={name}.yaml" for name in names), "--out", "out", "--only", dial)
        rows = csv.DictReader(Path("out/card.csv").read_text().splitlines())
        states = {(row["learner"], row["dial"]): row["state"] for row in rows if row["source"] == "run"}
        return outcome.code, outcome.err.partition(" runs to do")[0].splitlines()[-1], states

    for name, changes in {"a": {}, "b": {"hyperparameters": {"age": 2}}, "c": {"name": "third"}}.items():
        Path(f"{name}.yaml").write_text(json.dumps(CONFIG | {"name": "shared"} | changes))
    both = {("a", "noise"): "scored", ("b", "noise"): "scored"}
    assert card("b", "a") == (0, "18 of 18", both)
    assert card("a") == (0, "0 of 9", both)
    others = dict.fromkeys([("a", "memory"), ("b", "memory"), ("third", "noise")], NOT_RUN)
    assert card("c", dial="memory") == (0, "9 of 9", both | others | {("third", "memory"): "scored"})


def test_more_seeds_add_to_a_card_and_stay_on_it(suite):
    suite("noise")
    assert "3 of 12 runs to do" in suite("noise", "--seeds", 4).err
    outcome = suite("noise")
    assert ("0 of 12 runs to do" in outcome.err, "has 4 seeds" in outcome.out) == (True, True)
    scenario = Scenario(capacity=2, horizon=4, deadline=True, erasure=0.3)
    ages = [evaluate(lambda obs, at=1.05 + seed / 4: obs[:, 2] > at, scenario, 30).mean_age for seed in range(4)]
    best = catalogue.score_of(OPTIMAL, scenario, 30, 0).mean_age
    assert float(own_rows()["noise", 0.3]["regret_at_most"]) == pytest.approx(np.mean(ages) / best - 1)
    for flags, message in {("--seeds", 2): "from 3 to 100", ("--quick",): "holds full runs"}.items():
        assert message in suite("noise", *flags).err


def test_a_preview_says_so_and_stands_beside_no_full_run(suite, cli):
    outcome = suite("noise", "--quick")
    assert (outcome.code, "3 of 3 runs to do" in outcome.err, "(shipped)" in outcome.out) == (0, True, False)
    assert all(
        words in outcome.out for words in ("Preview of", "In this preview, ", "one seed", "within 4 steps", "± ?")
    )
    assert {row["source"] for row in csv.DictReader(Path("out/card.csv").read_text().splitlines())} == {"preview"}
    assert "holds a preview" in suite("noise").err

    cli("suite", "--config", "mine.yaml", "--out", "full", "--only", "noise")
    pooled = cli("report", "out", "full", "--against", CONFIG["name"]).out
    assert f"The budgets differ: {CONFIG['name']}-preview has 4 steps" in pooled
    assert "noise at erasure 0.3" in pooled


def test_learners_of_a_card_are_compared(suite, cli):
    assert "there is no learner 'ppo'" in suite("noise", "--against", "ppo").err
    Path("slow.yaml").write_text(json.dumps(CONFIG | {"name": "slow", "hyperparameters": {"age": 4}}))
    outcome = suite("noise", "--config", "slow.yaml", "--against", CONFIG["name"])
    assert f"slow (best checkpoint) is worse than {CONFIG['name']} (best checkpoint) on all 3 tasks" in outcome.out
    assert "Regret by task and learner" in Path("out/card.tex").read_text()


def test_a_last_seed_that_left_no_folder_is_not_dropped(suite, monkeypatch):
    suite("noise")
    monkeypatch.setattr("aoi_agents.study.driver.run_locally", lambda jobs, *_: ((job, "died") for job in jobs))
    outcome = suite("noise", "--seeds", 4)
    assert (outcome.code, "1 of 4 seeds: died" in outcome.out) == (1, True)


def test_a_learner_whose_steps_we_cannot_count_is_not_said_to_be_within_the_budget(suite):
    Path("mine.py").write_text("def learn(trial):\n    trial.report(lambda obs: obs[:, 2] > 1)\n")
    printed = suite("noise", "--quick").out
    assert ("budget was not checked" in printed, "within 4 steps" in printed) == (True, False)
