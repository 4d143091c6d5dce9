from typing import NamedTuple

import pytest
from matplotlib.figure import Figure

from aoi_agents.cli import main
from aoi_agents.config import users_modules
from aoi_agents.study import driver
from aoi_agents.study.work import do_job
from aoi_agents.train import training
from tests.runs import tiny_config


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


class _UnrenderedFigure(Figure):
    def savefig(self, file, **_):
        file.write(b"not rendered")


@pytest.fixture(autouse=True)
def _no_figures_unless_marked(request, monkeypatch):
    """Drawing is most of a small run's time. A test that looks at pages or figures is marked `figures`.

    In the others a run has no page, and any other figure is put together but not rendered.
    """
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr("aoi_agents.report.run_page.write_run_report", lambda *_: None)
        monkeypatch.setattr("aoi_agents.report.plotting.Figure", _UnrenderedFigure)


@pytest.fixture(scope="session", autouse=True)
def _runs_do_not_record_the_tests():
    """A run records the user's modules that are loaded, and here those would be the hundreds of files of tests."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(users_modules, "_NOT_IMPORTS", (*users_modules._NOT_IMPORTS, "tests."))
        yield


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def jobs_in_this_process(monkeypatch):
    monkeypatch.setattr(
        driver, "run_locally", lambda jobs, out, _: ((job, do_job(job, out / job.folder)) for job in jobs)
    )


@pytest.fixture(scope="session")
def finished_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "<b>"
    training.start(tiny_config(), folder)
    return folder


@pytest.fixture
def brief_tuning(monkeypatch):
    monkeypatch.setattr("aoi_agents.baselines.tuning._DECISIONS", 2000)
