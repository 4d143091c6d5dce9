"""Opening a trace that no config describes yet."""

import contextlib
import math
import warnings
from collections.abc import Collection
from typing import Any, NamedTuple

from aoi_agents.config.loading import find_config, load_config
from aoi_gym import DataWarning, InputError
from aoi_gym.core import registry
from aoi_gym.core.files.yaml import to_yaml
from aoi_gym.energy import Source, Trace, spoken, text_of
from aoi_gym.energy.tables.numbers import NUMBER
from aoi_gym.energy.tables.table import Table
from aoi_gym.energy.traces.readings import time_roles
from aoi_gym.energy.traces.solar_files import format_of

_USUAL_UNIT = 600.0  # seconds, as in the solar id
_USUAL_HORIZON = 576
_LEAST_HORIZON = 10


class Inspected(NamedTuple):
    trace: Trace
    notes: list[str]
    yaml: str  # to paste into a config


def inspect_traces(file: str, keys: dict[str, Any]) -> list[Inspected]:
    """Open the traces of a config, or a table with these keys. Their warnings become notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return _of_config(file, keys) if file.lower().endswith((".yaml", ".yml")) else [_of_table(file, keys)]


def _of_config(name: str, keys: dict[str, Any]) -> list[Inspected]:
    """The scenario is not built, so that a trace which is too short for it can still be looked at."""
    config = load_config(find_config(name))
    fields = registry.fields_of(config.env) | config.scenario
    energy = fields.get("energy")
    models = [each for each in (energy if isinstance(energy, list) else [energy]) if isinstance(each, dict)]
    found = []
    for model in (each | keys for each in models if each.get("kind") == "trace"):
        trace = Trace(**model)
        found.append(Inspected(trace, trace.flaws, to_yaml({"scenario": fields | {"energy": model}})))
    if not found:
        raise InputError(f"{name}: its scenario's energy is no trace. Give such a config, or the table itself.")
    return found


def _of_table(path: str, keys: dict[str, Any]) -> Inspected:
    model = {"kind": "trace", "path": path} | keys
    if "column" not in keys:
        source = Source(**{"column": 1} | {key: value for key, value in model.items() if key in Source.model_fields})
        model["column"] = _the_only_column(source)
    recording = Trace(**{"time_unit": "1s"} | model).recording
    is_long = recording.seconds >= 4 * _LEAST_HORIZON * _USUAL_UNIT
    unit = _USUAL_UNIT if is_long else min(recording.facts.step, _USUAL_UNIT)
    model.setdefault("time_unit", spoken(unit).replace(" ", ""))
    trace = Trace(**model)
    can_split = trace.length >= 4
    horizon = min(math.floor(trace.length / 4), _USUAL_HORIZON) if can_split else trace.length
    model |= {} if can_split else {"split": False}
    return Inspected(trace, trace.flaws, to_yaml({"scenario": {"horizon": horizon, "energy": model}}))


def _the_only_column(source: Source) -> str | int:
    """Return the one column of numbers beside the time, or ask which is meant. `source.column` is not used."""
    text = text_of(source)[0]
    if source.reader != "table" and (source.reader != "auto" or format_of(text)):
        raise InputError(f"{source.file} has several columns of numbers. Choose one, such as: --column ghi")
    table = Table(text, source.file, source.decimal, missing=source.missing_words)
    times: Collection[int] = ()
    with contextlib.suppress(InputError):
        times = time_roles(table, source, -1).values()
    numeric = [at for at in range(table.width) if at not in times and any(map(NUMBER.fullmatch, table.sample_of(at)))]
    if not numeric:
        raise InputError(
            f"{table.path}: found no column of numbers beside the time. Check that this is the right file."
        )
    names = table.names or [""] * table.width
    columns = [names[at] if names[at] and names.count(names[at]) == 1 else at + 1 for at in numeric]
    if len(columns) > 1:
        listed = ", ".join(map(repr, columns))
        raise InputError(f"{table.path} has several columns of numbers: {listed}. Choose one with --column.")
    return columns[0]
