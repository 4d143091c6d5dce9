import re
import tomllib
from pathlib import Path

import pytest
import typer

from aoi_agents.cli import app
from aoi_agents.config.loading import load_config
from aoi_gym.core.files.yaml import read_yaml
from aoi_gym.core.registry import IDS, kind_of
from tests.runs import TINY_FLAGS

ROOT = Path(__file__).parents[3]


def test_the_version_is_the_same_everywhere(cli):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert cli("--version")[:2] == (0, f"aoi-gym {version}\n")
    assert read_yaml(ROOT / "CITATION.cff")["version"] == version


def test_no_line_of_help_is_cut_off(cli):
    text = " ".join(cli("--help").out.split())
    assert "then test it beside the baselines and the optima." in text
    assert "..." not in text.partition("Commands:")[2]


def test_envs_lists_every_id_with_its_purpose_and_yardstick(cli):
    rows = {row[0]: row[1:] for line in cli("envs").out.splitlines() if (row := re.split("  +", line.strip()))}
    assert [rows[env_id][0] for env_id in IDS] == [kind_of(env_id).purposes[env_id] for env_id in IDS]
    assert list(rows)[list(rows).index("Try these first") + 1] == "AoI/TwoHop-v0"
    assert "Others" not in rows
    yardsticks = [rows[f"AoI/{name}-v0"][1] for name in ("TwoHop", "TwoHopBursty", "MultiHop", "TwoAgent")]
    assert yardsticks == ["online optimum", "oracle", "oracle", "offline optimum"]


def test_train_takes_an_id_and_its_table_has_the_learner_first_and_then_sorted_baselines(cli):
    outcome = cli("train", "--config", "ppo.yaml", "--env", "AoI/TwoHopSlow-v0", "--out", "run", *TINY_FLAGS)
    assert load_config(Path("run/config.yaml")).env == "AoI/TwoHopSlow-v0"
    own, policies, yardsticks, _ = (
        re.findall(r"^(\w.*?)  +([\d.]+) ±", part, re.M)
        for part in re.split("Baselines|Yardsticks|Its checkpoints", outcome.out)
    )
    assert [float(age) for _, age in policies] == sorted(float(age) for _, age in policies)
    assert [name for name, _ in own] == ["ppo (argmax)"]
    assert re.search(r"^lower bound  +[\d.]+ ", outcome.out, re.M)
    assert (len(policies), [name for name, _ in yardsticks]) == (4, ["optimal", "oracle", "offline optimum"])
    assert "Lower is better" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train --config ppo.yaml --set gamma=0.9", "Did you mean 'hyperparameters.gamma'?"),
        ("train --config ppo.yaml --set capacity=2", "Did you mean 'scenario.capacity'?"),
        ("evaluate --set episodes=9", "Did you mean 'validation.episodes' or 'test.episodes'?"),
        ("train --config leaderboard.yaml", "is a benchmark's grid, not a config. Run it with: aoi-gym benchmark"),
        ("evaluate --config leaderboard.yaml", "is a benchmark's grid"),
        ("benchmark --config ppo.yaml", "is the config of one run, not a grid"),
        ("benchmark --config tabular.yaml", "is the config of one run, not a grid"),
    ],
)
def test_a_near_miss_is_named(cli, arguments, message):
    outcome = cli(*arguments.split())
    assert outcome.code == 2
    assert message in outcome.err


SINGLE_OPTIONS = [
    (name, option.opts)
    for name, command in typer.main.get_command(app).commands.items()
    for option in command.params
    if option.opts[0].startswith("--") and not option.multiple and not option.is_flag
]


@pytest.mark.parametrize(("command", "names"), SINGLE_OPTIONS, ids=str)
def test_no_option_drops_a_value_in_silence(cli, command, names):
    outcome = cli(command, names[0], "3", f"{names[-1]}=4")
    assert (outcome.code, "takes one value, but was given '3' and '4'" in outcome.err) == (2, True)


@pytest.mark.parametrize(
    "words", ["--set seed=1 seed=2", "--seed 2 --set seed=1", "--set test.seed=2 test={seed:\t1} --seed 2 --seed 2"]
)
def test_a_key_that_loses_to_another_gets_a_warning(cli, words):
    outcome = cli("train", "--config", "ppo", *words.split(" "), "--set", "unknown=1")
    assert "seed is given more than once; 2 is used, and not 1" in outcome.err
