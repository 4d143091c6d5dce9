"""Sources that share channels to one receiver, slot by slot: `SlottedNetwork`."""

from aoi_gym.core import Kind
from aoi_gym.slotted import ids
from aoi_gym.slotted.network import SlottedNetwork, as_network
from aoi_gym.slotted.observations import SlottedView
from aoi_gym.slotted.simulators.batteries import SlottedSimulator

KIND = Kind(SlottedNetwork, SlottedSimulator, ids.IDS, ids.PURPOSES, ids.GROUPS)
