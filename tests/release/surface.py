"""What a program can see of aoi-gym: its names, arguments, flags and trajectories, as plain values.

`python tests/release/surface.py > tests/data/release-COMMIT.json`, run on a release, pins it. Never run it again for
a release that is already pinned.
"""

import dataclasses
import functools
import hashlib
import importlib
import inspect
import json
import pkgutil
import re
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import aoi_gym
from aoi_agents.cli import app
from aoi_agents.suite.dials import DIALS

MODULES = ("aoi_gym", "aoi_gym.energy", "aoi_gym.theory", "aoi_agents")
ROOT = Path(aoi_gym.__file__).parents[1]


def arguments(function):
    """Return [name, kind, default] for each, or the keys of a record."""
    if hasattr(function, "model_fields"):
        fields = function.model_fields.items()
        return [[name, "KEYWORD_ONLY", None if field.is_required() else repr(field.default)] for name, field in fields]
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in parameters
    ]


def members(kind):
    """Return the names that a class of ours defines or inherits from another of ours."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("aoi_")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    return {name for base in ours for name in [*vars(base), *fields]}


def public_paths():
    """Return what the packages export, and the classes that the reference lists beside that."""
    exported = [f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__]
    returned = runpy.run_path(str(ROOT / "scripts" / "reference.py"))["MODULES"].values()
    return [*exported, *(path for paths in returned for path in paths)]


def public_names(is_promised):
    found = {}
    for path in public_paths():
        thing = pkgutil.resolve_name(path)
        is_enum = hasattr(thing, "__members__")
        found[path] = arguments(thing) if callable(thing) and not is_enum else []
        for member in sorted(filter(is_promised, members(thing))) if inspect.isclass(thing) else ():
            value = getattr(thing, member, None)
            found[f"{path}.{member}"] = arguments(value) if inspect.isroutine(value) else []
    return found


def flags():
    commands = typer.main.get_command(app).commands
    return {
        f"{name} {flag}": {"required": option.required, "default": repr(option.default), "is_flag": option.is_flag}
        for name, command in commands.items()
        for option in command.params
        for flag in option.opts
        if flag.startswith("-")
    }


def action_at(step, actions):
    """With several sources it takes each in turn, and waits now and then."""
    return step * step % 13 == 3 if actions == 2 else step % actions


def joint_episode(env, seed, digest):
    (obs, info), step, total = env.reset(seed=seed), 0, 0.0
    while not info:
        digest.update(obs.round(3).tobytes() + env.action_masks().tobytes())
        obs, reward, terminated, truncated, info = env.step(action_at(step, env.action_space.n))
        step, total = step + 1, total + reward
    digest.update(bytes([terminated, truncated]))
    return total


def per_node_episode(env, seed, digest):
    (obs, infos), step, total = env.reset(seed=seed), 0, 0.0
    while env.agents:
        for agent in env.agents:
            digest.update(obs[agent].round(3).tobytes() + infos[agent]["action_mask"].tobytes())
        digest.update(env.state().round(3).tobytes())
        actions = {agent: (step + node) ** 2 % 13 == 3 for node, agent in enumerate(env.agents)}
        obs, rewards, terminated, truncated, infos = env.step(actions)
        step, total = step + 1, total + rewards["source"]
    digest.update(bytes([terminated["source"], truncated["source"]]))
    return total


def suite_tasks():
    return {dial.task(level): dial.fields(level) for dial in DIALS.values() for level in dial.levels}


@functools.cache  # several releases pin the same
def trajectory(task):
    """Return a hash of every observation and mask in two episodes of a seed, and the episodes' returns.

    The task is an id, or the name of a task of the suite.
    """
    env_id, fields = (task, {}) if task in gym.registry else ("AoI/TwoHop-v0", suite_tasks()[task])
    if "control" in gym.spec(env_id).kwargs | fields:
        env, play = aoi_gym.parallel_env(env_id, **fields), per_node_episode
        space = env.observation_space("source")
    else:
        env, play = gym.make(env_id, **fields), joint_episode
        space = env.observation_space
    digest = hashlib.sha256()
    returns = [play(env, seed, digest) for seed in (7, None)]
    tested = aoi_gym.evaluate(lambda obs: np.ones(len(obs)), env_id, episodes=2, **fields)
    return {
        "sha256": digest.hexdigest(),
        "numbers": [*returns, *tested.ages.tolist(), *space.high.tolist()],
        "test_seeds": list(tested.episode_seeds),
    }


if __name__ == "__main__":
    manual = " ".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
    ids = [env_id for env_id in gym.registry if env_id.startswith("AoI/")]
    mentioned = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`.*?`", manual, re.DOTALL))))
    sections = {
        "names": public_names(lambda member: member in mentioned and not member.startswith("_")),
        "flags": flags(),
        "trajectories": {task: trajectory(task) for task in [*ids, *suite_tasks()]},
    }
    blocks = (
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in rows.items())
        + "\n}"
        for title, rows in sections.items()
    )
    print("{\n" + ",\n".join(blocks) + "\n}")
