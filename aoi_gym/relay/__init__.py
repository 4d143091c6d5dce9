"""Sources that send through relays, in continuous time: `Scenario`."""

from aoi_gym.core import Kind
from aoi_gym.relay import ids
from aoi_gym.relay.episodes import episode_arrivals
from aoi_gym.relay.ids import source_family
from aoi_gym.relay.observations import Layout
from aoi_gym.relay.replay import replay_sources
from aoi_gym.relay.scenario import Scenario, as_scenario, node_names
from aoi_gym.relay.simulator import RelaySimulator

KIND = Kind(Scenario, RelaySimulator, ids.IDS, ids.PURPOSES, ids.GROUPS)
