"""A run's tested policy, from its plain weights. Torch is imported only once there are some."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import aoi_gym
from aoi_agents.config.settings import Centre, Inputs
from aoi_agents.results.folder import CONFIG, MODEL, POLICY, RECORD, RESAVED, WEIGHTS, Run
from aoi_agents.train import kept
from aoi_gym import InputError
from aoi_gym.core import estimate, located, number
from aoi_gym.energy import Exposure, duration

if TYPE_CHECKING:
    from aoi_agents.train.sb3.agent import TrainedAgent

_TIES = 0.05  # how far another processor's rounding may move a score, as a share of its interval


def load(run_folder: str | Path, policy: Any = None) -> Any:
    """Return the policy that a run has tested, from its plain weights. Nothing is unpickled.

    Warns with `DataWarning` if the trace that it was trained on has changed since.

    Args:
        policy: for a learner of your own, a policy like the one that it reported, such as `Argmax(net)` or a new model.
            It gets the stored weights, and is returned as `Trial.policy` is, with its wrappers' statistics. It plays
            the run's test again, and is refused unless it gets the stored score.
    """
    run = Run(Path(run_folder))
    for message in run.changed_traces():
        warnings.warn(message, aoi_gym.DataWarning, stacklevel=2)
    if not run.config.is_built_in:
        return _users_policy(run, policy)
    if policy is not None:
        raise InputError(f"{run.folder} is of a built-in learner, whose network we rebuild. Leave the policy out.")
    return agent_of_run(run)


def _users_policy(run: Run, policy: Any) -> Any:
    path, config = run.folder / POLICY, run.config
    if run.training and not path.exists():
        saved = f" If you trust it, its {MODEL} opens with the class's own load()."
        raise InputError(f"{run.folder} has no plain weights: {kept.NOT_KEPT}{saved * (run.folder / MODEL).exists()}")
    if policy is None:
        raise InputError(
            f"{run.folder} holds the weights of a network of your own. Give one of the same shape, as it was "
            f"reported: aoi_agents.load({str(run.folder)!r}, aoi_agents.Argmax(net))"
        )
    task = config.build_scenario()
    player = kept.restored(path, policy, task, False if config.mode == "sampled" else None)

    # A state dict holds neither a network's code nor its other attributes, and format 1 held no wrappers.
    if run.tests and not run.fingerprint.differences(task.fingerprint):
        stored = estimate(run.episode_costs(run.test)[config.label])
        seeds = aoi_gym.episode_seeds(run.test.episodes, run.test.seed)
        now = player.play(seeds, batched=config.test.batched)[0][1].mean()
        if abs(now - stored.mean) > _TIES * stored.margin + RESAVED * abs(stored.mean):
            raise InputError(
                f"with the stored weights this policy scores {number(now)}, and the one that was tested scored "
                f"{number(stored.mean)}. That was {run.rows(run.test)[config.label].reading}. {kept.by_hand(path)}"
            )
    return kept.for_the_user(player)


def agent_of_run(run: Run) -> "TrainedAgent":
    """Return the network of a built-in learner."""
    if not (run.folder / WEIGHTS).exists():
        raise InputError(f"{run.folder} has no {WEIGHTS}. If it is unfinished, {run.way_on}")
    from aoi_agents.train.sb3.agent import TrainedAgent
    from aoi_agents.train.sb3.algorithms import build_policy
    from aoi_agents.train.sb3.checkpoints import set_weights
    from aoi_agents.train.tensors import WEIGHTS_FORMAT, read_tensors

    run.check_config(among=("algorithm", "network"))
    weights, facts = read_tensors(run.folder / WEIGHTS, "Copy the run folder again.", WEIGHTS_FORMAT)
    with located(run.folder / RECORD):
        inputs = Inputs(**run.origin.inputs)
    policy = build_policy(run.config, inputs)
    try:
        set_weights(policy, weights)
    except RuntimeError:
        raise InputError(f"{run.folder}: the weights do not fit the network in {CONFIG}. Undo its edits.") from None
    agent = TrainedAgent(policy, run.config, inputs, _exposures(run))
    agent.centre = Centre(*facts["centre"]) if facts.get("centre") else None
    return agent


def _exposures(run: Run) -> list[Exposure]:
    """From the record alone, so that the trace files need not be at hand."""
    traces, task = run.fingerprint.traces, run.fingerprint.scenario
    models = [] if not traces else task["energy"] if isinstance(task["energy"], list) else [task["energy"]]
    return [
        Exposure(traces[model["path"]], duration(model["time_unit"]), task["horizon"], model["split"])
        for model in models
        if model["kind"] == "trace"
    ]
