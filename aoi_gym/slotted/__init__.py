"""Sources that share channels to one receiver, slot by slot: `SlottedNetwork`."""

from aoi_gym.core.registry import Kind
from aoi_gym.slotted import ids
from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.simulator import SlottedSimulator

KIND = Kind(SlottedNetwork, SlottedSimulator, ids.IDS, ids.PURPOSES, ids.GROUPS)
