"""Sources that share channels to one receiver, slot by slot: `SlottedNetwork`."""

from aoi_gym.registry import Kind
from aoi_gym.tasks.slotted import ids
from aoi_gym.tasks.slotted.network import SlottedNetwork
from aoi_gym.tasks.slotted.simulator import SlottedSimulator

KIND = Kind(SlottedNetwork, SlottedSimulator, ids.IDS, ids.PURPOSES, ids.GROUPS)
