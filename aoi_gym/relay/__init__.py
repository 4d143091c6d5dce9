"""Sources that send through relays, in continuous time: `Scenario`."""

from aoi_gym.core.registry import Kind
from aoi_gym.relay import ids
from aoi_gym.relay.scenario import Scenario
from aoi_gym.relay.simulator import RelaySimulator

KIND = Kind(Scenario, RelaySimulator, ids.IDS, ids.PURPOSES, ids.GROUPS)
