"""What is known to be best: the bound, the offline solver, and the dynamic programs."""

from aoi_gym.tasks.relay.solvers.bounds import lower_bound
from aoi_gym.tasks.relay.solvers.continuous import simulate
from aoi_gym.tasks.relay.solvers.exact import expected_age, expected_cost, online_optimum
from aoi_gym.tasks.relay.solvers.offline.hindsight import oracle_steps
from aoi_gym.tasks.relay.solvers.offline.schedules import Schedule, offline_greedy, schedule_area
from aoi_gym.tasks.relay.solvers.offline.solver import balance, is_feasible, offline_optimum, solve_offline
from aoi_gym.tasks.relay.solvers.online.long_run import LongRunOptimum, long_run_optimum
from aoi_gym.tasks.relay.solvers.online.regret_split import regret
from aoi_gym.tasks.relay.solvers.online.result import OnlineOptimum
from aoi_gym.tasks.relay.solvers.sources.priced import priced_floor
from aoi_gym.tasks.relay.solvers.values.action_values import action_values
from aoi_gym.tasks.relay.solvers.values.matrices import mdp

__all__ = [
    "LongRunOptimum",
    "OnlineOptimum",
    "Schedule",
    "action_values",
    "balance",
    "expected_age",
    "expected_cost",
    "is_feasible",
    "long_run_optimum",
    "lower_bound",
    "mdp",
    "offline_greedy",
    "offline_optimum",
    "online_optimum",
    "oracle_steps",
    "priced_floor",
    "regret",
    "schedule_area",
    "simulate",
    "solve_offline",
]
