"""The numbers are written first, and outlive whatever fails after them."""

import errno

import pytest

from aoi_agents import Trial
from aoi_gym.core.files import atomic
from tests.runs import results


def fill_disk_for(monkeypatch, *endings):
    replace = atomic.Path.replace

    def failing(partial, path):
        if path.name.endswith(endings):
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(partial, path)

    monkeypatch.setattr(atomic.Path, "replace", failing)


def run(trial):
    with trial:
        (env := trial.make()).reset()
        env.step(0)
        trial.report(lambda obs: trial.scenario.view(obs).age > 1)


@pytest.fixture
def trial(tmp_path):
    return Trial(horizon=10, capacity=3, total_steps=1, out=tmp_path / "run", test={"episodes": 20})


@pytest.mark.figures
def test_a_figure_that_cannot_be_saved_costs_no_score_and_is_drawn_later(trial, tmp_path, cli, monkeypatch):
    with monkeypatch.context() as patch:
        fill_disk_for(patch, ".pdf")
        with pytest.warns(RuntimeWarning, match="No space left.*--resume"):
            run(trial)
    folder = tmp_path / "run"
    assert (results(folder), (folder / "report.html").exists()) == (trial.results, False)
    assert cli("train", "--resume", folder).code == 0
    assert all(title in (folder / "report.html").read_text() for title in ("One episode", "Where it loses"))
    assert results(folder) == trial.results


def test_a_score_that_cannot_be_stored_is_still_shown(trial, monkeypatch, capsys):
    fill_disk_for(monkeypatch, ".csv")
    with pytest.raises(OSError, match="No space left"):
        run(trial)
    assert f"{trial.results['policies']['mine']['mean_age']:.4f} ±" in capsys.readouterr().out
