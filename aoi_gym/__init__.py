"""Age of information in energy-harvesting relay networks: the envs, their exact optima, and scoring."""

from aoi_gym import energy, moved, registry, theory
from aoi_gym.basics.statistics import Estimate
from aoi_gym.core.spaces import Action
from aoi_gym.env import AoIEnv
from aoi_gym.errors import DataWarning, InputError, UnavailableError
from aoi_gym.multi_agent.envs import parallel_env, parallel_vector_env
from aoi_gym.scoring.evaluation import Evaluation, episode_seeds, evaluate
from aoi_gym.scoring.policies import Agent, OwnLoop, ScenarioAgent
from aoi_gym.tasks.relay.episodes import episode_arrivals
from aoi_gym.tasks.relay.scenario import Scenario
from aoi_gym.vector_env import AoIVectorEnv

__all__ = [
    "Action",
    "Agent",
    "AoIEnv",
    "AoIVectorEnv",
    "DataWarning",
    "Estimate",
    "Evaluation",
    "InputError",
    "OwnLoop",
    "Scenario",
    "ScenarioAgent",
    "UnavailableError",
    "energy",
    "episode_arrivals",
    "episode_seeds",
    "evaluate",
    "parallel_env",
    "parallel_vector_env",
    "theory",
]

registry.register()
moved.keep_former_paths()
