"""What a policy did to each kind of source, and to the channels. A run stores this, and its report shows it."""

from collections.abc import Sequence

import numpy as np

from aoi_gym import SlottedNetwork
from aoi_gym.core import Actions, Batch, Json, estimate

_MOST_POINTS = 200  # of the load over time


def measure_of(network: SlottedNetwork) -> str:
    return "mean_cost" if network.has_own_sources else "mean_age"


def by_kind(network: SlottedNetwork, seeds: Sequence[int], actions: Actions) -> Json:
    """Replay actions[steps, episodes, ...].

    | Key | Holds |
    |---|---|
    | `mean_age`, `ci95` | for each kind of source; for the user's own, `mean_cost` in place of the former |
    | `sends` | [kind][action - 1]: how many of its sources take each action but 0 in a step |
    | `overloaded` | the share of the steps in which more sent than there are channels |
    | `load` | at some `steps`, the `mean` number of senders, and its 10% and 90% quantiles, `low` and `high` |
    """
    joint = network.model_copy(update={"control": "joint"})
    batch, kinds, width = Batch(joint, len(seeds)), network.kind_numbers, network.actions.width
    counts = np.bincount(kinds)
    paid, sends = np.zeros((len(seeds), network.sources)), np.zeros(len(counts) * width)
    loads, takes_channel = np.zeros((network.steps, len(seeds)), np.int16), np.array(network.sort.sends)
    seen = joint.view(batch.start_all(seeds))
    for step, taken in enumerate(actions.reshape(network.steps, len(seeds), -1).astype(np.int64)):
        played = taken * np.take_along_axis(seen.mask, taken[..., None], -1)[..., 0]
        seen = joint.view(batch.step(played)[0])
        paid += -network.sources * batch.simulator.own_rewards() if network.has_own_sources else seen.age
        sends += np.bincount((kinds * width + played).ravel(), minlength=len(sends))
        loads[step] = takes_channel[played].sum(axis=1)
    by_episode = [paid[:, kinds == kind].mean(axis=1) / network.steps for kind in range(len(counts))]
    spans = np.array_split(np.arange(network.steps), min(network.steps, _MOST_POINTS))
    summaries = [(span.mean() + 1, loads[span].mean(), *np.quantile(loads[span], [0.1, 0.9])) for span in spans]
    return {
        measure_of(network): [float(each.mean()) for each in by_episode],
        "ci95": [list(estimate(each).ci95) for each in by_episode],
        "sends": (sends.reshape(-1, width)[:, 1:] / loads.size).tolist(),
        "overloaded": float((loads > network.channels).mean()),
        "load": dict(zip(("steps", "mean", "low", "high"), np.round(summaries, 3).T.tolist(), strict=True)),
    }
