"""From what `--policy` says to a named score."""

import functools
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aoi_agents.baselines.catalogue import ENTRIES, YARDSTICKS, agent_of, apart_from_built_ins, entry_of, playable
from aoi_agents.config.settings import Testing
from aoi_agents.config.users_code import load_object, pointing_at
from aoi_agents.report.kinds import report_of
from aoi_agents.results import folder as run_folder
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import TaskScores
from aoi_agents.study.saved_models import ZooRun, load_model
from aoi_agents.train.loading import agent_of_run
from aoi_gym import Estimate, Evaluation, InputError, Task, UnavailableError, episode_seeds, evaluate, theory
from aoi_gym.core import located, suggest
from aoi_gym.scoring import Policies


@dataclass(frozen=True)
class Entrant:
    """A run folder of ours or of RL Zoo's, a saved model, or an object in a user's file."""

    spec: str
    short_name: str
    policy: Policies | None  # None for a run whose policy was not stored, or may not be opened
    run: Run | None = None
    zoo: ZooRun | None = None
    file: Path | None = None

    @property
    def trained_on(self) -> dict[str, Any] | None:
        """The config's keys `env` and `scenario`, where they are known."""
        if self.run is not None:
            return {"env": self.run.config.env, "scenario": self.run.config.scenario}
        return None if self.zoo is None else self.zoo.trained_on

    def score(self, scenario: Task, test: Testing, deterministic: bool | None) -> Evaluation:
        episodes, seed = test.episodes_and_seed
        with located(self.spec), pointing_at(self.file):
            if self.run is not None and self.policy is None:
                return _stored_score(self.run, scenario, episode_seeds(episodes, seed), deterministic)
            return self._played(
                functools.partial(evaluate, batched=test.batched), scenario, episodes, seed, deterministic
            )

    def regret(self, scenario: Task, episodes: int, seed: int, deterministic: bool | None) -> Estimate:
        with located(self.spec), pointing_at(self.file):
            if self.policy is None:
                raise UnavailableError("its policy is not at hand; its own report.html shows where it loses")
            return self._played(theory.regret, scenario, episodes, seed, deterministic)

    def _played(
        self, play: Callable[..., Any], scenario: Task, episodes: int, seed: int, deterministic: bool | None
    ) -> Any:
        if self.run is not None and deterministic is None:
            deterministic = self.run.config.mode == "argmax"
        env = scenario if self.zoo is None else self.zoo.wrapped(scenario)
        return play(self.policy, env, episodes, seed, deterministic=deterministic)


def load_entrants(specs: Sequence[str], trust: bool = False) -> dict[str, Entrant]:
    """Name each by its learner or function, or by the whole spec where that would be ambiguous."""
    entrants = [_load(spec, trust) for spec in dict.fromkeys(specs) if spec not in playable()]
    taken = Counter([*ENTRIES, *(entrant.short_name for entrant in entrants)])
    return {
        apart_from_built_ins(entrant.short_name if taken[entrant.short_name] == 1 else entrant.spec): entrant
        for entrant in entrants
    }


def _load(spec: str, trust: bool) -> Entrant:
    path = Path(spec).expanduser()
    file_name, _, attribute = spec.rpartition(":")
    if file_name.endswith(".py"):
        return Entrant(spec, attribute, load_object(spec), file=Path(file_name).expanduser().resolve())
    if not path.is_dir() and path.suffix != ".zip":
        raise InputError(
            f"policy {spec!r} is no built-in name, run folder, model.zip or file.py:function. "
            f"{suggest(spec, playable())}"
        )
    zoo = ZooRun.at(path)
    if path.is_dir() and zoo is None:
        run = Run(path)
        if run.config.is_built_in:
            return Entrant(spec, run.config.label, agent_of_run(run), run=run)
        saved = path / run_folder.MODEL
        return Entrant(spec, run.config.label, load_model(saved) if trust and saved.exists() else None, run=run)
    if not trust:
        raise InputError(f"{spec}: opening a saved model would run code from it. If you trust it, add --trust.")
    model = path if zoo is None else zoo.model
    return Entrant(spec, path.stem if path.is_file() else path.resolve().parent.name, load_model(model), zoo=zoo)


def _stored_score(run: Run, scenario: Task, seeds: tuple[int, ...], deterministic: bool | None) -> Evaluation:
    """The scores of an outside learner's test stand in for its policy, where they answer the same question."""
    run.check_unchanged(run.fingerprint)
    stored = TaskScores.of_run(run)
    same_episodes = episode_seeds(*run.config.test.episodes_and_seed)[: len(seeds)] == seeds
    if not same_episodes or deterministic is not None or run.fingerprint.differences(scenario.fingerprint):
        saved = (run.folder / run_folder.MODEL).exists()
        raise InputError(
            "only the scores of this run's own test can be shown, for its own scenario, episodes and mode. "
            + ("To play its model.zip, which runs code from it, add --trust." if saved else "Its policy is not stored.")
        )
    own = stored.policies[run.config.label]
    costs = own.costs[0, : len(seeds)]
    ages = np.full(len(seeds), own.mean_age if len(seeds) == run.test.episodes else np.nan)  # a run stores their mean
    return Evaluation(scenario, costs if scenario.cost_is_age else ages, seeds, own.mode, own.notes, own.reading, costs)


def explain_losses(
    path: Path, entrants: Mapping[str, Entrant], scenario: Task, scores: TaskScores, deterministic: bool | None
) -> list[str]:
    """Draw where the user's policies lose, or else the built-in ones, and return a sentence on each."""
    if not entrants:
        deterministic = None
        names = [name for name in scores.listed if name not in YARDSTICKS]
        entrants = {name: Entrant(name, name, agent_of(entry_of(name, scenario), scenario)) for name in names}
    regrets = {}
    notes = []
    for name, entrant in entrants.items():
        try:
            regrets[name] = entrant.regret(scenario, scores.facts.episodes, scores.facts.seed, deterministic)
            notes.append(f"{name}: {regrets[name]}")
        except UnavailableError as reason:
            notes.append(f"Without the losses of {reason}.")
    if regrets:
        report_of(scenario).draw_losses([path], regrets)
    return notes
