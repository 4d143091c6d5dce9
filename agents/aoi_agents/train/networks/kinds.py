"""What a built-in network needs of its kind of task. A stored one opens without its traces, so no task is at hand."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.torch_layers import FlattenExtractor

from aoi_agents.config.settings import Inputs
from aoi_agents.train.networks.bounded import BoundedFeatures
from aoi_agents.train.networks.relay import Features
from aoi_agents.train.networks.slotted import SlottedFeatures
from aoi_gym import InputError, Task, UnavailableError
from aoi_gym.core import Bools, Json, Observations
from aoi_gym.relay import Layout
from aoi_gym.slotted import RowView, SlottedView

_FEATURES = {"relay": (Features, {"names", "slot", "horizon"}), "slotted": (SlottedFeatures, {"names", "slot"})}


def features_arguments(inputs: Inputs) -> Json:
    """Return the keywords of a policy of Stable-Baselines3. Any other kind's observations are fed raw."""
    if inputs.kind not in _FEATURES:
        return {}
    extractor, keys = (BoundedFeatures, {"bounds"}) if inputs.bounds else _FEATURES[inputs.kind]
    return {"features_extractor_class": extractor, "features_extractor_kwargs": inputs.model_dump(include=keys)}


def features_for(task: Task) -> Callable[[Any], Any]:
    """See `Trial.features`."""
    arguments, space = features_arguments(Inputs.of(task)), task.observation_space
    extractor = arguments.get("features_extractor_class", FlattenExtractor)(
        space, **arguments.get("features_extractor_kwargs", {})
    )

    def features(obs: Any) -> Any:
        if not isinstance(obs, torch.Tensor):
            return features(torch.from_numpy(np.array(obs, np.float32))).numpy()
        if (leading := obs.ndim - len(space.shape)) < 0 or obs.shape[leading:] != space.shape:
            raise InputError(f"an observation of this task has the shape {space.shape}, but got {tuple(obs.shape)}")
        found = extractor(obs.float().reshape(-1, *space.shape))
        return found.reshape(*obs.shape[:leading], extractor.features_dim)

    return features


def masks_in(obs: Observations, inputs: Inputs) -> Bools:
    form: Any = inputs.form
    if inputs.kind == "relay":  # it cannot tell the nodes apart at time 0. All may then try: a relay's try is a wait
        return Layout(inputs.names, form).view(obs, "all").mask
    if inputs.bounds:
        return RowView(obs, inputs.names, inputs.num_actions).mask
    if inputs.kind == "slotted":
        return SlottedView(obs, inputs.names, list(map(int, form.split(",")))).mask
    raise UnavailableError("this masked model cannot read its masks from an observation; pass action_masks")
