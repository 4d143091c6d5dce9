"""The episodes of a slotted network, for either sort of source."""

from typing import Any

from aoi_gym.slotted.network import SlottedNetwork
from aoi_gym.slotted.simulators.base import SlottedSimulator
from aoi_gym.slotted.simulators.batteries import BatterySimulator
from aoi_gym.slotted.simulators.listed import ListedSimulator


class SimulatorOfItsSort(SlottedSimulator):
    """Makes the one that a network needs."""

    def __new__(cls, network: SlottedNetwork, size: int) -> Any:
        return (ListedSimulator if network.has_own_sources else BatterySimulator)(network, size)
