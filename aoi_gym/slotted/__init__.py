"""Sources that share channels to one receiver, slot by slot: `SlottedNetwork`."""

from aoi_gym.core import Kind
from aoi_gym.slotted import ids
from aoi_gym.slotted.network import SlottedNetwork, as_network
from aoi_gym.slotted.observations import RowView, SlottedView
from aoi_gym.slotted.own.kinds import ListedKind
from aoi_gym.slotted.own.source import Source
from aoi_gym.slotted.simulators import SimulatorOfItsSort

KIND = Kind(SlottedNetwork, SimulatorOfItsSort, ids.IDS, ids.PURPOSES, ids.GROUPS)
