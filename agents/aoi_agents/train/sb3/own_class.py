"""Training any class in the style of Stable-Baselines3, on the envs and the network of the built-in learners."""

from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from aoi_agents.config.settings import Inputs, Settings
from aoi_agents.train.sb3.algorithms import linear_schedule, network_arguments, start_transmitting_with
from aoi_agents.train.sb3.callbacks import Reporting
from aoi_agents.train.sb3.training_env import TrainingEnv
from aoi_agents.train.selection import ModelSelection
from aoi_gym import InputError
from aoi_gym.core import signature_of, suggest

_OURS = ("final_learning_rate", "final_ent_coef", "initial_transmit_probability")
_GIVEN_BY_US = ("env", "seed")


def check_class(kind: Any, settings: Settings) -> None:
    if not (hasattr(kind, "learn") and hasattr(kind, "predict")):
        raise InputError(f"{kind.__name__} has no learn() and predict(). Train it in a function that takes the trial.")
    known = _arguments(kind)
    for key in settings.hyperparameters:
        if key in _GIVEN_BY_US:
            raise InputError(f"hyperparameters: {key} is a key of the config itself; move it there")
        if key not in (*known, *_OURS) and "**" not in known:
            raise InputError(f"hyperparameters: {kind.__name__} has no {key!r}. {suggest(key, [*known, *_OURS])}")


def train_class(kind: Any, selection: ModelSelection) -> Any:
    """Return the model with the weights that are to be tested, if these could be kept."""
    settings = selection.settings
    env = TrainingEnv(selection.scenario, settings, selection.counter)
    values = {key: value for key, value in settings.hyperparameters.items() if key not in _OURS}
    policy = values.pop("policy", None) or next(iter(getattr(kind, "policy_aliases", ())), "MlpPolicy")
    network = network_arguments(settings, Inputs.of(selection.scenario))
    policy_class = getattr(kind, "policy_aliases", {}).get(policy, policy)
    if isinstance(policy_class, type) and "**" not in (taken := _arguments(policy_class)):  # ARS's takes no features
        network = {key: value for key, value in network.items() if key in taken}
    values["policy_kwargs"] = network | values.get("policy_kwargs", {})
    values = {"seed": settings.small_seed, "device": "cpu"} | values
    known = _arguments(kind)
    model = kind(policy, env, **{key: value for key, value in values.items() if key in known or "**" in known})
    if (probability := settings.hyperparameters.get("initial_transmit_probability", 0.5)) != 0.5:
        start_transmitting_with(probability, getattr(model, "policy", None))
    if not isinstance(model, BaseAlgorithm):  # it may know nothing of callbacks, so it is validated before and after
        selection.report(model)
        model.learn(settings.total_steps * env.rows_per_env)
        return None

    if (final := settings.hyperparameters.get("final_learning_rate")) is not None:
        steps = model.n_steps if isinstance(model, OnPolicyAlgorithm) else vars(model)["train_freq"].frequency
        model.learning_rate = linear_schedule(
            model.lr_schedule(1), final, steps * settings.num_envs / settings.total_steps
        )
        model._setup_lr_schedule()
    callback = Reporting(selection, model, env, model)
    callback.attach_logger()
    model.learn(settings.total_steps * env.rows_per_env, callback=callback, log_interval=None)  # type: ignore[arg-type]
    selection.validate_last()
    if selection.kept is None:
        return None
    model.policy.load_state_dict(selection.kept.policy.policy.state_dict())
    return model


def _arguments(kind: Any) -> list[str]:
    """Return the constructor's names, with "**" if it takes any."""
    parameters = signature_of(kind).parameters.values()
    return [
        "**" if each.kind is each.VAR_KEYWORD else each.name for each in parameters if not each.name.startswith("_")
    ]
