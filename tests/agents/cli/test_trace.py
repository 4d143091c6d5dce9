import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

from aoi_agents import Trial
from aoi_agents.config.loading import load_config
from aoi_gym import evaluate
from aoi_gym.energy import Trace

CASES = Path(__file__).parents[2] / "data" / "cases"


def facts(text):
    return dict(re.findall(r"^ ?(\w[\w ]*?)  +(\S.*?) *$", text, re.MULTILINE))


def test_it_prints_what_was_read_and_yaml_that_reads_the_same(cli):
    outcome = cli("trace", CASES / "split_date_columns.csv", "--plot", "trace.png")
    read = facts(outcome.out)
    assert (outcome.code, outcome.err, Path("trace.png").exists()) == (0, "", True)
    assert (read["readings"], read["rows"], read["span"], read["step"]) == (
        "column 'GHI'",
        "4",
        "5 h, from 10:00",
        "1 h",
    )
    assert (read["gaps"], read["missing readings"], read["hour of the peak"]) == (
        "1, 1 h in all",
        "0",
        "12:00 to 13:00",
    )
    assert read["total energy"].startswith("3,600,000,")
    Path("pasted.yaml").write_text(outcome.out[outcome.out.index("scenario:") :])
    with pytest.warns(match="gap"):
        assert load_config(Path("pasted.yaml")).trainable_scenario().energy.recording.energy[-1] == 3_600_000
    assert facts(cli("trace", "pasted.yaml").out) == read


@pytest.mark.parametrize(
    ("arguments", "column", "energy"),
    [
        (["units_row_logger.dat", "--column", "sun avg"], "Sun_Avg", "3,600,000"),
        (["footer_legend.csv", "--column", "T", "--set", "cumulative=false"], "T", "187,200"),
        (["counter.csv", "--set", "cumulative=true"], "yield_total [Wh]", "450"),
        (["missing_lux.epw", "--column", "ghi"], "ghi", "3,600,000"),
    ],
)
def test_the_column_is_given_or_is_the_only_one(cli, arguments, column, energy):
    outcome = cli("trace", CASES / arguments[0], *arguments[1:])
    read = facts(outcome.out)
    assert (read["readings"], read["total energy"].partition(", ")[0]) == (f"column {column!r}", energy)


@pytest.mark.parametrize(
    ("name", "listed"),
    [("units_row_logger.dat", "'RECORD', "), ("footer_legend.csv", "'P', "), ("missing_lux.epw", "ghi")],
)
def test_of_several_columns_none_is_guessed(cli, name, listed):
    outcome = cli("trace", CASES / name)
    assert (outcome.code, listed in outcome.err, "--column" in outcome.err) == (2, True, True)


def test_a_config_without_a_trace_and_a_bad_file_are_named(cli):
    assert "no trace" in cli("trace", "ppo.yaml").err
    assert cli("trace", CASES / "two_stations.csv", "--column", "Q").code == 2


def test_a_run_on_readings_in_memory_keeps_them_and_can_be_scored_again_elsewhere(cli, tmp_path):
    trace = Trace.from_arrays(np.random.default_rng(0).random(200), step="1min", time_unit="1min")
    keys = {"total_steps": 8, "validation": {"episodes": 4}, "test": {"episodes": 30}}

    def policy(obs):
        return trial.scenario.view(obs).age > 1

    with Trial(energy=trace, horizon=5, out=tmp_path / "run", **keys) as trial:
        envs = trial.make_vec(8)
        envs.step(policy(envs.reset()[0]))
        trial.report(policy)
    in_memory = evaluate(policy, "AoI/TwoHop-v0", 30, energy=trace, horizon=5)
    assert trial.results["policies"]["mine"]["mean_age"] == in_memory.mean_age
    assert trace.sha256 in (tmp_path / "run" / "run.json").read_text()
    shutil.move(tmp_path / "run", tmp_path / "moved")
    again = cli("evaluate", "--policy", "moved", "greedy")
    assert (again.code, "warning" in again.err) == (0, False)
    assert f"{in_memory.mean_age:.4f}" in again.out


UNCLEAR = {
    "time_format: '%y%j%H'": (CASES / "stamp_yjh.csv").read_text().replace("stamp", "time"),
    "time_format: '%H%M'": "time,ghi\n1000,100\n1100,300\n1200,200\n",
    "time_column_unit: 1s": "time,ghi\n0,100\n3600,300\n7200,200\n",
    "step: 1min": "ghi\n6000\n18000\n12000\n",
    "day_first: true": "time,ghi\n01/02/2024 23:00,100\n02/02/2024 00:00,300\n02/02/2024 01:00,200\n",
    "decimal: ','": "time\tghi\n10:00\t100,000\n11:00\t300,000\n12:00\t200,000\n",
    "time_column: [1]": "a,b,ghi\n10:00,10:00,100\n11:00,12:00,300\n12:00,15:00,200\n",
}


@pytest.mark.parametrize("advice", UNCLEAR)
@pytest.mark.parametrize("command", ["trace", "evaluate"])
def test_an_advised_key_works_when_pasted_into_the_command_that_gave_it(cli, advice, command):
    Path("log.csv").write_text(UNCLEAR[advice])
    Path("log.yaml").write_text(
        "scenario: {horizon: 1, energy: {kind: trace, path: log.csv, column: ghi, time_unit: 1min}}"
    )
    start = ["trace", "log.csv", "--column", "ghi"]
    if command == "evaluate":
        start = ["evaluate", "--config", "log.yaml", "--policy", "greedy", "--episodes", "2"]
    assert advice in cli(*start).err
    for pasted in (shlex.split(advice), shlex.split(advice.replace(": ", "=")), [advice]):
        outcome = cli(*start, "--set", *pasted)
        assert (outcome.code, command == "evaluate" or "2,160,000" in outcome.out) == (0, True), outcome.err


def test_an_advised_field_works_too(cli):
    start = [
        "evaluate",
        "--env",
        "AoI/TwoHopHidden-v0",
        "--policy",
        "optimal",
        "--episodes",
        "2",
        "--set",
        "scenario.horizon=2",
    ]
    assert "reveal=True" in cli(*start).out
    assert "Without optimal" not in cli(*start, "reveal=True").out
