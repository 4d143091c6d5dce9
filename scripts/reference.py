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

from aoi_gym import Task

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
    "Task": {"made_from"},
    "Player": {"on", "reading", "exposures", "probabilities", "asking", "play"},
    "Trace": {"for_node", "notes", "start_hours", "packets"},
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
    yield " · ".join(f"[{each}](#{each.lower().replace(' ', '-')})" for each in public | returned)
    for each, value in (public | returned).items():
        yield f"## {each}"
        if each in public and _is_called(value):
            yield _call(f"{name}.{each}", value)
        yield _markdown(value)
        if inspect.isclass(value):
            yield from _members(value)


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
    members = {"from_id": vars(Task)["from_id"]} if kind is Task else vars(kind)
    if kind is not Task and issubclass(kind, Task):
        members = {name: vars(Task)[name] for name in ("from_id", "from_json", "to_json")} | members
    for name, member in members.items():
        if isinstance(member, classmethod | staticmethod):
            member = member.__func__
        is_property = isinstance(member, property | functools.cached_property)
        is_public = name == "__sub__" or not (name.startswith(("_", "model_")) or name in _INTERNAL.get(owner, ()))
        if is_public and (is_property or inspect.isfunction(member)) and member.__doc__:
            yield f"**`{owner}.{name}{'' if is_property else _arguments(member)}`**"
            yield _markdown(member)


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
            return f"```pycon\n{body}\n```\n"
        entries = re.sub(r"^(\S.*?):", r"- `\1`:", body, flags=re.MULTILINE)
        return f"{'Arguments' if title == 'Args' else title}:\n\n{entries}\n"

    if not value.__doc__:
        raise SystemExit(f"{value!r} is public, and has no docstring")
    return _SECTION.sub(section, inspect.cleandoc(value.__doc__)).replace("\n## ", "\n### ").rstrip()


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
