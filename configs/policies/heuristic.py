"""An example of a heuristic for one source whose channel fades, as `sweep-rate.yaml` scores it."""

from typing import Any

import numpy as np

from aoi_gym import SlottedNetwork

view = SlottedNetwork.from_id("AoI/Fading-v0").view


def patient(obs: Any) -> Any:
    """Send at the low power while the channel is good, once the age has passed the wait for some energy."""
    seen = view(obs)
    is_due = seen.age * seen.mean_rate * seen.battery >= 1
    return np.where(is_due & (seen.condition == 0), 1, 0)
