"""Write the reference of the public names, in docs/reference/, from their docstrings.

Usage: python scripts/reference.py
"""

import enum
import functools
import importlib
import inspect
import pkgutil
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from aoi_agents.baselines.built_in import BuiltInAgent

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
MODULES = {  # and the classes that their functions return
    "aoi_gym": [
        "aoi_gym.relay.observations.View",
        "aoi_gym.slotted.observations.RowView",
        "aoi_gym.slotted.observations.SlottedView",
    ],
    "aoi_gym.energy": [],
    "aoi_gym.theory": [
        "aoi_gym.relay.solvers.values.action_values.ActionValues",
        "aoi_gym.relay.solvers.values.matrices.MDP",
        "aoi_gym.relay.solvers.online.regret_split.Regret",
        "aoi_gym.slotted.solvers.exact.SlottedOptimum",
        "aoi_gym.slotted.solvers.budget.BudgetOptimum",
    ],
    "aoi_agents": [
        "aoi_agents.study.results.Results",
        "aoi_agents.train.sb3.agent.TrainedAgent",
        "aoi_gym.scoring.player.Player",
    ],
}
_INTERNAL = {  # members that are there for other modules of ours, and would only confuse a reader
    "Scenario": {
        "layout",
        "masks",
        "check_model",
        "check_agents",
        "canonical",
        "plain_fields",
        "age_is_expected",
        "switched_nodes",
        "can_hide",
        "clock",
        "hop_grids",
        "harvesters",
    },
    "SlottedNetwork": {"kind_numbers", "costs_up_to", "sort", "has_own_sources", "oldest_age"},
    "Player": {"on", "reading", "exposures", "probabilities", "asking", "play"},
    "Trace": {"for_node", "notes", "start_hours", "packets"},
}
_OF_TASKS = ("from_id", "from_json", "to_json")
_IN_THE_MANUAL = {  # the reference gives their first paragraph, and does not repeat the rest
    "../envs.md": {"AoIEnv", "AoIVectorEnv", "Scenario", "Bursty"},
    "../traces.md": {"Trace"},
    "../slotted.md": {"SlottedNetwork"},
    "../your-model.md#a-source-of-your-own": {"Source"},
    "../own-agent.md#your-own-loop": {"OwnLoop"},
    "../own-agent.md#score-a-policy": {"Argmax", "Stochastic", "evaluate"},
    "../own-agent.md#train-under-a-trial": {"Trial"},
    "paper.md": {"offline_greedy", "schedule_area", "simulate"},
}
_SECTION = re.compile(r"^(\w+):\n((?: {4}.*\n?|\n(?= {4}))+)", re.MULTILINE)  # in Google's style


def pages() -> dict[Path, str]:
    return {FOLDER / f"{name.rpartition('.')[2]}.md": "\n\n".join(_page(name)) + "\n" for name in MODULES}


def _page(name: str) -> Iterator[str]:
    module = importlib.import_module(name)
    public = {each: getattr(module, each) for each in module.__all__ if f"{name}.{each}" not in MODULES}
    returned = {f"{path.rpartition('.')[2]} objects": pkgutil.resolve_name(path) for path in MODULES[name]}
    yield f"# {name}"
    yield "<!-- Written by scripts/reference.py. Edit the docstrings, and run it again. -->"
    yield _markdown(module)
    agents = {
        each: value for each, value in public.items() if inspect.isclass(value) and issubclass(value, BuiltInAgent)
    }
    if agents:
        yield "## Built-in agents"
        yield "[The manual](../yardsticks.md#baselines) describes them, and `help()` has their details."
        yield "All but the oracle have `predict()`."
        yield "```text\n" + "\n".join(each + _arguments(value) for each, value in agents.items()) + "\n```"
    for each, value in (public | returned).items():
        if each in agents:
            continue
        yield f"## {each}"
        if each in public and _is_called(value):
            yield _call(f"{name}.{each}", value)
        page = next((page for page, names in _IN_THE_MANUAL.items() if each in names), None)
        yield _markdown(value).partition("\n\n")[0] + f" See [the manual]({page})." if page else _markdown(value)
        if inspect.isclass(value) and (members := "\n".join(_members(value))):
            yield members


def _is_called(value: Any) -> bool:
    """Exceptions, enums, protocols and abstract classes are not."""
    if not inspect.isclass(value):
        return True
    return not (
        issubclass(value, BaseException | enum.Enum) or inspect.isabstract(value) or vars(value).get("_is_protocol")
    )


def _members(kind: type) -> Iterator[str]:
    owner = kind.__name__
    if issubclass(kind, enum.Enum):
        yield ", ".join(f"`{member.name}` is {member.value}" for member in kind) + "."
        return
    members = {name: vars(kind)[name] for name in _OF_TASKS} if owner == "Task" else vars(kind)
    for name, member in members.items():
        if isinstance(member, classmethod | staticmethod):
            member = member.__func__
        is_property = isinstance(member, property | functools.cached_property)
        is_public = name == "__sub__" or not (name.startswith(("_", "model_")) or name in _INTERNAL.get(owner, ()))
        if is_public and (is_property or inspect.isfunction(member)) and member.__doc__:
            text = textwrap.indent(_markdown(member), "    ").lstrip()
            yield f"- **`.{name}{'' if is_property else _arguments(member)}`** {text}" + "\n" * ("\n\n" in text)


def _arguments(function: Any) -> str:
    parameters = [
        each.replace(annotation=each.empty)
        for each in inspect.signature(function).parameters.values()
        if each.name not in ("self", "cls") and not each.name.startswith("_")
    ]
    return str(inspect.Signature(parameters))


def _call(name: str, function: Any) -> str:
    call = re.sub(r"<([\w.]+): [^>]*>", r"\1", name + _arguments(function))  # an enum's member, as it is typed
    return "```text\n" + textwrap.fill(call, 88, subsequent_indent="    ") + "\n```"  # ruff would reformat Python


def _markdown(value: Any) -> str:
    def section(found: re.Match[str]) -> str:
        title, body = found[1], textwrap.dedent(found[2]).rstrip()
        if title == "Examples":
            return ""  # the manual has its own, and help() shows these
        entries = re.sub(r"^(\S.*?):", r"- `\1`:", body, flags=re.MULTILINE)
        return f"{'Arguments' if title == 'Args' else title}:\n\n{entries}\n"

    if not value.__doc__:
        raise SystemExit(f"{value!r} is public, and has no docstring")
    return _SECTION.sub(section, inspect.cleandoc(value.__doc__)).replace("\n## ", "\n### ").rstrip()


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
