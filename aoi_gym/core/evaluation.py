"""A policy's scores, and the seeds of the episodes on which all policies are scored."""

import html
import math
import warnings
from dataclasses import dataclass
from typing import Literal

from aoi_gym.core import limits
from aoi_gym.core.arrays import Floats
from aoi_gym.core.digits import number
from aoi_gym.core.errors import DataWarning, InputError, UnavailableError
from aoi_gym.core.records import whole_number
from aoi_gym.core.seeds import Stream, stream_seeds
from aoi_gym.core.statistics import Estimate, estimate, estimate_score, gap_rests_on_few_episodes, without_interval
from aoi_gym.core.task import Task

Mode = Literal["argmax", "sampled"]


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The scores of one policy. It shows as a small table, with `print` and in a notebook.

    Attributes:
        scenario: where it played.
        ages: the mean age of each episode. NaN for a `Source` whose state has no field `age`.
        episode_seeds: `env.reset(seed=...)` replays each episode.
        mode: `"argmax"` or `"sampled"`, or `None` if the policy offers no such choice.
        notes: what a reader of this score should know, such as test data that the model was trained on.
        reading: how the policy was played: its kind, its wrappers, and whether it went unchecked.
    """

    scenario: Task
    ages: Floats
    episode_seeds: tuple[int, ...]
    mode: Mode | None = None
    notes: tuple[str, ...] = ()
    reading: str = ""
    _costs: Floats | None = None
    _uses: Floats | None = None

    @property
    def costs(self) -> Floats:
        """The mean cost of each episode, which is its mean age unless the task has another cost."""
        return self.ages if self._costs is None else self._costs

    @property
    def mean_cost(self) -> float:
        return float(self.costs.mean())

    @property
    def mean_age(self) -> float:
        return float(self.ages.mean())

    @property
    def mean_use(self) -> float:
        """What a network's sources together used in a step, on average. Where kinds are dicts, a send uses 1."""
        if self._uses is None:
            raise UnavailableError("mean_use is known for a policy that was played in a SlottedNetwork")
        return float(self._uses.mean())

    @property
    def ci95(self) -> tuple[float, float]:
        """The 95% confidence interval (low, high) of the expected `mean_cost`. It is infinite if that is not known."""
        return estimate_score(self.costs).ci95

    def __sub__(self, other: "Evaluation") -> Estimate:
        """Return the paired difference, episode by episode, in which the luck that both have met cancels.

        Warns with `DataWarning` if the two scenarios differ in more than what is observed.
        """
        if not isinstance(other, Evaluation):
            return NotImplemented
        if self.episode_seeds != other.episode_seeds:
            raise InputError("a paired difference needs the same episodes: evaluate both with one seed and count")
        if fields := self.scenario.fingerprint.differences(other.scenario.fingerprint, observed=False):
            warnings.warn(
                f"these two scores are from different scenarios (they differ in {', '.join(fields)}), so their "
                "difference is not a regret. To compare policies, evaluate both on the same env.",
                DataWarning,
                stacklevel=2,
            )
        gap = estimate(self.costs - other.costs)
        return without_interval(gap.mean) if gap_rests_on_few_episodes(self.costs, other.costs) else gap

    def _spelled(self) -> list[str]:
        """Return the mean cost and the ends of its interval."""
        score = estimate_score(self.costs)
        return [number(each, score.margin) for each in (score.mean, *score.ci95)]

    def _rows(self) -> dict[str, str]:
        mean, low, high = self._spelled()
        is_age = self.mean_cost == self.mean_age
        rows = {
            "Mean age" if is_age else "Mean cost": mean,
            "95% interval": f"{low} to {high}" if math.isfinite(self.ci95[0]) else "",
            "Its mean age": "" if is_age or not self.scenario.has_age else number(self.mean_age),
            "Mean use": "" if self._uses is None else number(self.mean_use),
            "Episodes": f"{len(self.ages):,}",
            "Actions": self.mode or "",
            "Read as": self.reading,
            "Warning": " ".join(self.notes),
        }
        return {name: text for name, text in rows.items() if text}

    def __str__(self) -> str:
        return "\n".join(f"{name:<14}{text}" for name, text in self._rows().items())

    def _repr_html_(self) -> str:
        row = '<tr><th style="text-align: left">{}</th><td style="text-align: left">{}</td></tr>'
        rows = "".join(row.format(name, html.escape(text)) for name, text in self._rows().items())
        return f'<table class="tex2jax_ignore mathjax_ignore">{rows}</table>'

    def __repr__(self) -> str:
        mean, low, high = self._spelled()
        mode = f", mode={self.mode!r}" if self.mode else ""
        is_age = self.mean_cost == self.mean_age
        age = [f"mean_age={mean if is_age else number(self.mean_age)}"] * self.scenario.has_age
        means = ", ".join([*age, *[f"mean_cost={mean}"] * (not is_age)])
        return f"Evaluation({means}, ci95=({low}, {high}), episodes={len(self.ages)}{mode})"


def episode_seeds(episodes: int = 1000, seed: int = 0, *, validation: bool = False) -> tuple[int, ...]:
    """Return the seeds with which `env.reset` starts the test episodes of `evaluate`, or its validation episodes."""
    stream = Stream.VALIDATION if validation else Stream.TEST
    if whole_number("episodes", episodes, 1) > limits.MAX_EPISODES:
        raise InputError(f"episodes is {episodes:,}, past the limit of {limits.MAX_EPISODES:,}")
    return stream_seeds(whole_number("seed", seed, 0), stream, int(episodes))
