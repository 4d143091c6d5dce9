"""Measured harvesting as an energy model."""

import warnings
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, PrivateAttr, model_validator

from aoi_gym.core import (
    DataWarning,
    Draw,
    Draws,
    Floats,
    InputError,
    Positive,
    Stream,
    check_one_per_node,
    limits,
    one_or_each,
)
from aoi_gym.energy.harvester import BuiltIn, padded
from aoi_gym.energy.tables.times import duration
from aoi_gym.energy.traces.arrays import inline_keys
from aoi_gym.energy.traces.recording import Recording, load_recording
from aoi_gym.energy.traces.source import INLINE_PREFIX, Duration, Source
from aoi_gym.energy.traces.windows import SLACK, Windows


class Trace(BuiltIn, Source):
    """A table of measured power, irradiance or lux, whose integral is cut into packets.

    An episode is a seeded window of the trace, and all nodes share it. docs/traces.md explains every key.

    Attributes:
        time_unit: the real duration of one unit of the scenario's time, such as `"10min"`.
        rate: packets per unit of time, averaged over the whole trace; 1 unless this or `packet_size` is given.
        packet_size: the energy of a packet, in the column's unit × seconds; for a counter, in the column's unit.
        gain: multiplies the harvest; one, or one per node.
        time_of_day: append the hour to the observation.
        split: keep training, validation and test windows apart.
    """

    kind: Literal["trace"] = "trace"
    time_unit: Duration
    rate: Positive | None = None
    packet_size: Positive | None = None
    gain: Annotated[Any, one_or_each(Positive)] = 1.0
    time_of_day: bool = False
    split: bool = True
    _recording: Recording = PrivateAttr()

    @model_validator(mode="after")
    def _load(self) -> Self:
        if self.rate is not None and self.packet_size is not None:
            raise ValueError("give rate or packet_size, not both")
        self._recording = load_recording(Source(**{name: getattr(self, name) for name in Source.model_fields}))
        for flaw in self.flaws:
            warnings.warn(flaw, DataWarning, stacklevel=1)
        return self

    @classmethod
    def from_arrays(cls, values: Any, times: Any = None, **keys: Any) -> Self:
        """Return a trace of readings in memory: an array with its `times` or a `step`, or a pandas Series.

        Times are dates, durations, or numbers in units of `time_column_unit`. The other keys are those of a file.

        Examples:
            >>> Trace.from_arrays([0, 3, 1, 0], step="1h", time_unit="10min").length
            24.0
        """
        own = inline_keys(values, times, keys.pop("step", None), keys.pop("time_column_unit", None))
        return cls(**keys | own)

    def __repr_args__(self) -> Any:
        """The path of a trace in memory holds all of its data."""
        shown = self.path if not self.path.startswith(INLINE_PREFIX) else str(self.file)
        return [(key, shown if key == "path" else value) for key, value in super().__repr_args__()]

    @property
    def recording(self) -> Recording:
        return self._recording

    @property
    def flaws(self) -> list[str]:
        utc = f"{self.file}: its hours are UTC, and so is the time of day in the observation; noon need not be at 12."
        return [*self._recording.flaws, *([utc] if self.time_of_day and self._recording.is_utc else [])]

    @property
    def sha256(self) -> str:
        return self._recording.sha256

    @property
    def unit_seconds(self) -> float:
        return duration(self.time_unit)

    @property
    def length(self) -> float:
        """In the scenario's units of time."""
        return self._recording.seconds / self.unit_seconds

    @property
    def mean_rate(self) -> float:
        if self.packet_size is None:
            return self._gain * (self.rate or 1.0)
        return self._gain * float(self._recording.energy[-1]) / self.packet_size / self.length

    @property
    def _gain(self) -> float:
        return min(self.gain) if isinstance(self.gain, tuple) else self.gain

    @property
    def trace(self) -> Self:
        return self

    def for_node(self, node: int, nodes: int) -> Self:
        """Return the same readings, without reading the file again, with one node's gain."""
        check_one_per_node("gain", self.gain, nodes)
        return BaseModel.model_copy(self, update={"gain": self.gain[node]}) if isinstance(self.gain, tuple) else self

    def check_horizon(self, horizon: float) -> None:
        if horizon > self.length + SLACK:
            raise InputError(
                f"{self.file}: its {len(self._recording.starts):,} rows last {self.length:g} units of "
                f"{self.time_unit}, shorter than an episode (horizon {horizon:g}). Lower the horizon or time_unit, or "
                "use a longer trace."
            )

    def windows(self, horizon: float) -> Windows:
        return Windows(self.length, horizon, self.split)

    def notes(self, horizon: float) -> list[str]:
        """What a reader of results on this trace should know."""
        shared = f"{self.file}: training, validation and test windows all come from the whole trace, and overlap."
        return [*self.flaws, *([] if self.windows(horizon).are_apart else [shared])]

    def harvest(self, draw: Draw, horizon: float) -> Floats:
        return self.packets(self.windows(horizon).start(draw.shared_generator(), draw.stream), horizon)

    def harvests(self, draws: Draws, horizon: float) -> Floats:
        return padded([self.packets(start, horizon) for start in self._window_starts(draws, horizon)])

    def start_hours(self, draws: Draws, horizon: float) -> Floats:
        """Return the time of day at which each episode begins."""
        return self.hour_at(np.array(self._window_starts(draws, horizon)))

    def _window_starts(self, draws: Draws, horizon: float) -> list[float]:
        streams = [draw.stream for draw in draws.each()]
        return list(map(self.windows(horizon).start, draws.shared_generators(), streams))

    def hour_at(self, start: Any) -> Any:
        return (self._recording.start_hour + start * self.unit_seconds / 3600) % 24

    def packets(self, start: float, horizon: float) -> Floats:
        """Return when the energy harvested since `start` completes each packet, counting time from `start`."""
        recording = self._recording
        unit = self.unit_seconds
        size = float(recording.energy[-1]) / (self.mean_rate * self.length)
        before = recording.energy_by(start * unit)
        count = int((recording.energy_by((start + horizon) * unit) - before) / size + SLACK)
        if count > limits.MAX_PACKETS:
            raise InputError(f"{self.file}: an episode has over {limits.MAX_PACKETS:,} packets. Lower the rate.")
        times = recording.when(before + size * np.arange(1, count + 1), SLACK * size) / unit - start
        return np.clip(np.round(times, 9), 0.0, horizon)  # a packet due on the grid must not slip to the next step

    def sample(self, rng: np.random.Generator, horizon: float) -> Floats:
        return self.packets(self.windows(horizon).start(rng, Stream.TRAINING), horizon)
