"""What solvers share, whatever their kind of task."""

from aoi_gym.mdp.cache import cached
from aoi_gym.mdp.policies import AskedPolicy, PolicyMaker, check_gamma
from aoi_gym.mdp.prices import Floor, Relaxation, search, smoothed_prices, water_filling
