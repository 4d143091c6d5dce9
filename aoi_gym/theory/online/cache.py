"""Results of the dynamic programs, kept between runs. A cache that cannot be read or written is simply not used."""

import contextlib
import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from numpy.typing import NDArray

from aoi_gym.files.atomic import write_atomically
from aoi_gym.scenario import Scenario

FORMAT = 2  # raise it whenever a program's result or layout changes


def load(program: str, scenario: Scenario) -> dict[str, NDArray[Any]] | None:
    try:
        checksum, _, content = _path(program, scenario).read_bytes().partition(b"\n")
    except (OSError, RuntimeError):
        return None
    if checksum != _checksum(program, scenario, content):
        return None
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)


def save(program: str, scenario: Scenario, **arrays: Any) -> None:
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    content = buffer.getvalue()
    with contextlib.suppress(OSError, RuntimeError):
        path = _path(program, scenario)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _checksum(program, scenario, content) + b"\n" + content)


def _path(program: str, scenario: Scenario) -> Path:
    folder = os.environ.get("AOI_GYM_CACHE") or platformdirs.user_cache_dir("aoi-gym")
    return Path(folder) / f"{program}-{_checksum(program, scenario, b'').decode()[:32]}.bin"


def _checksum(program: str, scenario: Scenario, content: bytes) -> bytes:
    return hashlib.sha256(f"{FORMAT} {program} {_problem(scenario)}".encode() + content).hexdigest().encode()


def _problem(scenario: Scenario) -> str:
    """The scenario as the programs see it: they know the clock and the switches anyway."""
    fields = {name: value for name, value in scenario.plain_fields().items() if name not in ("deadline", "reveal")}
    if fields.pop("control") == "joint":  # then only the sum of the service times matters
        fields["service_times"] = scenario.delay
    fields["energy"] = [harvester.stored() for harvester in scenario.harvesters]
    return json.dumps(fields | {"capacity": scenario.node_capacity, "initial_energy": scenario.node_initial_energy})
