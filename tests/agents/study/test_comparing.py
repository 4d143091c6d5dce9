"""`load_results`, and `--against`."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from aoi_agents import load_results
from aoi_gym import DataWarning, InputError, evaluate
from tests.agents.study.studies import ages_of, rule, run_rules, scenario_of

DATA = Path(__file__).parents[2] / "data"
ODD = "=<b>$x_$"
LIMITS = {"good": [0.85, 0.95, 1.05], "alike": [0.95, 1.15, 0.75], ODD: [3.05, 3.15, 3.25]}  # of each seed

pytestmark = pytest.mark.filterwarnings("ignore:The steps of")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Three learners on two tasks, and one that has a single seed and a task to itself."""
    folder = tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("aoi_agents.train.active.write_report", lambda *_: None)
        for capacity in (2, 3):
            for number, (name, limits) in enumerate(LIMITS.items()):
                for seed, limit in enumerate(limits):
                    run_rules(folder / f"{capacity}-{number}-{seed}", name, seed, [4.05, limit], capacity)
        run_rules(folder / "4", "apart", 0, [0.95], capacity=4)
        run_rules(folder / "5", "once", 0, [0.95], capacity=3)
    return folder


def test_a_difference_is_that_of_the_plain_scores_with_holms_p(study):
    found = load_results(study).compare("good", ODD)
    ages = {name: np.array([[ages_of(limit, each) for limit in LIMITS[name]] for each in (2, 3)]) for name in LIMITS}
    np.testing.assert_allclose(found.difference, (ages["good"] - ages[ODD]).mean(axis=(1, 2)))
    over_seeds = stats.ttest_ind(ages["good"].mean(axis=2), ages[ODD].mean(axis=2), axis=1, equal_var=False)
    assert (found.low < over_seeds.confidence_interval().low).all()
    assert ((found.high < 0) & (found.verdict == "better")).all()
    least, most = sorted(found.p_uncorrected)
    assert sorted(found.p) == [2 * least, max(2 * least, most)]
    assert found.attrs == {
        "claim": f"good (best checkpoint) is better than {ODD} (best checkpoint) on both tasks "
        "(corrected p below 0.05).",
        "probability_of_improvement": 1,
    }
    reverse = load_results(study).compare(ODD, "good")
    np.testing.assert_allclose([reverse.low, reverse.p], [-found.high, found.p])
    assert "is worse than good" in reverse.attrs["claim"]


def test_where_nothing_may_be_claimed_it_says_so(study):
    results = load_results(study)
    assert re.search(
        r"not shown to differ from good .* on either task, .*seeds", results.compare("alike", "good").attrs["claim"]
    )
    with pytest.warns(DataWarning, match="The budgets differ: once has 1 steps, and good has 2"):
        once = results.compare("once", "good")
    assert (once.p.isna().all(), once.low[0], "with one seed there is no test" in once.attrs["claim"]) == (
        True,
        -np.inf,
        True,
    )


def test_a_built_in_policy_can_be_the_rival(study):
    found = load_results(study).compare(ODD, "greedy")
    expected = np.mean([ages_of(limit, 2) for limit in LIMITS[ODD]]) - ages_of(-1, 2).mean()
    assert (found.difference[0], found.verdict[0]) == (pytest.approx(expected), "worse")


def test_mistakes_are_named(study, tmp_path):
    results = load_results(study)
    for names, message in {
        ("good", "god"): "no learner 'god'. The learners are 'good', 'alike'",
        ("good", "apart"): "no task in common: good has .*capacity=2",
        ("good", "good"): "two different",
        ("greedy", "random"): "both built in",
    }.items():
        with pytest.raises(InputError, match=message):
            results.compare(*names)
    for folders, message in {
        (): "one or more",
        (tmp_path,): "none below",
        (DATA / "stopped-format-1",): "no finished",
    }.items():
        with pytest.raises(InputError, match=message):
            load_results(*folders)
    with pytest.warns(DataWarning, match="Left out.*unfinished"):
        load_results(study / "4", DATA / "stopped-format-3")


def test_a_report_has_the_same_data_as_the_tables_of_pandas(study, cli):
    outcome = cli("report", study, "--against", "good", "--out", "out")
    results = load_results(study)
    for name, frame in {"runs": results.runs, "curves": results.curves}.items():
        stored = pd.read_csv(f"out/{name}.csv").replace({f"'{ODD}": ODD})
        assert list(stored) == list(frame)
        pd.testing.assert_frame_equal(
            stored[["task", "learner", "seed", "regret"]], frame[["task", "learner", "seed", "regret"]]
        )
    own = results.curves.query("learner == 'good' and seed == 1").tail(2)
    expected = [evaluate(rule(limit), scenario_of(3), 8, 1, validation=True).mean_age for limit in (4.05, 0.95)]
    assert (own.mean_age.tolist(), own.is_tested.tolist()) == (expected, [False, True])
    assert results.compare("alike", "good").attrs["claim"] in outcome.out
    assert "Not compared: apart and good have no task in common" in outcome.out
    assert "<b>" not in Path("out/report.html").read_text() + results._repr_html_()
    assert ODD in str(results)

    matrix = Path("out/tables.md").read_text().partition("Regret by task and learner")[2]
    row = next(line for line in matrix.splitlines() if line.startswith("| capacity 3"))
    assert "**" not in row  # good and alike cannot be told apart
    assert r"\label{tab:regret-by-task-and-learner}" in Path("out/tables.tex").read_text()

    assert "no task in common with another" in cli("report", study, "--against", "apart", "--out", "no").err
    assert not Path("no").exists()


def test_a_benchmark_checks_the_name_before_it_trains_and_its_folder_keeps_its_names(cli, jobs_in_this_process):
    Path("mine.py").write_text("def learn(trial):\n    trial.report(lambda obs: obs[:, 2] > 1 + trial.seed / 5)\n")
    config = {"algorithm": "mine.py:learn", "validation": {"episodes": 4}, "test": {"episodes": 4}}
    Path("mine.yaml").write_text(json.dumps(config | {"scenario": {"horizon": 5, "capacity": 2}}))
    Path("grid.yaml").write_text(json.dumps({"configs": {ODD: "mine.yaml", "Twin": "mine.yaml"}, "seeds": [0, 1]}))
    refused = cli("benchmark", "--config", "grid.yaml", "--against", "twin")
    assert (refused.code, "'Twin'" in refused.err, Path("benchmarks").exists()) == (2, True, False)
    assert "their scores are equal" in cli("benchmark", "--config", "grid.yaml", "--against", "Twin").out
    assert set(load_results("benchmarks/grid").runs.learner) == {ODD, "Twin"}


@pytest.mark.parametrize("commit", ["1972fb4", "e60a2a9", "b8d71c7"])
def test_every_release_has_curves(commit):
    curves = load_results(DATA / f"benchmark-{commit}" / "finished").curves
    assert curves.regret.notna().all()
    assert (curves.groupby(["learner", "seed"]).is_tested.sum() == 1).all()


def test_pandas_and_torch_are_not_imported_until_they_are_needed(study):
    code = "import sys, aoi_agents; aoi_agents.load_results(sys.argv[1]); print({'pandas', 'torch'} & {*sys.modules})"
    assert subprocess.run([sys.executable, "-c", code, study], capture_output=True, text=True).stdout == "set()\n"
