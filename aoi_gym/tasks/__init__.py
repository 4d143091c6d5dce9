"""The kinds of task, a folder each."""

from aoi_gym.registry import register
from aoi_gym.tasks import relay, slotted

register(relay.KIND)
register(slotted.KIND)
