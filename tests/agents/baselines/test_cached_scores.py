import os
from functools import partial

import numpy as np
import pytest

from aoi_agents import Greedy
from aoi_agents.baselines import catalogue
from aoi_agents.baselines.generic import GREEDY
from aoi_agents.train.helper_process import helping
from aoi_gym import Scenario, evaluate
from aoi_gym.energy import Poisson
from tests.runs import tiny_config

score_of = catalogue.score_of.__wrapped__  # past the cache in memory


@pytest.fixture
def plays(monkeypatch, tmp_path):
    """Grows whenever a score is computed, in place of read."""
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path / "cache"))
    calls = []
    monkeypatch.setattr(catalogue, "evaluate", lambda *a, **k: calls.append(1) or evaluate(*a, **k))
    return calls


def test_a_score_is_read_back_until_anything_that_it_depends_on_changes(plays, tmp_path, monkeypatch):
    def on_trace(text, **fields):
        (tmp_path / "sun.csv").write_text(text)
        energy = {"kind": "trace", "path": tmp_path / "sun.csv", "column": 1, "step": "1h", "time_unit": "1min"}
        return Scenario(**{"energy": energy, "horizon": 9} | fields)

    first = "3\n1\n2\n1\n"
    questions = [
        (on_trace(first), 5, 0, False),
        (on_trace(first), 6, 0, False),
        (on_trace(first), 5, 1, False),
        (on_trace(first), 5, 0, True),
        (on_trace(first, capacity=1), 5, 0, False),
        (on_trace("3\n1\n2\n0\n"), 5, 0, False),
    ]
    for scenario, episodes, seed, validation in questions * 2:
        expected = evaluate(Greedy(scenario), scenario, episodes, seed, validation=validation)
        found = score_of(GREEDY, scenario, episodes, seed, validation)
        assert (found.ages.tolist(), found.episode_seeds) == (expected.ages.tolist(), expected.episode_seeds)
    assert len(plays) == len(questions)

    monkeypatch.setattr("aoi_agents.baselines.lineup._CODE", "other code")
    score_of(GREEDY, *questions[0])
    for path in (tmp_path / "cache").rglob("output.pkl"):
        path.write_bytes(path.read_bytes()[:-9])
    score_of(GREEDY, *questions[0])
    assert len(plays) == len(questions) + 2


def test_code_of_the_users_is_never_cached(plays):
    class Mine(Poisson):
        def sample(self, rng, horizon):
            return np.arange(horizon)

    for _ in range(2):
        score_of(GREEDY, Scenario(energy=Mine(), horizon=3), 2, 0)
        score_of(catalogue.Entry("greedy", "", "", "", lambda scenario: Greedy(scenario)), Scenario(horizon=3), 2, 0)
    assert len(plays) == 4


def test_a_helper_process_leaves_the_baselines_scores_in_the_cache_and_then_takes_other_work(plays, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    config = tiny_config(total_steps=10**6)
    with helping(config) as helper:
        assert helper.offer(int) is None
        helper.ready.result()
        assert isinstance(helper.offer(partial(int, "no number")).exception(), ValueError)
        assert helper.offer(partial(bytes, 10**6)).result() == bytes(10**6)
        assert helper.offer(partial(os._exit, 1)).exception() is not None
        assert helper.offer(int) is None
    scenario = config.build_scenario()
    found = score_of(GREEDY, scenario, config.test.episodes, 0)
    assert (plays, found.mean_age) == ([], evaluate(Greedy(scenario), scenario, config.test.episodes).mean_age)
