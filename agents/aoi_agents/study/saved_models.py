"""Stable-Baselines3's own files, and RL Zoo's run folders. Opening them unpickles, and so runs code."""

import base64
import contextlib
import json
import pickle
import pkgutil
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from aoi_gym import AoIEnv, InputError, Task

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
# By the module of a file's policy class. The library's other algorithms share PPO's policy, and so act as PPO does.
_ALGORITHMS = {
    "maskable": "sb3_contrib:MaskablePPO",
    "recurrent": "sb3_contrib:RecurrentPPO",
    "qrdqn": "sb3_contrib:QRDQN",
    "ars": "sb3_contrib:ARS",
    "dqn": "stable_baselines3:DQN",
    "sac": "stable_baselines3:SAC",
    "td3": "stable_baselines3:TD3",
    "tqc": "sb3_contrib:TQC",
}


def load_model(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            stored = json.loads(archive.read("data"))["policy_class"]
    except (OSError, zipfile.BadZipFile, KeyError, ValueError) as error:
        raise InputError(f"{path}: this is not a saved Stable-Baselines3 model ({error})") from None
    algorithm = _algorithm_of(stored)
    # What only training needs may name code that is not installed here.
    unused = {"buffer_size": 1, "learning_rate": 0.0, "lr_schedule": lambda _: 0.0, "clip_range": 0.0}
    try:
        return pkgutil.resolve_name(algorithm).load(path, device="cpu", custom_objects=unused)
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"{path}: cannot open it as {algorithm} ({type(error).__name__}: {error}). Load it in a file of yours, "
            "and give file.py:model."
        ) from None


def _algorithm_of(stored: dict[str, Any]) -> str:
    """A policy class of the user's goes by the library's class that it is derived from."""
    homes = [stored.get("__module__", "")]
    with contextlib.suppress(Exception):  # loading will say why it cannot be unpickled
        homes = [kind.__module__ for kind in pickle.loads(base64.b64decode(stored[":serialized:"])).__mro__]
    parts = [part for home in homes if home.startswith(_LIBRARIES) for part in home.split(".")]
    return next((_ALGORITHMS[part] for part in parts if part in _ALGORITHMS), "stable_baselines3:PPO")


@dataclass(frozen=True)
class ZooRun:
    """A folder such as logs/ppo/AoI-TwoHop-v0_1, which holds ENV.zip and, in ENV/, its settings and statistics."""

    model: Path
    settings: Path

    @classmethod
    def at(cls, path: Path) -> Self | None:
        """`path` is the folder, which stands for its final model, or one of the models in it."""
        folder = path if path.is_dir() else path.parent
        for config in folder.glob("*/config.yml"):
            if config.with_name("args.yml").exists():
                return cls(path if path.is_file() else folder / f"{config.parent.name}.zip", config.parent)
        return None

    @property
    def trained_on(self) -> dict[str, Any]:
        """`env` and `scenario`, as a config would have them."""
        arguments = self._read("args.yml")
        fields = dict(self._read("config.yml").get("env_kwargs") or {}) | dict(arguments.get("env_kwargs") or {})
        return {"env": arguments["env"], "scenario": json.loads(json.dumps(fields))}

    def wrapped(self, scenario: Task) -> Any:
        """Return an env with the run's wrappers, in the order in which the Zoo applies them."""
        from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

        config = self._read("config.yml")
        envs: Any = DummyVecEnv([lambda: _wrapper(config.get("env_wrapper"))(AoIEnv(scenario))])
        envs = _wrapper(config.get("vec_env_wrapper"))(envs)
        if config.get("normalize"):
            statistics = self.settings / "vecnormalize.pkl"
            if not statistics.exists():
                raise InputError(f"{statistics} is missing, and the model was trained on normalised observations")
            try:
                envs = VecNormalize.load(str(statistics), envs)
            except AssertionError as error:  # the library's check of the shapes
                raise InputError(f"{statistics} does not fit this env: {error}") from None
        return VecFrameStack(envs, config["frame_stack"]) if config.get("frame_stack") else envs

    def _read(self, name: str) -> dict[str, Any]:
        """The Zoo writes a tagged OrderedDict, which this reads as a list of pairs, without building any object."""
        try:
            content = YAML(typ="rt").load(self.settings / name)
            return dict(content if isinstance(content, dict) else content[0])
        except (OSError, YAMLError, TypeError, ValueError, LookupError) as error:
            raise InputError(f"{self.settings / name}: cannot read it as RL Zoo's settings ({error})") from None


def _wrapper(listed: Any) -> Callable[[Any], Any]:
    """The Zoo takes a dotted class name, or {name: arguments}, or a list of these."""

    def wrap(env: Any) -> Any:
        for each in listed if isinstance(listed, list) else filter(None, [listed]):
            name, arguments = next(iter(each.items())) if isinstance(each, dict) else (each, {})
            try:
                kind = pkgutil.resolve_name(name)
            except (ImportError, AttributeError, TypeError, ValueError) as error:
                raise InputError(
                    f"cannot import the run's wrapper {name}: {error}. Install what it came from."
                ) from None
            env = kind(env, **arguments)
        return env

    return wrap
