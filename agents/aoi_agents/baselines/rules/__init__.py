"""How the built-in agents act on each kind of task."""

from collections.abc import Callable
from typing import Any

from aoi_agents.baselines.rules.base import Rules
from aoi_agents.baselines.rules.relay import relay_rules
from aoi_agents.baselines.rules.slotted import SlottedRules
from aoi_gym import Task

_RULES: dict[str, Callable[[Any], Rules]] = {"relay": relay_rules, "slotted": SlottedRules}


def rules_of(task: Task) -> Rules:
    return _RULES.get(task.kind, Rules)(task)
