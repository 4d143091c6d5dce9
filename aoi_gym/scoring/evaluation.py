"""Playing policies on shared episodes."""

import contextlib
import random
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aoi_gym.basics import limits
from aoi_gym.basics.arrays import Floats
from aoi_gym.basics.validation import env_or_scenario, whole_number
from aoi_gym.errors import DataWarning, InputError
from aoi_gym.scenario import Scenario, as_scenario
from aoi_gym.scoring.differences import differing_fields
from aoi_gym.scoring.leaks import leaks
from aoi_gym.scoring.policies import POLICY_ACTION, Agent, Mode, as_agent
from aoi_gym.scoring.statistics import Estimate, estimate
from aoi_gym.simulation.batch import Batch, packets_per_env
from aoi_gym.simulation.seeds import Stream, stream_seeds
from aoi_gym.spaces import checked_actions

_BATCH_ENVS = 2048
_BATCH_PACKETS = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """The scores of one policy.

    Attributes:
        scenario: where it played.
        ages: the mean age of each episode.
        episode_seeds: `env.reset(seed=...)` replays each episode.
        mode: `"argmax"` or `"sampled"` for a model with `predict()`, else `None`.
        notes: what a reader of this score should know, such as test data that the model was trained on.
    """

    scenario: Scenario
    ages: Floats
    episode_seeds: tuple[int, ...]
    mode: Mode | None = None
    notes: tuple[str, ...] = ()

    @property
    def mean_age(self) -> float:
        return float(self.ages.mean())

    @property
    def ci95(self) -> tuple[float, float]:
        """The 95% confidence interval (low, high) of the expected mean age."""
        return estimate(self.ages).ci95

    def __sub__(self, other: "Evaluation") -> Estimate:
        """Return the paired difference, episode by episode: far tighter than two intervals side by side.

        Warns with `DataWarning` if the two scenarios differ in more than what is observed.
        """
        if not isinstance(other, Evaluation):
            return NotImplemented
        if self.episode_seeds != other.episode_seeds:
            raise InputError("a paired difference needs the same episodes: evaluate both with one seed and count")
        if fields := differing_fields(self.scenario, other.scenario, observed=False):
            warnings.warn(
                f"these two scores are from different scenarios (they differ in {', '.join(fields)}), so their "
                "difference is not a regret. To compare policies, evaluate both on the same env.",
                DataWarning,
                stacklevel=2,
            )
        return estimate(self.ages - other.ages)

    def __repr__(self) -> str:
        (low, high) = self.ci95
        mode = f", mode={self.mode!r}" if self.mode else ""
        return (
            f"Evaluation(mean_age={self.mean_age:.4f}, ci95=({low:.4f}, {high:.4f}), episodes={len(self.ages)}{mode})"
        )


@env_or_scenario
def evaluate(
    policy: Any,
    env: Scenario | str = "AoI/TwoHop-v0",
    episodes: int | Sequence[int] = 1000,
    seed: int = 0,
    *,
    deterministic: bool | None = None,
    validation: bool = False,
) -> Evaluation:
    """Score a policy on test episodes that no training seed reaches. One `seed` gives all policies the same ones.

    Args:
        policy: an `Agent`, anything with Stable-Baselines3's `predict()` (masked and recurrent models too), or a
            function from obs[n, k] float32 to actions[n].
        env: a registered id or a `Scenario`.
        episodes: how many to play, or the seed of each.
        seed: picks the episodes, and seeds whatever the policy samples.
        deterministic: arg-max or sampled actions, for a model. By default arg-max, or a loaded run's own mode.
        validation: play validation episodes instead. Tune on these, and keep the test episodes for the end.

    >>> scenario = Scenario.from_id("AoI/TwoHopDeadline-v0")
    >>> evaluate(lambda obs: scenario.view(obs).age > 1.05, scenario, episodes=10).ages.shape
    (10,)
    """
    if isinstance(episodes, list | tuple | range) and episodes:
        seeds = tuple(whole_number("each of the episodes' seeds", each, 0) for each in episodes)
    else:
        seeds = episode_seeds(episodes, seed, validation=validation)  # type: ignore[arg-type]
    agent = as_agent(policy, deterministic)
    scenario = as_scenario(env)
    notes = [] if validation else leaks(agent._exposures, scenario)
    score = play(agent, scenario, seeds)
    for note in notes:
        warnings.warn(note, DataWarning, stacklevel=3)
    return replace(score, notes=tuple(notes))


def episode_seeds(episodes: int = 1000, seed: int = 0, *, validation: bool = False) -> tuple[int, ...]:
    """Return the seeds with which `env.reset` starts the test episodes of `evaluate`, or its validation episodes."""
    stream = Stream.VALIDATION if validation else Stream.TEST
    if whole_number("episodes", episodes, 1) > limits.MAX_EPISODES:
        raise InputError(f"episodes is {episodes:,}, past the limit of {limits.MAX_EPISODES:,}")
    return stream_seeds(whole_number("seed", seed, 0), stream, int(episodes))


def play(agent: Agent, scenario: Scenario, seeds: Sequence[int]) -> Evaluation:
    """Play one episode per seed, in batches that bound the memory."""
    size = max(1, min(_BATCH_ENVS, int(_BATCH_PACKETS / packets_per_env(scenario))))
    ages = []
    with _own_global_generators(seeds[0]):
        for first in range(0, len(seeds), size):
            chunk = seeds[first : first + size]
            batch = Batch(scenario, len(chunk))
            obs = batch.start_all(chunk)
            agent.start(scenario, chunk)
            for step in range(scenario.steps):
                obs = batch.step(checked_actions(agent.act(obs, step), (len(chunk),), POLICY_ACTION))[0]
            ages.append(batch.mean_ages())
    return Evaluation(scenario, np.concatenate(ages), tuple(seeds), agent.mode)


@contextlib.contextmanager
def _own_global_generators(seed: int) -> Iterator[None]:
    """Models sample from global generators. Seed them for a repeatable score, and put them back for the trainer."""
    torch = sys.modules.get("torch")  # a model that needs it has imported it
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed % 2**32)
        if torch is not None:
            restore.enter_context(torch.random.fork_rng(devices=None if torch.cuda.is_initialized() else []))
            (torch if torch.cuda.is_initialized() else torch.default_generator).manual_seed(seed % 2**63)
        yield
