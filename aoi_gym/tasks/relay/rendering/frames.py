"""A line of text for the present moment of an env."""

from aoi_gym.tasks.relay.rendering.moments import Moment
from aoi_gym.tasks.relay.scenario import node_names

_NODES_IN_TEXT = 8


def text(moment: Moment) -> str:
    sources = moment.scenario.sources
    nodes = [
        f"{name} [{moment.batteries[node]}]" + (f" holds {moment.waiting[node]:.2f}" if node in moment.waiting else "")
        for node, name in enumerate(node_names(moment.scenario.nodes, sources))
    ]
    if sources > 1:
        each = [f"{node} age {age:.2f}" for node, age in zip(nodes, moment.ages, strict=False)]
        if sources > _NODES_IN_TEXT:
            each[2:-1] = [f"{sources - 3} more, of age {max(moment.ages[2:-1]):.2f} or less"]
        nodes[:sources] = [f"({', '.join(each)})"]
    if len(nodes) > _NODES_IN_TEXT:
        nodes[2:-2] = [f"{len(nodes) - 4} more [{min(moment.batteries[sources + 1 : -2])} or more]"]
    link = "lost" if moment.has_just_lost else "idle" if moment.way is None else f"lands in {moment.lands_in:.2f}"
    if sources > 1 and moment.way is not None:
        link = f"source {moment.way[0] + 1} {link}"
    return f"t={moment.time:.2f}  {' -> '.join(nodes)} -> destination  {moment.age_name}={moment.age:.2f}  {link}\n"
