"""`Trial`: a run of the user's own learner."""

import contextlib
import json
import sys
import tempfile
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, Self

from aoi_agents.learning.settings import SCRIPT
from aoi_agents.learning.supervisor import Supervisor
from aoi_agents.runs import folder as run_folder
from aoi_agents.runs import provenance
from aoi_agents.runs.comparison import Comparison
from aoi_agents.runs.config import Config, load_config
from aoi_agents.runs.folder import Run
from aoi_agents.runs.results import write_results, write_untested
from aoi_agents.runs.trace_files import with_traces_in
from aoi_gym import AoIVectorEnv, InputError, Scenario, registry
from aoi_gym.files.atomic import write_atomically
from aoi_gym.multi_agent.envs import vector_env_of
from aoi_gym.scoring.snapshots import Live
from aoi_gym.simulation.control import control_of

if TYPE_CHECKING:
    from aoi_agents.learning.vec_env import SB3VecEnv


class Trial(Live):
    """Gives a learner its envs, validates the policies that it reports, and ends with an ordinary run folder.

    A config's `algorithm: file.py:learn` is handed one. In your own script, make one in a `with` block:

        with Trial("AoI/TwoHop-v0", name="mine", total_steps=1e6, out="runs/mine") as trial:
            envs = trial.make_vec(64)
            while trial.steps < trial.total_steps:
                trial.report(policy)
                ...

    Args:
        env: an id or a `Scenario`.
        name: of the learner, in tables.
        seed: of the training and validation episodes, and for the learner to use.
        total_steps: the budget of transitions, over all envs.
        out: the run folder; by default a new one in `runs/`. An unfinished run with the same settings starts again.
        keys: fields of the scenario, as for `gym.make`, and a config's `hyperparameters`, `mode`, `validation`, `test`.
            For tuning, `test=False` leaves out the test, the baselines and the figures, and needs no folder.

    Attributes:
        results: once the block has ended, the content of `results.json`.
    """

    def __init__(
        self,
        env: Scenario | str = registry.DEFAULT_ID,
        *,
        name: str = "mine",
        seed: int = 0,
        total_steps: float = 1e6,
        out: str | Path | None = None,
        **keys: Any,
    ) -> None:
        if isinstance(keys.get("scenario"), Scenario | str):
            env = keys.pop("scenario")
        self._is_tested = keys.pop("test") if isinstance(keys.get("test"), bool) else True
        fields = {key: keys.pop(key) for key in list(keys) if key in Scenario.model_fields} | keys.pop("scenario", {})
        own = {"algorithm": SCRIPT, "name": name, "seed": seed, "total_steps": total_steps}
        self._config = load_config(None, _as_config_keys(env, fields), keys, own)
        self._out = None if out is None else Path(out)
        self._supervisor: Supervisor | None = None
        self.scenario = self._config.trainable_scenario()
        self.results: dict[str, Any] | None = None

    @classmethod
    def _under(cls, supervisor: Supervisor, config: Config) -> Self:
        """For a learner that a config names. Whoever made the supervisor ends the run."""
        trial = cls.__new__(cls)
        trial._config = config
        trial._supervisor = supervisor
        trial.scenario = supervisor.scenario
        trial.results = None
        return trial

    @property
    def seed(self) -> int:
        return self._config.seed

    @property
    def total_steps(self) -> int:
        return self._config.total_steps

    @property
    def hyperparameters(self) -> dict[str, Any]:
        return json.loads(json.dumps(self._config.hyperparameters))

    @property
    def steps(self) -> int:
        """The transitions so far, in all the envs that this trial has made."""
        return 0 if self._supervisor is None else self._supervisor.steps

    @property
    def best_validation_age(self) -> float | None:
        """The lowest mean age of any validation so far: what a tuner should minimise."""
        return self._supervisor.best_point.mean_age if self._supervisor and self._supervisor.curve else None

    def make(self, **options: Any) -> Any:
        """Return a Gymnasium env, or under per-node control a PettingZoo one.

        It is seeded, and any seed that you give it is mixed with the trial's.
        """
        env = control_of(self.scenario).make_env(**options)
        self._running().counter.adopt(env.unwrapped)
        return env

    def make_vec(self, num_envs: int | None = None, **options: Any) -> AoIVectorEnv:
        """Return a Gymnasium vector env, by default of the config's `num_envs`. `autoreset_mode` is an option."""
        envs = vector_env_of(self.scenario, self._config.num_envs if num_envs is None else num_envs, **options)
        self._running().counter.adopt(envs)
        return envs

    def make_sb3(self, num_envs: int | None = None, *, shaped: bool = False) -> "SB3VecEnv":
        """Return a Stable-Baselines3 `VecEnv`. With `shaped`, it follows the config's `stagger` and `rewards`."""
        from aoi_agents.learning.training_env import TrainingEnv
        from aoi_agents.learning.vec_env import SB3VecEnv

        num_envs = self._config.num_envs if num_envs is None else num_envs
        if shaped:
            return TrainingEnv(
                self.scenario, self._config.model_copy(update={"num_envs": num_envs}), self._running().counter
            )
        envs = SB3VecEnv(self.scenario, num_envs)
        self._running().counter.adopt(envs._envs)
        return envs

    def report(self, policy: Any, env: Any = None, *, validate: bool = False) -> float | None:
        """Hand in the policy as it is now: anything that `evaluate` takes, and the wrapped env that it acts on, if any.

        Call this before training and after every update. It returns None at once unless a validation is due, and then
        that validation's mean age. The policy that is reported last is always validated, and `validate=True` has this
        one validated now, for a learner that improves without new steps.
        """
        if not self._running().curve:
            provenance.imported_code()  # reads what the learner has imported by now, before it can be edited
        return self._running().report(policy, env, validate)

    def __enter__(self) -> Self:
        if self._supervisor is not None:
            raise InputError("this trial has begun already; make a new one for another run")
        held = contextlib.ExitStack()
        folder = self._out or (
            run_folder.new_folder(self._config)
            if self._is_tested
            else Path(held.enter_context(tempfile.TemporaryDirectory()))
        )
        config, trace_files = with_traces_in(folder, self._config)
        if not (folder / run_folder.RECORD).exists():
            run_folder.check_vacant(folder, config)  # before a lock file is left in somebody's folder
        with held:
            held.enter_context(run_folder.locked(folder))
            if trace_files:
                Run.check_may_begin(folder, config)
                for path, content in trace_files.items():
                    write_atomically(path, content)
                self.scenario = config.trainable_scenario()
            self._run = Run.create_or_restart(folder, config, self.scenario)
            self._run.note_code(provenance.script_code(sys._getframe(1).f_code.co_filename))
            test, logs = (config.test, folder / run_folder.LOGS) if self._is_tested else (None, None)
            self._supervisor = Supervisor(self.scenario, config, test, logs, lambda *_: None)
            held.callback(self._supervisor.close)
            self._held = held.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        with self._held:
            if error is None:
                self._run.note_code(provenance.imported_code())
                if self._is_tested:
                    write_results(self._run, self._running(), on_results=self._show)
                else:
                    self.results = write_untested(self._run, self._running())

    def _show(self, comparison: Comparison, results: dict[str, Any]) -> None:
        self.results = json.loads(json.dumps(results))
        print(f"The run is in {self._run.folder}; open {self._run.folder / run_folder.REPORT}\n", file=sys.stderr)
        comparison.table().print()

    def _running(self) -> Supervisor:
        if self._supervisor is None or self.results is not None:
            raise InputError("use a trial inside its block: with Trial(...) as trial:")
        return self._supervisor


def _as_config_keys(env: Scenario | str, fields: dict[str, Any]) -> dict[str, Any]:
    """Return `env` and `scenario` as a config would have them, in plain values."""
    if not isinstance(env, Scenario | str):
        raise InputError(f"a trial makes its own envs: give it an id or a Scenario, not {type(env).__name__}")
    scenario = Scenario.from_id(env, **fields) if isinstance(env, str) else env.model_copy(update=fields)
    plain = scenario.plain_fields()
    given = fields.keys() if isinstance(env, str) else scenario.model_fields_set
    changes = {name: value for name, value in plain.items() if name in given}
    return {"env": env if isinstance(env, str) else registry.DEFAULT_ID, "scenario": changes}
