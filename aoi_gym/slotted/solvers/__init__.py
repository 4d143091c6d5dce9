"""The optima and floors of a slotted network."""

from aoi_gym.slotted.solvers.budget import budget_optimum
from aoi_gym.slotted.solvers.exact import check_solvable, long_run_optimum, online_optimum
from aoi_gym.slotted.solvers.long_run import long_run_floor, minutes_of_ranking, whittle_indices
from aoi_gym.slotted.solvers.priced import myopic_offers, priced_floor, unchecked_floor, with_noise
from aoi_gym.slotted.solvers.scores import expected_age, expected_cost, long_run_expected_age, long_run_expected_cost
from aoi_gym.slotted.solvers.values import action_values, mdp
