import os

import numpy as np
import pytest

from aoi_gym import Scenario, theory
from aoi_gym.mdp import cache

SCENARIO = Scenario(capacity=1, horizon=2)


def test_an_optimum_does_not_outlive_a_change_to_any_source_file(tmp_path, monkeypatch):
    """The digest is that of the package's files, as `test_compiling.py` shows; here another one stands for an edit."""
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    old = theory.online_optimum(SCENARIO).mean_age
    monkeypatch.setattr("aoi_gym.relay.solvers.online.chain.mean_age_constant", lambda scenario: 100.0)
    assert theory.online_optimum(SCENARIO).mean_age == old
    monkeypatch.setattr(cache, "source_digest", lambda *_: "after the edit")
    monkeypatch.setattr(cache, "_code", cache._code.__wrapped__)
    assert theory.online_optimum(SCENARIO).mean_age > 100


@pytest.mark.parametrize("room_for_two", [("MAX_BYTES", 20_000), ("MAX_ENTRIES", 2)])
def test_the_entries_that_are_oldest_go_first_and_the_users_files_stay(tmp_path, monkeypatch, room_for_two):
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, *room_for_two)
    monkeypatch.setattr(cache, "_room_until_trim", 0)
    (tmp_path / "mine.bin").write_bytes(bytes(50_000))
    computed = []

    def ask(question):
        for path in tmp_path.rglob("output.pkl"):  # a second passes
            os.utime(path, (path.stat().st_atime - 1, path.stat().st_mtime - 1))
        cache.cached(question, SCENARIO, lambda: computed.append(question) or {"x": np.random.rand(1000)})

    for question in "abbcba":
        ask(question)
    assert (computed, len([*tmp_path.rglob("output.pkl")]), (tmp_path / "mine.bin").exists()) == ([*"abca"], 2, True)


def test_a_process_that_saves_on_and_on_passes_the_limit_by_1_percent_at_most(tmp_path, monkeypatch):
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "MAX_ENTRIES", 100)
    monkeypatch.setattr(cache, "_room_until_trim", 0)
    counts = []
    for question in range(110):
        cache.cached(question, SCENARIO, dict)
        counts.append(len([*tmp_path.rglob("output.pkl")]))
    assert 100 <= max(counts) <= 101
