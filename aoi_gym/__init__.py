"""Age of information in energy-harvesting networks: the envs, their exact optima, and scoring."""

from importlib import metadata

from aoi_gym import energy, moved, relay, slotted, theory
from aoi_gym.core import registry
from aoi_gym.core.errors import DataWarning, InputError, UnavailableError
from aoi_gym.core.evaluation import Evaluation, episode_seeds
from aoi_gym.core.spaces import Action
from aoi_gym.core.statistics import Estimate
from aoi_gym.core.task import Task
from aoi_gym.envs.multi_agent import parallel_env, parallel_vector_env
from aoi_gym.envs.single import AoIEnv
from aoi_gym.envs.vector import AoIVectorEnv
from aoi_gym.relay.episodes import episode_arrivals
from aoi_gym.relay.scenario import Scenario
from aoi_gym.scoring.evaluation import evaluate
from aoi_gym.scoring.policies import Agent, OwnLoop, ScenarioAgent
from aoi_gym.slotted.network import SlottedNetwork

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
    "SlottedNetwork",
    "Task",
    "UnavailableError",
    "energy",
    "episode_arrivals",
    "episode_seeds",
    "evaluate",
    "parallel_env",
    "parallel_vector_env",
    "theory",
]

__version__ = metadata.version("aoi-gym")

registry.register(relay.KIND)
registry.register(slotted.KIND)
moved.keep_former_paths()
