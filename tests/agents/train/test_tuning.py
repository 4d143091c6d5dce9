"""A trial as a tuner uses it, and the copies of its envs that other libraries make."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import Trial
from aoi_agents.baselines import catalogue
from aoi_gym import Scenario, evaluate
from tests.runs import results

SCENARIO = Scenario(horizon=10, capacity=3)
KEYS = {"total_steps": 100, "validation": {"episodes": 8}}


def rule(limit):
    return lambda obs: SCENARIO.view(obs).age > limit


def validated(limit):
    return evaluate(rule(limit), SCENARIO, 8, validation=True).mean_age


def use_up(trial):
    (envs := trial.make_vec(100)).reset()
    envs.step(np.zeros(100, int))


@pytest.mark.parametrize("out", [None, "run"])
def test_without_a_test_there_are_validations_alone(cli, monkeypatch, capsys, out):
    monkeypatch.setattr(catalogue, "score_of", None)  # no baseline may be asked for
    with Trial(SCENARIO, test=False, out=out, **KEYS) as trial:
        assert trial.best_validation_age is None
        use_up(trial)
        assert [trial.report(rule(4.05)), trial.report(rule(0.95))] == [validated(4.05), None]
        assert trial.report(rule(3.05), validate=True) == validated(3.05)
        trial.report(rule(2.05))
    assert trial.best_validation_age == trial.results["training"]["best_validation_age"] == validated(2.05)
    assert (trial.results["policies"], capsys.readouterr().out) == ({}, "")
    assert [path.name for path in Path().iterdir()] == [out] * bool(out)
    if out:
        assert results(Path(out)) == trial.results
        assert "no finished run" in cli("report", out).err
        assert "test=False" in cli("evaluate", "--policy", out).err


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_of_an_env_are_counted_finish_its_episode_and_then_differ(clone):
    def rest_of(env):
        return sum(env.step(1)[1] for _ in range(100))

    def returns():
        with Trial(SCENARIO, test=False, **KEYS) as trial:
            (env := trial.make()).reset()
            envs = [env, clone(env), clone(env)]
            found = [[rest_of(each) for each in envs], [each.reset() and rest_of(each) for each in envs]]
            trial.report(rule(1))
        return trial.steps, found

    steps, (under_way, later) = returns()
    assert (steps, len(set(under_way)), len(set(later)), returns()[1][1]) == (600, 1, 3, later)


def test_a_copy_of_a_vector_env_autoresets_into_episodes_of_its_own():
    with Trial("AoI/TwoSource-v0", total_steps=1000, test=False) as trial:
        envs = trial.make_vec(8)
        envs.reset()
        played = [[each.step(np.ones(8, int))[0] for _ in range(60)] for each in (copy.deepcopy(envs), envs)]
        trial.report(lambda obs: np.ones(len(obs), int))
    np.testing.assert_array_equal(played[0][:50], played[1][:50])
    assert not np.array_equal(played[0][51:], played[1][51:])
