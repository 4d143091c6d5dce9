"""Whether a policy's test episodes hold energy that it has met before. Only measured traces can repeat."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from aoi_gym.core import Floats, InputError, Stream
from aoi_gym.energy.traces.trace import Trace
from aoi_gym.energy.traces.windows import Windows

_NOTICEABLE = 1e-6  # as a share of the test time


class Exposure(NamedTuple):
    """What decides which parts of a trace a model met in training. Plain values, so that models can store them."""

    sha256: str
    unit_seconds: float
    horizon: float
    split: bool


class _Task(Protocol):
    @property
    def traces(self) -> Sequence[Trace]: ...

    @property
    def horizon(self) -> float: ...


def exposures_of(scenario: _Task) -> list[Exposure]:
    """Return what a model meets by training on a scenario."""
    return [Exposure(trace.sha256, trace.unit_seconds, scenario.horizon, trace.split) for trace in scenario.traces]


def leaks(exposures: Sequence[Exposure] | None, scenario: _Task) -> list[str]:
    """Return a note for each trace whose test windows a policy has met, or, if `exposures` is None, may have.

    That is refused where the trace is split both in training and now, as the user then expects unseen data.
    """
    found: list[str | None] = []
    for trace in scenario.traces:
        if exposures is None:
            if not trace.windows(scenario.horizon).are_apart:
                cause = "is shorter than four episodes" if trace.split else "has split: false"
                found.append(
                    f"{trace.file} {cause}, so its test windows overlap its training windows. A policy that was "
                    "trained or tuned on this trace has seen its test data."
                )
        else:
            own = [met for met in exposures if met.sha256 in (trace.sha256, *trace.recording.other_hashes)]
            found += [_describe(met, trace, scenario.horizon) for met in own]
    return list(dict.fromkeys(filter(None, found)))


def _describe(met: Exposure, trace: Trace, horizon: float) -> str | None:
    then = Windows(trace.length * trace.unit_seconds / met.unit_seconds, met.horizon, met.split)
    tested = trace.windows(horizon).stretches(Stream.TEST)
    trained = _share_inside(tested, then.stretches(Stream.TRAINING))
    validated = _share_inside(tested, then.stretches(Stream.VALIDATION)) if then.are_apart else 0.0
    if trained + validated < _NOTICEABLE:
        return None
    seen = f"{trace.file}: the model was trained on {trained:.0%} of the time that it is tested on"
    if not then.are_apart:
        return f"{seen}, as its training windows came from the whole trace."
    seen += f", and validated on {validated:.0%}."
    if trace.split:
        raise InputError(
            f"{seen} The split depends on the horizon and the time_unit, so test it with those of its training "
            f"(horizon {met.horizon:g}), or on another trace. To test on data that it has met, set split: false."
        )
    return seen


def _share_inside(tested: Floats, met: Floats) -> float:
    """Both hold sorted, disjoint rows [start, end]."""
    lengths = met[:, 1] - met[:, 0]
    covered_by_edge = np.stack([lengths.cumsum() - lengths, lengths.cumsum()], axis=1)
    covered = np.interp(tested, met.ravel(), covered_by_edge.ravel())
    return float(np.diff(covered).sum() / np.diff(tested).sum())
