import contextlib
import csv
import json
import multiprocessing
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from unittest.mock import Mock

import numpy as np
import pytest

from aoi_agents.study import local as local_workers
from aoi_agents.study.cluster import run_on_cluster
from aoi_agents.study.driver import run_benchmark
from aoi_agents.study.grid import load_jobs
from aoi_agents.study.work import do_job
from aoi_gym import InputError, UnavailableError
from tests.runs import ANY_ALGORITHM, TINY, results


def write_grid(folder, **keys):
    path = folder / "grid.yaml"
    path.write_text(json.dumps({"configs": {"a_b%<b>": "ppo.yaml"}, "seeds": [0, 1], "set": TINY} | keys))
    return path


def rows(folder):
    with (folder / "runs.csv").open() as file:
        return [row | {"seconds": None} for row in csv.DictReader(file)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture(scope="module")
def local(tmp_path_factory, finished_run):  # which has compiled the kernels, so that both workers need not
    folder = tmp_path_factory.mktemp("local")
    grid = write_grid(folder, sweep={"scenario.service_times": [[0.1, 0.1], [0.5, 0.5]]})
    tables, failures, _ = run_benchmark(load_jobs(grid, {}), folder / "out", 2, None, print)
    assert failures == []
    return grid, folder / "out", tables


def test_the_outputs_agree_with_the_runs(local):
    _, out, tables = local
    assert len({row["mean_age"] for row in rows(out)}) == 4
    for row in rows(out):
        stored = results(out / row["folder"])["policies"]
        assert float(row["mean_age"]) == pytest.approx(stored["ppo"]["mean_age"])
        assert float(row["regret"]) == pytest.approx(stored["ppo"]["regret"]["mean"])
        assert float(row["score"]) == pytest.approx(stored["optimal"]["mean_age"] / stored["ppo"]["mean_age"])
    learner = "a_b%<b> (argmax)"
    by_name = {row[0]: dict(zip(tables[0].columns, row, strict=True)) for row in tables[0].rows}
    assert by_name[learner]["Mean age"].mean == pytest.approx(
        np.mean([float(row["mean_age"]) for row in rows(out)[:2]])
    )
    assert tables[-1].rows[0][3] == pytest.approx(np.median([float(row["score"]) for row in rows(out)]))  # of four
    ages = {name: by_name[name]["Mean age"].mean for name in (learner, "optimal")}
    assert by_name[learner]["Relative"] == pytest.approx(ages[learner] / ages["optimal"] - 1)
    page = (out / "report.html").read_text()
    assert "against the total service time D" in page
    assert "Performance profile" not in page  # which says nothing of a sweep
    assert "<b>" not in page
    assert r"a\_b\%" in (out / "tables.tex").read_text()


def test_running_again_does_nothing_and_a_changed_config_overwrites_nothing(local, cli):
    grid, out, _ = local
    before = {path: path.stat().st_mtime_ns for path in (out / "runs").rglob("*.*")}
    whole = contents(out)
    refused = cli("benchmark", "--config", grid, "--out", out, "--set", "total_steps=5000")
    assert (refused.code, "differs in total_steps" in refused.err, contents(out) == whole) == (1, True, True)
    again = cli("benchmark", "--config", grid, "--out", out)
    assert (again.code, "0 of 4 runs to do" in again.err, "IQM" in again.out) == (0, True, True)
    assert before == {path: path.stat().st_mtime_ns for path in (out / "runs").rglob("*.*")}


@pytest.mark.parametrize("mishap", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_report_is_replaced_whole_or_not_at_all(local, tmp_path, monkeypatch, mishap):
    jobs, out = load_jobs(local[0], {})[:2], shutil.copytree(local[1], tmp_path / "out")
    (out / "figures" / "mine.png").touch()
    whole = contents(out)
    with monkeypatch.context() as patch:
        patch.setattr("aoi_agents.report.benchmark.page.write_page", Mock(side_effect=mishap))
        with pytest.raises(type(mishap)):
            run_benchmark(jobs, out, 1, None, print)
    assert contents(out) == whole
    run_benchmark(jobs, out, 1, None, print)  # one task is left, and so no sweep
    assert {path.stem for path in (out / "figures").iterdir()} == {"mine", "regret-against-steps"}


@pytest.mark.slow
def test_a_failed_run_or_dead_worker_loses_no_other_and_is_done_next_time(tmp_path, request):
    jobs, out = load_jobs(write_grid(tmp_path, seeds=[0, 1, 2]), {}), tmp_path / "out"
    (obstacle := out / jobs[1].folder / "notes.txt").parent.mkdir(parents=True)
    obstacle.write_text("mine")
    others = set(multiprocessing.active_children())

    def kill_the_first_worker():
        wait_until((out / jobs[0].folder / "run.json").exists)
        (worker,) = set(multiprocessing.active_children()) - others
        worker.kill()

    threading.Thread(target=kill_the_first_worker).start()
    _, failures, _ = run_benchmark(jobs, out, 1, None, print)
    assert ("seed 0: its worker process died" in failures[0], "not empty" in failures[1]) == (True, True)
    assert [row["seed"] for row in rows(out)] == ["2"]
    assert "2 failed" in (out / "report.html").read_text()
    obstacle.unlink()
    request.getfixturevalue("jobs_in_this_process")
    said = []
    assert run_benchmark(jobs, out, 1, None, said.append)[1] == []
    assert (said[0], len(rows(out))) == ("2 of 3 runs to do", 3)


DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WITHOUT_US = "import sys; sys.modules.update(aoi_gym=None, aoi_agents=None); from dask.__main__ import main; main()"


@contextlib.contextmanager
def scheduler(folder, **settings):
    """Yield the address of a scheduler that cannot import aoi-gym, and a list for the processes to end with it."""
    file = folder / "scheduler.json"
    command = [sys.executable, "-c", WITHOUT_US, "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", file]
    processes = [subprocess.Popen(command, env=os.environ | settings)]
    try:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], processes
    finally:
        for process in reversed(processes):
            process.kill()
            process.wait()


KILLS_ON_SEED_0 = """
import os, time
from aoi_agents.study import cluster
def do_job(job, folder):
    time.sleep(0.3)
    return os._exit(1) if job.config.seed == 0 else None
cluster.do_job = do_job
"""


def test_a_job_that_kills_its_dask_worker_fails_alone(tmp_path):
    jobs = load_jobs(write_grid(tmp_path), {})
    (preload := tmp_path / "preload.py").write_text(KILLS_ON_SEED_0)
    with scheduler(tmp_path, DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0") as (address, processes):

        def keep_one_worker():
            for _ in range(3):
                command = [*DASK, "worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny", "--preload", preload]
                processes.append(subprocess.Popen(command, cwd=tmp_path))
                if processes[-1].wait() != 1:
                    return

        threading.Thread(target=keep_one_worker).start()
        endings = {job.config.seed: failure for job, failure in run_on_cluster(jobs, tmp_path, address, print)}
        wait_until(lambda: len(processes) == 4)  # so that the last worker is ended too
    assert ("KilledWorker" in endings[0], endings[1]) == (True, None)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_results(local, tmp_path, cli):
    grid, local_out, _ = local
    with scheduler(tmp_path) as (address, processes):
        for name in "ab":
            (own := tmp_path / name).mkdir()
            command = ["env", f"TMPDIR={own}", *DASK, "worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny"]
            processes.append(subprocess.Popen(command, cwd=own))

        def kill_mid_run():
            wait_until(lambda: list((tmp_path / "a").glob("aoi-gym-*/*/checkpoint.safetensors")))
            processes[1].kill()

        threading.Thread(target=kill_mid_run).start()
        outcome = cli("benchmark", "--config", grid, "--out", "out", "--scheduler", address)
        assert (outcome.code, processes[1].poll()) == (0, -9), outcome.err
    assert rows(tmp_path / "out") == rows(local_out)
    for row in rows(local_out):
        ours, theirs = (
            (out / row["folder"] / "weights.safetensors").read_bytes() for out in (local_out, tmp_path / "out")
        )
        assert ours == theirs


def test_an_unreachable_scheduler(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("aoi_agents.study.cluster._CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:  # bound and not listening, so that nothing else can be there
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        outcome = cli("benchmark", "--config", write_grid(tmp_path), "--scheduler", address)
    assert outcome.code == 2
    assert f"cannot reach a Dask scheduler at {address}" in outcome.err


def test_sweeps_and_includes_expand(tmp_path):
    sweep = {"hyperparameters.gamma": [0.9, 0.99], "scenario.dt": [0.1, 0.2]}
    include = [{"configs": ["dqn.yaml"], "envs": ["AoI/TwoHopSlow-v0"], "seeds": [7]}]
    jobs = load_jobs(write_grid(tmp_path, configs=["ppo.yaml"], sweep=sweep, include=include, set=ANY_ALGORITHM), {})
    assert len({job.folder for job in jobs}) == len(jobs) == 9
    assert {job.learner for job in jobs} == {"ppo (gamma=0.9)", "ppo (gamma=0.99)", "dqn"}
    assert len({job.task for job in jobs}) == 3
    assert (jobs[-1].config.seed, jobs[-1].config.total_steps) == (7, TINY["total_steps"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"seed": [1]}, "Did you mean 'seeds'"),
        ({"configs": []}, "configs is missing"),
        ({"envs": ["AoI/Twohop"]}, "unknown env id"),
        ({"sweep": {"hyperparameters.gama": [1]}}, "Did you mean 'gamma'"),
        ({"sweep": {"seed": [1]}}, "under seeds"),
        ({"sweep": {"test.episodes": [5, 6]}}, "under test"),
        ({"configs": {"oracle": "ppo.yaml"}}, "built-in"),
        ({"seeds": list(range(10_001))}, "limit of 10,000"),
        ({"format": 3}, "Upgrade"),
    ],
)
def test_a_bad_grid_is_refused_before_any_training(tmp_path, keys, message):
    with pytest.raises(InputError, match=rf"grid\.yaml.*{message}"):
        load_jobs(write_grid(tmp_path, **keys), {})


def test_a_trace_that_grows_during_a_benchmark_is_never_pooled(tmp_path):
    (trace := tmp_path / "sun.csv").write_text("power\n" + "1\n3\n" * 30)
    energy = {"kind": "trace", "path": "sun.csv", "column": 1, "step": "1h", "time_unit": "1h"}
    grid = write_grid(tmp_path, set=TINY | {"scenario.energy": energy, "total_steps": 512})
    first, second = load_jobs(grid, {})
    assert do_job(first, tmp_path / "out" / first.folder) is None
    trace.write_text(trace.read_text() + "9\n" * 30)
    assert "sun.csv has changed" in do_job(second, tmp_path / "out" / second.folder)
    assert not (tmp_path / "out" / second.folder).exists()
    # Read again, the grid stands for the longer trace, and now the earlier run is the one that differs.
    _, (failure,), _ = run_benchmark(load_jobs(grid, {})[:1], tmp_path / "out", 1, None, print)
    assert "sun.csv has changed" in failure


@pytest.mark.parametrize(("column", "message"), [(0, "not the test episodes"), (-1, "test episodes differ")])
def test_runs_on_other_test_episodes_are_left_out(local, tmp_path, column, message):
    jobs, out = load_jobs(local[0], {})[:2], shutil.copytree(local[1], tmp_path / "out")
    path = out / jobs[1].folder / "episodes.csv"
    table = list(csv.reader(path.read_text().splitlines()))
    table[1][column] = "1"
    path.write_text("\n".join(map(",".join, table)))
    stored = json.loads(path.with_name("results.json").read_text())  # it must agree, or the run is just damaged
    stored["yardsticks"][table[0][-1]]["mean_cost"] = np.mean([float(row[-1]) for row in table[1:]])
    path.with_name("results.json").write_text(json.dumps(stored))
    _, (failure,), _ = run_benchmark(jobs, out, 1, None, print)
    assert (message in failure, len(rows(out / "incomplete")), len(rows(out))) == (True, 1, 4)


@pytest.mark.slow
def test_stopping_local_workers_saves_a_checkpoint_without_a_signal_from_outside(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "multiprocessing.process.BaseProcess.terminate", lambda process: process.kill()
    )  # as on Windows
    endless = {"total_steps": 10**9, "checkpoint_every": 10**9}
    (job,) = load_jobs(write_grid(tmp_path, seeds=[0], set=TINY | endless), {})

    def interrupt(futures, return_when):
        wait_until((tmp_path / job.folder / "tensorboard").exists)
        time.sleep(0.5)
        raise KeyboardInterrupt

    monkeypatch.setattr(local_workers, "wait", interrupt)
    with pytest.raises(KeyboardInterrupt):
        next(local_workers.run_locally([job], tmp_path, 1))
    assert (tmp_path / job.folder / "checkpoint.safetensors").exists()


def test_a_scenario_may_lack_every_yardstick_and_baseline(tmp_path, monkeypatch):
    def unavailable(*_, **__):
        raise UnavailableError("it is not modelled")

    for name in (
        "aoi_agents.baselines.catalogue.score_of",
        "aoi_agents.baselines.catalogue.agent_of",
        "aoi_gym.theory.lower_bound",
    ):
        monkeypatch.setattr(name, unavailable)
    (job,) = load_jobs(write_grid(tmp_path, seeds=[0], set=TINY | {"total_steps": 512}), {})
    assert do_job(job, tmp_path / job.folder) is None
    assert (results(tmp_path / job.folder)["yardsticks"], results(tmp_path / job.folder)["lower_bound"]) == ({}, None)
    (table,), failures, _ = run_benchmark([job], tmp_path, 1, None, print)
    assert (table.columns, failures) == (["Policy", "Seeds", "Tested", "Mean age"], [])
    assert "Without oracle: it is not modelled." in table.notes


RAISES = """
def learn(trial):
    envs = trial.make_vec()
    envs.reset()
    trial.report(lambda obs: trial.scenario.view(obs).age > 1)
    envs.step(envs.action_space.sample())
    assert trial.seed, "not with seed 0"
"""


def test_own_learners_in_a_grid_fail_alone_and_are_not_pooled_across_versions(tmp_path):
    (learner := tmp_path / "mine.py").write_text(RAISES)
    (tmp_path / "mine.yaml").write_text("algorithm: mine.py:learn")
    grid = write_grid(tmp_path, configs=["mine.yaml"], set=ANY_ALGORITHM)
    jobs = load_jobs(grid, {})
    learner.unlink()  # as on a worker of a cluster, which gets the file with its job
    failures = [do_job(job, tmp_path / job.folder) for job in jobs]
    assert ('mine.py", line 7' in failures[0], failures[1]) == (True, None)
    learner.write_text(RAISES.replace("> 1", "> 2"))
    _, (failure,), _ = run_benchmark(load_jobs(grid, {})[1:], tmp_path, 1, None, print)
    assert "another version of" in failure


def test_a_benchmark_gives_both_ends_and_says_which_its_score_uses(tmp_path):
    (job,) = load_jobs(
        write_grid(tmp_path, seeds=[0], envs=["AoI/TwoHopHidden-v0"], set=TINY | {"total_steps": 512}), {}
    )
    assert do_job(job, tmp_path / job.folder) is None
    tables, *_ = run_benchmark([job], tmp_path, 1, None, print)
    stored = results(tmp_path / job.folder)["policies"]["ppo"]
    by_column = [dict(zip(tables[0].columns, cells, strict=True)) for cells in tables[0].rows]
    (row,) = [each for each in by_column if each["Seeds"]]  # the one learner
    for end in ("least", "most"):
        assert row[f"Regret at {end}"].mean == pytest.approx(stored[f"regret_at_{end}"]["mean"])
    assert rows(tmp_path)[0]["yardstick"] == "revealed-optimal"
    assert "elsewhere 1 is out of reach" in tables[-1].paragraphs[0]


@pytest.mark.figures
def test_a_run_of_a_grid_gets_its_report_on_demand(local, tmp_path, cli):
    out = shutil.copytree(local[1], tmp_path / "out")
    run = next(out.rglob("results.json")).parent
    before = (run / "results.json").read_bytes()
    assert not list((out / "runs").rglob("report.html"))
    assert cli("train", "--resume", run).code == 0
    assert "Learning curve" in (run / "report.html").read_text()
    assert (run / "results.json").read_bytes() == before
