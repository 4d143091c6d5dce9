"""A program that was written against a release keeps working."""

import inspect
import json
from pathlib import Path

import pytest

import aoi_agents
import aoi_gym
from tests.release import surface

DATA = Path(__file__).parents[1] / "data"
RELEASES = [json.loads(path.read_text()) for path in sorted(DATA.glob("release-*.json"))]
each_release = pytest.mark.parametrize("release", RELEASES)


def breaks(old, new):
    """Return the arguments for which an old call would fail, or mean something else."""
    positional = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    moved = [was[0] for at, was in enumerate(positional) if [was[:2]] != [now[:2] for now in new[at : at + 1]]]
    defaults = {name: default for name, _, default in new}
    changed = [name for name, _, default in old if name not in defaults or default not in (None, defaults[name])]
    known = [name for name, *_ in old]
    required = [name for name, kind, default in new if name not in known and default is None and "VAR" not in kind]
    return moved + changed + required


def test_the_check_of_arguments_tells_a_break_from_an_addition():
    def released(a, b=1, *, c=2): ...

    def extended(a=0, b=1, d=3, *, c=2, **more): ...

    def broken(b, a, *, d): ...

    old = surface.arguments(released)
    assert breaks(old, surface.arguments(extended)) == []
    assert set(breaks(old, surface.arguments(broken))) == {"a", "b", "c", "d"}


@each_release
def test_public_names_keep_their_arguments(release):
    today = surface.public_names(lambda member: not member.startswith("_"))
    assert [name for name in release["names"] if name not in today] == []
    assert {name: found for name, old in release["names"].items() if (found := breaks(old, today[name]))} == {}


@each_release
def test_flags_stay_and_no_new_one_is_required(release):
    today = surface.flags()
    assert {flag: today.get(flag) for flag in release["flags"]} == release["flags"]
    commands = {flag.split()[0] for flag in release["flags"]}
    added = [flag for flag in today if flag.split()[0] in commands and flag not in release["flags"]]
    assert [flag for flag in added if today[flag]["required"]] == []


@pytest.mark.parametrize(("task", "pinned"), [pair for each in RELEASES for pair in each["trajectories"].items()])
def test_an_id_or_a_task_of_the_suite_plays_the_same_for_a_seed(task, pinned):
    assert surface.trajectory(task) == pinned | {"numbers": pytest.approx(pinned["numbers"], rel=1e-11)}


@pytest.mark.parametrize("keyword", ["env", "scenario"])
def test_either_keyword_names_the_scenario(keyword):
    scenario = aoi_gym.Scenario(capacity=2, horizon=3)
    needed = {"policy": aoi_agents.Greedy(scenario), "seed": 0}
    called = []
    for module in (aoi_gym, aoi_gym.theory, aoi_agents):
        for name in module.__all__:
            function = getattr(module, name)
            names = [argument[0] for argument in surface.arguments(function)] if callable(function) else []
            if (
                {"env", "scenario"} & {*names}
                and name not in ("Evaluation", "Trial", "Belief", "TwoSmallest")
                and not inspect.isabstract(function)
            ):
                given = {key: value for key, value in needed.items() if key in names}
                given |= {"policy": "greedy"} if name == "simulate" else {}
                own = scenario.model_copy(update={"control": "per-node"}) if name.startswith("parallel") else scenario
                if name in ("Index", "MaxWeight", "OldestFirst", "TunedRule"):
                    own = scenario.model_copy(update={"sources": 2})
                if name == "Whittle":
                    own = aoi_gym.SlottedNetwork(kinds=[{}], max_age=3)
                result = function(**given, **{keyword: own})
                assert getattr(result, "scenario", own) == own
                called.append(name)
    assert {"Greedy", "Threshold", "AoIEnv", "SB3VecEnv", "evaluate", "lower_bound"} <= {*called}
