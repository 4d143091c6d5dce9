import csv
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from aoi_agents.config.loading import load_config
from aoi_agents.report.tables import Table
from aoi_gym import Estimate
from tests.runs import TINY_FLAGS, results

EXAMPLE = ["--source", "13,2,6,7,11", "--relay", "1,4,9,10,15", "--service-times", "1,2", "--horizon", "19"]
SHORT = ["--set", "scenario.horizon=10", "--episodes", "20"]


@pytest.mark.parametrize("name", ["train", "evaluate", "solve", "reproduce", "benchmark", "report"])
def test_a_script_is_its_command_and_help_loads_nothing_heavy(name):
    script = Path(__file__).parents[3] / "scripts" / f"{name}.py"
    done = subprocess.run([sys.executable, "-X", "importtime", script, "--help"], capture_output=True, text=True)
    assert done.stdout.startswith(f"Usage: aoi-gym {name}")
    assert "numpy" not in done.stderr


def test_train_prints_the_table_and_makes_a_new_folder(cli):
    outcome = cli("train", "--config", "ppo.yaml", "--seed", 3, *TINY_FLAGS)
    (folder,) = Path("runs").iterdir()
    assert (outcome.code, load_config(folder / "config.yaml").seed) == (0, 3)
    assert f"{results(folder)['policies']['ppo']['mean_age']:.4f} ±" in outcome.out
    assert ("validation mean age" in outcome.err, "validation mean age" in outcome.out) == (True, False)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train"], "give --config"),
        (["train", "--config", "pop.yaml"], "Did you mean 'ppo.yaml'"),
        (["train", "--config", "ppo", "--set", "total_step=5"], "Did you mean 'total_steps'"),
        (["train", "--config", "ppo", "--set", "hyperparameters.gamma=2"], "hyperparameters: gamma: should be less"),
        (["train", "--config", "ppo", "--set", "scenario.horizon=.nan"], "scenario: horizon: should be a finite"),
        (["train", "--config", "ppo", "--set", "algorithm=sac"], "unknown algorithm 'sac'"),
        (["train", "--config", "ppo", "--set", "network=3"], "network: should hold keys"),
        (["train", "--config", "ppo", "--set", "seed"], "key=value"),
        (["train", "--config", "ppo", "--set", "seed=__import__('os').getpid()"], "seed: should be a valid integer"),
        (["train", "--config", "ppo", "--set", "scenario.horizon=1e6"], "past the limit"),
        (["train", "--config", "a2c", "--set", "hyperparameters.n_steps=1", "num_envs=1"], "n_steps × num_envs is 1"),
        (["train", "--config", "maskable-ppo", "--set", "hyperparameters.batch_size=127"], "last minibatch of one"),
        (["train", "--resume", "nowhere"], "not a run folder"),
        (["train", "--resume", "nowhere", "--seed", "1"], "leave out"),
        (["evaluate", "--env", "AoI/Twohop-v0"], "Did you mean 'AoI/TwoHop-v0'"),
        (["evaluate", "--policy", "gready"], "Did you mean 'greedy'"),
        (["evaluate", "--policy", "absent.py:f"], "no such file"),
        (["evaluate", "--policy", "model.zip"], "would run code"),
        (["evaluate", "--episodes", "1"], "episodes"),
        (["evaluate", "--export", "a.xlsx"], ".md, .csv, .tex"),
        (["solve", *EXAMPLE, "--updates", "6"], "at most 5 fit"),
        (["solve", *EXAMPLE[2:], "--source", "1,x"], "entry 2 of --source is 'x'"),
        (["solve", *EXAMPLE, "--relay", "1,-4"], "entry 2 of --relay number 2 is -4"),
        (["solve", *EXAMPLE, "--plot", "a.bmp"], ".png"),
        (["solve", *EXAMPLE[4:]], "--arrivals"),
    ],
)
def test_a_mistake_exits_2_with_one_line_and_leaves_nothing(cli, arguments, message):
    outcome = cli(*arguments)
    assert (outcome.code, outcome.out, outcome.err.count("\n"), list(Path().iterdir())) == (2, "", 1, [])
    assert message in outcome.err


def test_evaluate_repeats_a_runs_results_beside_a_users_function(cli, finished_run):
    Path("mine.py").write_text("print('noise')\ndef always(obs):\n    return obs[:, 2] >= 0\n")
    outcome = cli(
        "evaluate", "--policy", finished_run, "greedy", "--policy", "mine.py:always", "--json", "--export", "t.csv"
    )
    policies, stored = json.loads(outcome.out)["policies"], results(finished_run)["policies"]
    always = stored["greedy"] | {"reading": "a function; raw observations"}
    assert policies == {"ppo": stored["ppo"], "greedy": stored["greedy"], "always": always}
    assert float(next(csv.DictReader(Path("t.csv").read_text().splitlines()))["mean_age"]) == stored["ppo"]["mean_age"]
    assert "ppo (sampled)" in cli("evaluate", "--policy", finished_run, "--mode", "sampled").out
    assert "shape (4,)" in cli("evaluate", "--policy", finished_run, "--env", "AoI/MultiHop-v0").err


def test_a_users_failing_code_is_pointed_at(cli):
    Path("mine.py").write_text("def broken(obs):\n    return 1 / 0\ndef flat(obs):\n    return 1\n")
    assert "mine.py, line 2: ZeroDivisionError" in cli("evaluate", *SHORT, "--policy", "mine.py:broken").err
    assert "mine.py:flat: the policy's action has the wrong shape" in cli("evaluate", "--policy", "mine.py:flat").err
    assert "Did you mean 'flat'" in cli("evaluate", "--policy", "mine.py:flot").err


@pytest.mark.parametrize(
    ("env_id", "horizon", "floor", "reference"),
    [
        ("TwoHopDeadline", 10, "optimal", "optimal"),
        ("TwoHopHidden", 20, "revealed-optimal", "belief"),
        ("MultiHop", 100, "oracle", "two-smallest"),
        ("TwoHopSolar", 30, "oracle", "threshold"),
    ],
)
def test_regret_is_a_range_where_there_is_no_exact_optimum(cli, env_id, horizon, floor, reference):
    flags = ["evaluate", "--env", f"AoI/{env_id}-v0", "--set", f"scenario.horizon={horizon}", "--episodes", 40]
    stored, table = json.loads(cli(*flags, "--json").out), cli(*flags, "--policy", "greedy").out
    rows, exact = stored["policies"] | stored["yardsticks"], floor == "optimal"
    for key, end in (("regret_at_most", floor), ("regret_at_least", reference)):
        gap = rows["greedy"]["mean_age"] - rows[end]["mean_age"]
        assert (rows["greedy"][key]["against"], rows["greedy"][key]["mean"]) == (end, pytest.approx(gap))
        assert f"{gap:.4f} ±" in table
    assert (rows["greedy"]["regret"] is not None, stored["online_optimum"] is not None) == (exact, exact)
    assert ("Regret at most" in table, stored["alarms"]) == (not exact, [])
    assert ("Without optimal: the state is too large" in table) == (env_id == "MultiHop")


def test_a_trace_beside_its_config_drives_an_evaluation(cli):
    Path("site").mkdir()
    Path("site/sun.csv").write_text("time;lux\n08:00;2,5\n09:00;2,5\n10:00;2,5\n")
    Path("site/c.yaml").write_text(
        "scenario:\n  horizon: 18\n  energy: {kind: trace, path: sun.csv, column: lux, time_unit: 10min}"
    )
    stored = json.loads(cli("evaluate", "--config", "site/c.yaml", "--policy", "best-effort", "--json").out)
    # A packet and an update per unit of time, from time 0.
    assert stored["policies"]["best-effort"]["mean_age"] == pytest.approx((0.5 + 17 * 0.75) / 18)
    assert "overlap" in stored["notes"][0]


def test_one_key_of_an_ids_energy_can_be_set(cli):
    outcome = cli("evaluate", "--env", "AoI/TwoHopBursty-v0", *SHORT, "--set", "scenario.energy.rate=2", "--json")
    energy = json.loads(outcome.out)["scenario"]["energy"]
    assert (energy["kind"], energy["rate"]) == ("bursty", 2)


@pytest.mark.figures
def test_solve(cli):
    solution = json.loads(cli("solve", *EXAMPLE, "--json", "--plot", "age.png").out)
    assert (solution["times"][0], solution["area"], solution["greedy"]["area"]) == ([3, 6, 9, 12, 15], 75.5, 76.5)
    assert Path("age.png").read_bytes().startswith(b"\x89PNG")
    Path("a.csv").write_text("source,relay\n2,1\n6,4\n7,9\n11,10\n13,15\n")
    assert cli("solve", "--arrivals", "a.csv", *EXAMPLE[4:]).out == cli("solve", *EXAMPLE).out
    assert "area 75.5" in cli("solve", *EXAMPLE).out


def test_reproduce(cli):
    outcome = cli("reproduce", "--paths", 20)
    assert all(text in outcome.out for text in ("9 9 7 7", "9 9 8 6", "75.75", "53.25", "4, 61"))
    for name in ("age-vs-delay", "age-vs-horizon", "offline-example-3"):
        assert {path.suffix for path in Path("reproduction").glob(f"{name}.*")} == {".csv", ".pdf", ".png"}
    last = list(csv.DictReader(Path("reproduction/age-vs-horizon.csv").read_text().splitlines()))[-1]
    assert (last["horizon_t"], float(last["greedy"])) == ("10000", pytest.approx(1.2221, abs=0.02))


@pytest.mark.parametrize("encoding", ["ascii", "cp932", "cp949"])
def test_a_console_without_our_signs_gets_the_table_and_the_export(cli, monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert cli("evaluate", *SHORT, "--policy", "greedy", "--export", "t.md").code == 0
    Table("T", ["Name", "Age"], [["ñ", None], ["b", Estimate(1, (0, 2))]]).print()
    lines = console.buffer.getvalue().decode(encoding).splitlines()
    assert re.match(r"greedy\W+\d\.\d{4} [±?] ", lines[3])
    assert (lines[-2][-1], len(lines[-2])) == ("?", len(lines[-1]))
    assert "±" in Path("t.md").read_text(encoding="utf-8")


@pytest.mark.figures
def test_evaluate_says_and_draws_where_a_policy_loses(cli):
    outcome = cli("evaluate", *SHORT, "--policy", "greedy", "--losses", "losses.png")
    assert re.search(r"greedy: Of a regret of .*, 100% comes from transmitting too early", outcome.out)
    assert Path("losses.png").read_bytes().startswith(b"\x89PNG")
    without = cli("evaluate", *SHORT, "--env", "AoI/TwoHopSolar-v0", "--policy", "greedy", "--losses", "no.png")
    assert (without.code, "Without the losses of greedy" in without.out, Path("no.png").exists()) == (0, True, False)


@pytest.mark.parametrize(("probability", "is_silent"), [(0.001, True), (0.999, False)])
def test_progress_says_if_the_policy_does_not_transmit_yet(cli, probability, is_silent):
    changes = [f"hyperparameters.initial_transmit_probability={probability}", "total_steps=512"]
    first = next(
        line for line in cli("train", "--config", "ppo", *TINY_FLAGS, *changes).err.splitlines() if " 0 steps" in line
    )
    assert ("does not transmit yet" in first) == is_silent
