"""What a built-in network needs of its kind of task. A stored one opens without its traces, so no task is at hand."""

from typing import Any

from aoi_agents.config.settings import Inputs
from aoi_agents.train.networks.bounded import BoundedFeatures
from aoi_agents.train.networks.relay import Features
from aoi_agents.train.networks.slotted import SlottedFeatures
from aoi_gym import UnavailableError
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


def masks_in(obs: Observations, inputs: Inputs) -> Bools:
    form: Any = inputs.form
    if inputs.kind == "relay":  # it cannot tell the nodes apart at time 0. All may then try: a relay's try is a wait
        return Layout(inputs.names, form).view(obs, "all").mask
    if inputs.bounds:
        return RowView(obs, inputs.names, inputs.num_actions).mask
    if inputs.kind == "slotted":
        return SlottedView(obs, inputs.names, list(map(int, form.split(",")))).mask
    raise UnavailableError("this masked model cannot read its masks from an observation; pass action_masks")
