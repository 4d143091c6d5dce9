"""Under `strict_budget`, a learner is scored on what it had when its budget ran out."""

import pytest

from aoi_agents import Trial
from aoi_agents.results.folder import Run
from aoi_agents.train import training
from aoi_gym import DataWarning, InputError, Scenario, evaluate
from tests.runs import results, tiny_config

SCENARIO = Scenario(horizon=10, capacity=3)


def improving(trial, reports):
    """One live policy, whose threshold nears the best one with every step."""
    envs = trial.make_vec(10)
    obs, _ = envs.reset()
    threshold = [0.0]

    def policy(obs):
        return SCENARIO.view(obs).age > threshold[0]

    while trial.steps <= reports[-1]:
        threshold[0] = threshold_at(trial.steps)
        if trial.steps in reports:
            trial.report(policy)
        obs = envs.step(policy(obs))[0]


def threshold_at(steps):
    return 11.05 - steps / 100


def trial_in(folder, **keys):
    return Trial(SCENARIO, total_steps=1000, out=folder, test={"episodes": 40}, **{"strict_budget": True} | keys)


@pytest.mark.parametrize("reports", [[0, 300, 600, 900, 1200], [0, 500, 1000, 1010], list(range(0, 1030, 30))])
def test_the_last_report_within_the_budget_counts(tmp_path, reports):
    with trial_in(tmp_path) as trial:
        improving(trial, reports)
    last = max(steps for steps in reports if steps <= 1000)
    expected = evaluate(lambda obs: SCENARIO.view(obs).age > threshold_at(last), SCENARIO, 40)
    assert trial.results["policies"]["mine"]["mean_age"] == pytest.approx(expected.mean_age)
    assert (Run(tmp_path).curve()[-1].steps, trial.results["policies"]["mine"]["notes"]) == (last, [])


def test_without_it_a_late_report_counts(tmp_path):
    with trial_in(tmp_path, strict_budget=False) as trial:
        improving(trial, [0, 900, 1010])
    assert trial.results["training"]["best_at_steps"] > 1000


def test_a_learner_that_reports_too_seldom_is_told(tmp_path):
    with pytest.warns(DataWarning, match="as it was at 300 steps"), trial_in(tmp_path / "seldom") as trial:
        improving(trial, [0, 300, 1010])
    with pytest.raises(InputError, match="no policy within its budget"), trial_in(tmp_path / "never") as trial:
        improving(trial, [1010])


def test_a_built_in_learners_last_rollout_does_not_count(tmp_path):
    with pytest.warns(DataWarning, match="as it was at 1,536 steps.*Shorter rollouts"):
        training.start(tiny_config(total_steps=2000, strict_budget=True), tmp_path)
    assert (Run(tmp_path).curve()[-1].steps, results(tmp_path)["training"]["steps"]) == (1536, 2048)


def test_after_a_sudden_long_stride_the_last_validation_counts(tmp_path):
    with pytest.warns(DataWarning, match="as it was at 880 steps"), trial_in(tmp_path) as trial:
        improving(trial, [0, 880, 900, 920, 1020])
    expected = evaluate(lambda obs: SCENARIO.view(obs).age > threshold_at(880), SCENARIO, 40)
    assert trial.results["policies"]["mine"]["mean_age"] == pytest.approx(expected.mean_age)
