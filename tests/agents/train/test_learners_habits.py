"""Exit code 0 means a whole run folder where it was asked for, whatever a learner does to its process."""

import json
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil
import pytest

from aoi_agents import Trial
from aoi_gym import InputError
from tests.runs import results

LEARNER = """
import multiprocessing, os, pathlib, shutil, signal, sys, time
{top}
def learn(trial):
    envs = trial.make_vec(10)
    obs, _ = envs.reset()
    policy = lambda obs: trial.scenario.view(obs).age > 1
    envs.step(policy(obs))
    trial.report(policy)
{body}
"""
CONFIG = {"scenario": {"capacity": 3, "horizon": 10}, "total_steps": 10, "test": {"episodes": 40}}
COMMANDS = ["train --config mine.yaml", "benchmark --config grid.yaml", "suite --config mine.yaml"]
AOI_GYM = [sys.executable, "-c", "from aoi_agents.cli import main; main()"]


def write_learner(body="", top="", name="mine"):
    Path(f"{name}.py").write_text(LEARNER.format(top=top, body=textwrap.indent(textwrap.dedent(body), "    ")))
    Path(f"{name}.yaml").write_text(json.dumps(CONFIG | {"algorithm": f"{name}.py:learn"}))
    Path("grid.yaml").write_text("configs: [mine.yaml]")


def train(cli):
    return cli("train", "--config", "mine.yaml", "--out", "run")


@pytest.mark.parametrize(
    "body",
    [
        "try: signal.raise_signal(signal.SIGTERM)\nexcept KeyboardInterrupt: pass",
        "try: signal.raise_signal(signal.SIGINT)\nexcept BaseException: trial.report(policy)",
        "try: signal.raise_signal(signal.SIGTERM)\nexcept KeyboardInterrupt: sys.exit(0)",
    ],
)
def test_an_interrupted_run_is_never_finished(cli, body):
    write_learner(body)
    outcome = train(cli)
    assert (outcome.code in (130, 143), "Stopped" in outcome.err) == (True, True)
    assert {"results.json", "error.txt"}.isdisjoint(path.name for path in Path("run").iterdir())


def test_a_script_that_stops_early_gets_a_note_in_every_table(cli):
    write_learner()
    with Trial(total_steps=1000, out="run", test={"episodes": 40}, **CONFIG["scenario"]) as trial:
        exec(Path("mine.py").read_text() + "\nlearn(trial)", {"trial": trial})
    note = "mine stopped early with seed 0, after 10 steps of its budget of 1,000."
    assert (note in trial.results["notes"], note in cli("report", "run", "--out", "out").out) == (True, True)


@pytest.mark.slow
def test_workers_end_within_seconds_and_may_have_children(cli):
    """One learner returns when it is interrupted in a blocking call. The other blocks again, beside a child."""
    announce = "pathlib.Path(f'{os.getpid()}.pid').touch()\n"
    write_learner(announce + "try: time.sleep(100)\nexcept KeyboardInterrupt: pass")
    stubborn = "child = multiprocessing.Process(target=time.sleep, args=[100])\nchild.start()\n"
    stubborn += "pathlib.Path(f'{child.pid}.pid').touch()\n" + announce
    write_learner(stubborn + "while True:\n    try: time.sleep(100)\n    except BaseException: pass", name="other")
    Path("grid.yaml").write_text("configs: [mine.yaml, other.yaml]")
    with subprocess.Popen([*AOI_GYM, "benchmark", "--config", "grid.yaml", "--workers", "2", "--out", "out"]) as first:
        try:
            while len(pids := list(Path().glob("*.pid"))) < 3 and first.poll() is None:
                time.sleep(0.05)
            processes = [psutil.Process(int(each.stem)) for each in pids]
            first.terminate()
            assert first.wait(60) == 128 + signal.SIGTERM
        finally:
            first.kill()
    assert [each for each in processes if each.is_running() and each.status() != psutil.STATUS_ZOMBIE] == []
    assert list(Path("out").rglob("results.json")) == []


@pytest.mark.parametrize("where", ["body", "top"])
def test_a_change_of_the_working_folder_stays_with_the_learner(cli, jobs_in_this_process, tmp_path, where):
    (tmp_path / "elsewhere").mkdir()
    change, check = "os.chdir('elsewhere')", "\nassert pathlib.Path.cwd().name == 'elsewhere'"
    write_learner(change + check) if where == "body" else write_learner(check, top=change)
    Path("grid.yaml").write_text("configs: [mine.yaml]\nseeds: [0, 1]")
    assert (train(cli).code, cli("benchmark", "--config", "grid.yaml", "--out", "out").code) == (0, 0)
    assert (len(list(tmp_path.rglob("results.json"))), list(tmp_path.glob("elsewhere/*"))) == (3, [])


@pytest.mark.parametrize("command", [*COMMANDS, "evaluate --policy mine.py:learn", "train --config module.yaml"])
def test_an_exit_on_import_is_an_error(cli, command, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    write_learner(top="sys.exit(0)")
    write_learner(top="sys.exit(0)", name="exiting")
    Path("module.yaml").write_text("algorithm: exiting:learn")
    outcome = cli(*command.split())
    assert (outcome.code, "it calls sys.exit(0)" in outcome.err) == (2, True)


def test_an_exit_during_the_test_is_an_error(cli):
    write_learner("trial.report(lambda obs: sys.exit(0) if len(obs) == 40 else obs[:, 2] > 0.9, validate=True)")
    Path("mine.py").write_text(Path("mine.py").read_text().replace("age > 1", "age > 9"))
    assert train(cli).code == 1


@pytest.mark.parametrize(
    "body",
    [
        "shutil.rmtree('run')",
        "shutil.rmtree('run')\nos.mkdir('run')",
        "shutil.copytree('run', 'other')\nshutil.rmtree('run')\nos.rename('other', 'run')",
        "os.system('rm -r run/*')",
    ],
)
def test_a_folder_that_is_removed_meanwhile_is_an_error(cli, body):
    write_learner(body)
    outcome = train(cli)
    assert (outcome.code, "while it was in use" in outcome.err, Path("run/results.json").exists()) == (1, True, False)


@pytest.mark.figures
def test_a_missing_report_is_an_error_and_a_rerun_makes_it(cli, monkeypatch):
    write_learner()
    with monkeypatch.context() as patch:
        patch.setattr("aoi_agents.report.run_page.write_page", lambda *_, **__: 1 / 0)
        assert train(cli).code == 1
    before = results(Path("run"))
    assert cli("train", "--resume", "run").code == 0
    assert (Path("run/report.html").exists(), results(Path("run"))) == (True, before)


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
@pytest.mark.slow
def test_a_learner_may_use_a_process_pool(cli, method):
    write_learner(
        f"with multiprocessing.get_context({method!r}).Pool(2) as pool:\n"
        "    assert pool.map_async(half, [2]).get(60) == [1]",
        top="def half(x):\n    return x / 2",
    )
    assert train(cli).code == 0


@pytest.mark.slow
def test_a_worker_does_not_hand_one_learners_settings_to_the_next(cli):
    write_learner("os.environ['LEFT_BEHIND'] = '1'")
    write_learner("assert 'LEFT_BEHIND' not in os.environ", name="other")
    Path("grid.yaml").write_text("configs: [mine.yaml, other.yaml]")
    assert cli("benchmark", "--config", "grid.yaml", "--workers", "1", "--out", "out").code == 0


@pytest.mark.parametrize("is_finished", [False, True])
def test_a_trial_that_is_run_again_gets_advice_that_works_in_a_notebook(cli, is_finished):
    write_learner()

    def run(total_steps, stop=False):
        with Trial(total_steps=total_steps, out="run", test={"episodes": 40}, **CONFIG["scenario"]) as trial:
            exec(Path("mine.py").read_text() + "\nlearn(trial)\n1 / (not stop)", {"trial": trial, "stop": stop})

    if is_finished:
        run(10)
    else:
        with pytest.raises(ZeroDivisionError):
            run(10, stop=True)
    with pytest.raises(InputError, match="Pass another out=") as refusal:
        run(5)
    assert "--" not in str(refusal.value).rpartition("overwritten")[2]
    if not is_finished:
        assert "differs in total_steps" in str(refusal.value)
        run(10)
