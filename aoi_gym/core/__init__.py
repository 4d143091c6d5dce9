"""What all else builds on: tasks, batches of episodes, seeds, records and statistics."""

from aoi_gym.core.arrays import Actions, Arrays, Bools, Floats, Int32s, Ints, Observations
from aoi_gym.core.batch import (
    Batch,
    action_log,
    batch_size,
    check_num_envs,
    episodes_that_fit,
    observations_under,
    other_envs_stand_still,
)
from aoi_gym.core.compiling import compiled, source_digest
from aoi_gym.core.costs import (
    BuiltInCost,
    Violation,
    check_cost,
    cost_at,
    integral_at,
    parse_cost,
    typical_age,
    typical_cost,
)
from aoi_gym.core.digits import count, number, with_margin
from aoi_gym.core.errors import DataWarning, InputError, UnavailableError, located, suggest
from aoi_gym.core.evaluation import Evaluation, Mode, episode_seeds
from aoi_gym.core.fingerprint import Fingerprint
from aoi_gym.core.generators import SeedSequences
from aoi_gym.core.limits import MAX_SOURCES
from aoi_gym.core.memory import check_memory, free_memory
from aoi_gym.core.poisson import first_words
from aoi_gym.core.records import (
    Count,
    Fraction,
    Json,
    NonNegative,
    Positive,
    PositiveCount,
    Real,
    Record,
    check_format,
    check_one_per_node,
    one_or_each,
    record_of_kind,
    signature_of,
    whole_number,
)
from aoi_gym.core.registry import Kind
from aoi_gym.core.seeds import LINK, Draw, Draws, Stream, fresh_seeds, stream_seeds
from aoi_gym.core.simulator import Simulator
from aoi_gym.core.spaces import Action, ActionSet, Choices, action_set
from aoi_gym.core.statistics import (
    FEW_EPISODES,
    Estimate,
    estimate,
    estimate_score,
    gap_rests_on_few_episodes,
    over_seeds,
    rests_on_few_episodes,
    without_interval,
)
from aoi_gym.core.steps import NEVER, ROUNDING, StepGrid, first_step_at, store_as_steps
from aoi_gym.core.task import Task, as_task, check_agent_name, check_agent_names
