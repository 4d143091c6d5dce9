"""Sources of energy: each turns a random generator and a horizon into arrival times."""

from aoi_gym.energy.harvester import EnergyModel
from aoi_gym.energy.models import Arrivals, Bursty, Poisson
from aoi_gym.energy.traces.trace import Trace

__all__ = ["Arrivals", "Bursty", "EnergyModel", "Poisson", "Trace"]
