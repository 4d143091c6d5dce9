"""Everything that a model's further training depends on, as arrays and JSON. A resumed run equals an unbroken one."""

from collections import deque
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN

from aoi_agents.train.sb3.algorithms import Model
from aoi_agents.train.sb3.training_env import TrainingEnv
from aoi_agents.train.tensors import prefixed, section
from aoi_gym.core import Arrays, Json

_COUNTERS = (
    "num_timesteps",
    "_n_updates",
    "_episode_num",
    "_current_progress_remaining",
    "_n_calls",
    "exploration_rate",
)
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def weights_of(network: torch.nn.Module) -> Arrays:
    return {name: tensor.numpy().copy() for name, tensor in network.state_dict().items()}


def set_weights(network: torch.nn.Module, weights: Arrays) -> None:
    network.load_state_dict(_as_tensors(weights))


def capture(model: Model, env: TrainingEnv) -> tuple[Arrays, Json]:
    """Call this between rollouts, when an on-policy buffer holds nothing that is still needed."""
    arrays = prefixed("policy", weights_of(model.policy)) | prefixed("env", env.snapshot())
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        arrays |= prefixed(f"optimizer/{index}", {name: value.numpy() for name, value in moments.items()})
    arrays["torch_rng"] = torch.get_rng_state().numpy()
    numpy_rng: Any = np.random.get_state(legacy=False)
    numpy_rng["state"]["key"] = numpy_rng["state"]["key"].tolist()
    facts = {
        "counters": {name: getattr(model, name) for name in _COUNTERS if hasattr(model, name)},
        "recent_episodes": list(model.ep_info_buffer or ()),
        "numpy_rng": numpy_rng,
        "action_rng": model.action_space.np_random.bit_generator.state,
    }
    if model._last_episode_starts is not None:
        arrays["episode_starts"] = model._last_episode_starts
    if isinstance(model, DQN) and (replay := model.replay_buffer) is not None:
        arrays |= prefixed("replay", {name: getattr(replay, name)[: replay.size()] for name in _REPLAY})
        facts["replay"] = [replay.pos, replay.full]
    return arrays, facts


def restore(model: Model, env: TrainingEnv, arrays: Arrays, facts: Json) -> None:
    set_weights(model.policy, section("policy", arrays))
    optimizer = model.policy.optimizer.state_dict()
    for index in optimizer["param_groups"][0]["params"]:
        if moments := section(f"optimizer/{index}", arrays):
            optimizer["state"][index] = _as_tensors(moments)
    model.policy.optimizer.load_state_dict(optimizer)
    for name in _COUNTERS:
        if name in facts["counters"]:
            setattr(model, name, facts["counters"][name])
    model.ep_info_buffer = deque(facts["recent_episodes"], model._stats_window_size)
    model.ep_success_buffer = deque(maxlen=model._stats_window_size)
    model._last_obs = env.restore(section("env", arrays))
    model._last_episode_starts = arrays["episode_starts"]
    if isinstance(model, DQN) and (replay := model.replay_buffer) is not None:
        for name, rows in section("replay", arrays).items():
            getattr(replay, name)[: len(rows)] = rows
        replay.pos, replay.full = facts["replay"]
    torch.set_rng_state(torch.from_numpy(arrays["torch_rng"]))
    np.random.set_state(facts["numpy_rng"])
    model.action_space.np_random.bit_generator.state = facts["action_rng"]


def _as_tensors(arrays: Arrays) -> dict[str, torch.Tensor]:
    return {name: torch.from_numpy(array) for name, array in arrays.items()}
