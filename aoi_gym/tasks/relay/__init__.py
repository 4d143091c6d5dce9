"""Sources that send through relays, in continuous time: `Scenario`."""

from aoi_gym.registry import Kind
from aoi_gym.tasks.relay import ids
from aoi_gym.tasks.relay.scenario import Scenario
from aoi_gym.tasks.relay.simulator import RelaySimulator

KIND = Kind(Scenario, RelaySimulator, ids.IDS, ids.PURPOSES, ids.GROUPS)
