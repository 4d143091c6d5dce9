"""Arrays and JSON in one safetensors file: a format that cannot carry code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from aoi_gym import InputError
from aoi_gym.core import Arrays, Json, check_format
from aoi_gym.core.files.atomic import write_atomically

WEIGHTS_FORMAT, CHECKPOINT_FORMAT = 3, 4


def write_tensors(path: Path, arrays: Arrays, facts: Mapping[str, Any], version: int) -> None:
    dense = {name: np.array(array, order="C") for name, array in arrays.items()}
    text = json.dumps({"format": version, "sha256": _checksum(dense), **facts})
    write_atomically(path, safetensors.numpy.save(dense, metadata={"aoi-gym": text}))


def read_tensors(path: Path, remedy: str, newest: int = CHECKPOINT_FORMAT) -> tuple[Arrays, Json]:
    try:
        with safetensors.safe_open(path, framework="numpy") as file:
            facts = dict(json.loads(file.metadata()["aoi-gym"]))
            arrays = {name: np.array(file.get_tensor(name)) for name in file.keys()}  # noqa: SIM118
    except (OSError, safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the file is truncated or damaged ({error}). {remedy}") from None
    check_format(facts.get("format"), newest, str(path))
    if facts.get("sha256") != _checksum(arrays):
        raise InputError(f"{path}: the file is damaged (its checksum differs). {remedy}")
    return arrays, facts


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": array for name, array in arrays.items()}


def section(prefix: str, arrays: Arrays) -> Arrays:
    """Undo `prefixed`."""
    return {name.removeprefix(f"{prefix}/"): array for name, array in arrays.items() if name.startswith(f"{prefix}/")}


def _checksum(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()
