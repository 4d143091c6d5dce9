"""What was read from a trace file, in a table and a figure, so that a person can spot a misreading."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aoi_agents.report.plotting import figure
from aoi_agents.report.tables import Cell, Table
from aoi_gym.core import Floats
from aoi_gym.energy import DAY, Recording, Trace, spoken

_HOUR = 3600.0
_MOST_HOURS = 10**6
_POINTS = 2000  # of the drawn trace; a longer one is averaged


def summary(trace: Trace, notes: Sequence[str]) -> Table:
    recording = trace.recording
    facts = recording.facts
    total = float(recording.energy[-1])
    zone = " UTC" if recording.is_utc else ""
    peak = int(np.nanargmax(mean_day(recording)))
    minutes = round(recording.start_hour * 60)
    if trace.cumulative:
        energy = f"{total:,.10g}, in the column's unit"
    else:
        energy = f"{total:,.10g}, in the column's unit × seconds ({total / _HOUR:,.7g} × hours)"
    rows: list[list[Cell]] = [
        ["readings", facts.column],
        ["time from", facts.clock],
        ["rows", f"{facts.rows:,}"],
        ["span", f"{spoken(recording.seconds)}, from {minutes // 60 % 24:02}:{minutes % 60:02}{zone}"],
        ["step", spoken(facts.step)],
        ["gaps", f"{facts.gaps:,}, {spoken(facts.gap_seconds)} in all" if facts.gaps else "0"],
        ["missing readings", f"{facts.missing:,}"],
        ["total energy", energy],
        ["hour of the peak", f"{peak:02}:00 to {peak + 1:02}:00{zone}"],
    ]
    return Table(str(trace.file), ["What", "Read"], rows, list(notes))


def mean_day(recording: Recording) -> Floats:
    """Return the mean power in each hour of the day; NaN for one that the trace never reaches."""
    start = recording.start_hour * _HOUR
    hours = np.arange(start // _HOUR, min((start + recording.seconds) / _HOUR, _MOST_HOURS) + 1)
    edges = np.clip(hours * _HOUR - start, 0, recording.seconds)
    of_day = hours[:-1].astype(int) % 24
    seconds = np.bincount(of_day, np.diff(edges), 24)
    return np.bincount(of_day, np.diff(_energy_by(recording, edges)), 24) / np.where(seconds > 1e-6, seconds, np.nan)


def draw_traces(path: Path, traces: Sequence[Trace]) -> None:
    with figure(path, size=(9.0, 3.2 * len(traces))) as drawing:
        panels = drawing.subplots(len(traces), 2, squeeze=False, width_ratios=[2, 1])
        for trace, (whole, day) in zip(traces, panels, strict=True):
            recording = trace.recording
            is_averaged = len(recording.starts) > _POINTS
            edges = (
                _bins(recording) if is_averaged else np.union1d(recording.starts, recording.starts + recording.lengths)
            )
            edges = edges[np.append(True, np.diff(edges) > 1e-6)]
            per, label = (_HOUR, ", per hour") if trace.cumulative else (1.0, "")
            unit, name = (DAY, "Days") if recording.seconds > 3 * DAY else (_HOUR, "Hours")
            whole.stairs(np.diff(_energy_by(recording, edges)) / np.diff(edges) * per, edges / unit, fill=True)
            averaged = f", as means over {spoken(round(edges[1] - edges[0]))}" if is_averaged else ""
            whole.set(title=trace.file.name + averaged, xlabel=f"{name} from the first row")
            whole.set(ylabel=recording.facts.column + label)
            day.stairs(np.nan_to_num(mean_day(recording)) * per, np.arange(25), fill=True)
            day.set(title="Mean day", xlabel="Hour (UTC)" if recording.is_utc else "Hour", xticks=range(0, 25, 6))


def _bins(recording: Recording) -> Floats:
    """Return the edges of the bins. Bins of some hours would beat against the day, so these become whole days."""
    width = recording.seconds / _POINTS
    width = (
        np.ceil(width / DAY) * DAY
        if width > 2 * _HOUR
        else np.ceil(width / recording.facts.step) * recording.facts.step
    )
    return np.append(np.arange(0, recording.seconds, width), recording.seconds)


def _energy_by(recording: Recording, seconds: Floats) -> Floats:
    at = recording.starts.searchsorted(seconds, side="right") - 1
    share = np.minimum((seconds - recording.starts[at]) / recording.lengths[at], 1.0)
    return recording.energy[at] + share * (recording.energy[at + 1] - recording.energy[at])
