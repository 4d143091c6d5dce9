"""`Trial`: a run of the user's own learner."""

import contextlib
import functools
import json
import sys
import tempfile
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from aoi_agents.config.loading import Config, load_config
from aoi_agents.config.models import Models, has_models
from aoi_agents.config.overrides import Overrides
from aoi_agents.config.settings import SCRIPT
from aoi_agents.report.pages import Displayed
from aoi_agents.report.run_table import table_of
from aoi_agents.report.tables import Cell, Table
from aoi_agents.train import kept, provenance, writing
from aoi_agents.train.active import ActiveRun, ReportError, Watchers, show_results
from aoi_agents.train.selection import ModelSelection
from aoi_agents.train.shaping import ShapedParallelVectorEnv, ShapedVectorEnv
from aoi_gym import AoIVectorEnv, Estimate, InputError, Task
from aoi_gym.core import Json, Mode, registry
from aoi_gym.envs import single_env_of, vector_env_of
from aoi_gym.scoring import Env, Policies

if TYPE_CHECKING:
    from aoi_agents.train.sb3.vec_env import SB3VecEnv


class Trial(Displayed):
    """Gives a learner its envs, validates the policies that it reports, and ends with an ordinary run folder.

    A config's `algorithm: file.py:learn` is handed one. In your own script, make one in a `with` block:

        with Trial("AoI/TwoHop-v0", name="mine", total_steps=1e6, out="runs/mine") as trial:
            envs = trial.make_vec(64)
            while trial.steps < trial.total_steps:
                trial.report(policy)
                ...

    Once it has ended, it shows as its table, with `print` and in a notebook.

    Args:
        env: an id or a task.
        name: of the learner, in tables.
        seed: of the training and validation episodes, and for the learner to use.
        total_steps: the budget of transitions, over all envs. A step of one env counts once, however many agents act.
        out: the run folder; by default a new one in `runs/`. It may hold other files of yours. An unfinished run
            with the same settings starts again.
        keys: fields of the scenario, as for `gym.make`, and a config's keys, such as `mode`, `validation`, `test`,
            `test_on`, `task_name` and `own_rewards`. For tuning, `test=False` leaves out the test, the baselines and
            the figures, and needs no folder.
    """

    def __init__(
        self,
        env: Task | str | ActiveRun = registry.DEFAULT_ID,
        *,
        name: str = "mine",
        seed: int = 0,
        total_steps: float = 1e6,
        out: str | Path | None = None,
        **keys: Any,
    ) -> None:
        self._out = None if out is None else Path(out).absolute()
        self._is_tested = keys.pop("test") if isinstance(keys.get("test"), bool) else True
        self._active: ActiveRun | None = None
        if isinstance(env, ActiveRun):  # for a learner that a config names; whoever began the run ends it
            self._active = env
            self._config = env.config
            self.scenario: Any = env.scenario
        else:
            own = {"algorithm": SCRIPT, "name": name, "seed": seed, "total_steps": total_steps}
            self._config = _config_of(env, keys, own)
            self._config.check_name()
            if self._config.test_on and not self._is_tested:
                raise InputError("test_on names further tests, and test=False asks for none; give one of the two")
            self.scenario = self._config.trainable_scenario()
            self._config.check_no_leak(self.scenario)

    @property
    def results(self) -> Json | None:
        """Once the block has ended, the content of `results.json`. `evaluate --json` prints the same, less `training`.

        | Keys | Hold |
        |---|---|
        | `format`, `env`, `scenario`, `episodes`, `seed`, `score` | what was tested, and by what measure |
        | `lower_bound`, `online_optimum`, `revealed_optimum`, and each optimum's `_error` | expectations, or null |
        | `floor`, `reference` | the names of those policies |
        | `alarms`, `notes` | what stands under the table; `task_notes` are the notes that concern no policy |
        | `policies`, `yardsticks` | an entry for each, by name |
        | `traces` | the hash of each file of measured energy |
        | `other_tests` | all the above for each task of `test_on`, with its name under that key |
        | `training` | its `seed`, `steps`, `steps_past_budget`, `seconds`, and the checkpoint that was `tested` |

        `training` also has `best_at_steps`, `best_validation_age`, `best_validation_cost`, `last_validation_cost`,
        `steps_are_stated`, `own_rewards`, `failed_tests`, `yardsticks_on_validation`, `baselines_on_validation`, and
        for the report `thresholds`.

        An entry has `mean_age`, `mean_cost` with its `ci95`, `mode`, `notes`, `reading`, `gap_to_lower_bound`, and the
        paired `regret` and `gap_to_oracle`, each with `mean` and `ci95`. An interval that is not known is null.
        `regret_at_most` and `regret_at_least` also say what they are `against`.
        """
        return self._active.results if self._active else None

    @property
    def policy(self) -> Any:
        """Once the block has ended, a copy of the model or module that was tested, as it was then.

        It takes raw observations, and `evaluate` gives it the table's number. If it was reported with wrappers, or
        under `mode: sampled`, it comes inside a `Player`. Of a function, an agent or a loop there is no copy.
        """
        if self._active is None or self.results is None:
            raise InputError("a trial has its policy once its block has ended")
        if self._active.selection.kept is None:
            raise InputError(kept.NOT_KEPT)
        return kept.for_the_user(self._active.selection.kept)

    @property
    def folder(self) -> Path:
        """The run's folder. `aoi_agents.load` reads the weights of `policy` from it."""
        if self._active is None or (self._out is None and not self._is_tested):
            raise InputError("a trial has a folder once it has begun; with test=False, only if it is given out=")
        return self._active.folder

    @property
    def seed(self) -> int:
        return self._config.seed

    @property
    def mode(self) -> Mode:
        """`"sampled"` if the config asks for sampled actions, and else `"argmax"`."""
        return self._config.mode

    @property
    def total_steps(self) -> int:
        return self._config.total_steps

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return json.loads(json.dumps(self._config.hyperparameters))

    @property
    def steps(self) -> int:
        """The transitions so far, in all the envs that this trial has made; or the count last stated to `report`."""
        return self._active.selection.steps if self._active else 0

    @property
    def best_validation_age(self) -> float | None:
        """The mean age of the best validation so far. With a `cost`, minimise `best_validation_cost` instead."""
        selection = self._active and self._active.selection
        return selection.best_point.mean_age if selection and selection.curve else None

    @property
    def best_validation_cost(self) -> float | None:
        """The lowest score of any validation so far: what a tuner should minimise."""
        selection = self._active and self._active.selection
        return selection.best_point.mean_cost if selection and selection.curve else None

    def make(self, **options: Any) -> Any:
        """Return a Gymnasium env, or for several agents a PettingZoo one.

        It is seeded, and any seed that you give it is mixed with the trial's.
        """
        env = single_env_of(self.scenario, **self._env_options | options)
        self._running().counter.adopt(env.unwrapped)
        return env

    def make_vec(self, num_envs: int | None = None, *, shaped: bool = False, **options: Any) -> AoIVectorEnv:
        """Return a Gymnasium vector env, by default of the config's `num_envs`. `autoreset_mode` is an option.

        With `shaped`, it follows the config's `stagger` and `rewards`, as the envs of the built-in learners do.
        """
        num_envs, options = self._config.num_envs if num_envs is None else num_envs, self._env_options | options
        envs: AoIVectorEnv
        if shaped:
            made = ShapedParallelVectorEnv if self.scenario.agent_axis else ShapedVectorEnv
            envs = made(self.scenario, self._config, num_envs, **options)
        else:
            envs = vector_env_of(self.scenario, num_envs, **options)
        self._running().counter.adopt(envs)
        return envs

    def make_sb3(self, num_envs: int | None = None, *, shaped: bool = False) -> "SB3VecEnv":
        """Return a Stable-Baselines3 `VecEnv`. `shaped` is as for `make_vec`."""
        from aoi_agents.train.sb3.training_env import TrainingEnv
        from aoi_agents.train.sb3.vec_env import SB3VecEnv

        num_envs = self._config.num_envs if num_envs is None else num_envs
        if shaped:
            return TrainingEnv(
                self.scenario, self._config.model_copy(update={"num_envs": num_envs}), self._running().counter
            )
        envs = SB3VecEnv(self.scenario, num_envs, **self._env_options)
        self._running().counter.adopt(envs._envs)
        return envs

    def features(self, obs: Any) -> Any:
        """Return the scaled inputs that the built-in learners get, for one observation or any batch of them.

        An array gives an array, and a tensor a tensor on its own device. They lie along one last axis.
        """
        return self._features(obs)

    @functools.cached_property
    def _features(self) -> Callable[[Any], Any]:
        from aoi_agents.train.networks.kinds import features_for  # it imports torch

        return features_for(self.scenario)

    def report(
        self, policy: Policies, env: Env | None = None, *, validate: bool = False, steps: int | None = None
    ) -> float | None:
        """Hand in the policy as it is now: anything that `evaluate` takes, and the wrapped env that it acts on, if any.

        Call this before training and after every update. It returns None at once unless a validation is due, and then
        that validation's mean cost, by default its mean age. The policy that is reported last is always validated, and
        `validate=True` has this one validated now, for a learner that improves without new steps.

        A learner that takes no step in the trial's envs, such as an offline one, gives `steps`: its own count of
        progress so far, in the unit of `total_steps`. Validations then go by that count, and tables mark it as stated.
        """
        if steps is not None:
            self._running().state_steps(steps)
        if not self._running().curve:
            provenance.imported_code()  # reads what the learner has imported by now, before it can be edited
        return self._running().report(policy, env, validate)

    def __enter__(self) -> Self:
        if self._active is not None:
            raise InputError("this trial has begun already. Make a new one for each run: with Trial(...) as trial:")
        with contextlib.ExitStack() as held:
            if self._out is None and not self._is_tested:
                folder = Path(held.enter_context(tempfile.TemporaryDirectory()))
            else:
                folder = self._out or writing.new_folder(self._config)
            config, files = writing.with_traces_in(folder, self._config)
            watchers = Watchers(on_results=lambda scores: show_results(scores, folder))
            run = ActiveRun(folder, config, self.scenario, "restart", watchers, files=files, is_tested=self._is_tested)
            self._active = held.enter_context(run)
            run.note_code(provenance.script_code(sys._getframe(1)) | provenance.imported_code())
            self.scenario = run.scenario
            self._held = held.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is not None or (run := self._active) is None:
            self._held.__exit__(kind, error, traceback)
            return
        with self._held:
            run.check()
            run.note_code(provenance.imported_code())
            try:
                run.finish()
            except ReportError as failure:  # the script may have more to do with its results
                warnings.warn(str(failure), RuntimeWarning, stacklevel=2)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """A model that is kept, or a wrapper, may hold its trial."""
        return self

    def __repr__(self) -> str:
        state = "not begun" if self._active is None else "unfinished" if self.results is None else "finished"
        return (
            f"<Trial of {self._config.label} on {self._config.title}, seed {self.seed}: {state}, {self.steps:,} steps>"
        )

    def _table(self) -> Table | None:
        if self._active is None or self.results is None:
            return None
        if self._active.scores is not None:
            return table_of(self._active.scores)
        rows: list[list[Cell]] = [
            [f"{point.steps:,}", Estimate(point.mean_cost, (point.ci95_low, point.ci95_high))]
            for point in self._active.selection.curve
        ]
        title = f"{self._config.label} on {self._config.title}: validation episodes, as it has no test"
        return Table(title, ["Steps", self.scenario.score_name.capitalize()], rows, self.results["notes"])

    @property
    def _env_options(self) -> dict[str, Any]:
        return {"own_rewards": True} if self._config.own_rewards else {}

    def _running(self) -> ModelSelection:
        if self._active is None or self.results is not None:
            raise InputError("use a trial inside its block: with Trial(...) as trial:")
        return self._active.selection


def _config_of(env: Task | str, keys: dict[str, Any], own: Overrides) -> Config:
    """Sort a trial's keywords into a scenario's fields and a config's keys, in plain values."""
    if isinstance(keys.get("scenario"), Task | str):
        env = keys.pop("scenario")
    if not isinstance(env, Task | str):
        raise InputError(f"a trial makes its own envs: give it an id or a task, not {type(env).__name__}")
    kind = registry.kind_of(env) if isinstance(env, str) else registry.KINDS[env.kind]
    fields = {key: keys.pop(key) for key in list(keys) if key in kind.task.model_fields} | keys.pop("scenario", {})
    models = Models()
    scenario = Task.from_id(env, **fields) if isinstance(env, str) else env.model_copy(update=fields)
    env_id, given = (env, fields.keys()) if isinstance(env, str) else _named(scenario)
    task = {"env": env_id, "scenario": _plain(scenario, given, models) | _as_written(fields)}
    if isinstance(entries := keys.get("test_on"), Mapping):
        keys["test_on"] = {name: _as_entry(each, models) for name, each in entries.items()}
    return load_config(None, task, keys, own, models=models)


def _named(task: Task) -> tuple[str, Collection[str]]:
    """Return the id that a task was made from, or else one that has the defaults; and the fields that are changed."""
    kind = registry.KINDS[task.kind]
    if (env_id := task.made_from) is None:
        plain = next((name for name, fields in kind.ids.items() if not fields), kind.task.__name__)
        return plain, task.model_fields_set
    own, base = dict(task), dict(Task.from_id(env_id))
    changes = {name: own[name] for name in task.model_fields_set if own[name] != base[name]}
    with contextlib.suppress(InputError):  # some fields of an id follow from others
        if Task.from_id(env_id, **changes) == task:
            return env_id, changes.keys()
    return env_id, task.model_fields_set


def _as_written(fields: Json) -> Json:
    """Return those that are dicts of single values. Their defaults would only clutter a title."""
    return {
        name: value
        for name, value in fields.items()
        if isinstance(value, dict) and all(type(item) in (str, int, float, bool) for item in value.values())
    }


def _as_entry(entry: Any, models: Models) -> Any:
    if not isinstance(entry, Task):
        return models.named(entry)
    env_id, given = _named(entry)
    return {"env": env_id} | _plain(entry, given, models)


def _plain(task: Task, names: Collection[str], models: Models) -> Json:
    fields = {name: value for name, value in task.plain_fields().items() if name in names}
    if "kinds" not in fields:
        return fields
    kinds = dict(task)["kinds"]
    if has_models(fields["kinds"]):
        return fields | {"kinds": models.named(kinds)}
    return fields | {"kinds": [kind.model_dump(mode="json", exclude_unset=True) for kind in kinds]}
