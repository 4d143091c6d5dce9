"""What a policy did to each kind of source, and to the channels. A run stores this, and its report shows it."""

from collections.abc import Sequence

import numpy as np

from aoi_gym import SlottedNetwork
from aoi_gym.core import Actions, Batch, Json, estimate

_MOST_POINTS = 200  # of the load over time


def by_kind(network: SlottedNetwork, seeds: Sequence[int], actions: Actions) -> Json:
    """Replay actions[steps, episodes, ...].

    | Key | Holds |
    |---|---|
    | `mean_age`, `ci95` | for each kind of source |
    | `sends` | [kind][power]: the updates that its sources send together in a step |
    | `overloaded` | the share of the steps in which more sent than there are channels |
    | `load` | at some `steps`, the `mean` number of senders, and its 10% and 90% quantiles, `low` and `high` |
    """
    joint = network.model_copy(update={"control": "joint"})
    batch, kinds, width = Batch(joint, len(seeds)), network.kind_numbers, network.actions.width
    counts = np.bincount(kinds)
    ages, sends = np.zeros((len(seeds), network.sources)), np.zeros(len(counts) * width)
    loads = np.zeros((network.steps, len(seeds)), np.int16)
    energies, seen = np.array([0, *network.powers]), joint.view(batch.start_all(seeds))
    for step, taken in enumerate(actions.reshape(network.steps, len(seeds), -1)):
        sent = taken.astype(np.int64) * (energies[taken] <= seen.battery)
        seen = joint.view(batch.step(sent)[0])
        ages += seen.age
        sends += np.bincount((kinds * width + sent).ravel(), minlength=len(sends))
        loads[step] = np.count_nonzero(sent, axis=1)
    by_episode = [ages[:, kinds == kind].mean(axis=1) / network.steps for kind in range(len(counts))]
    spans = np.array_split(np.arange(network.steps), min(network.steps, _MOST_POINTS))
    summaries = [(span.mean() + 1, loads[span].mean(), *np.quantile(loads[span], [0.1, 0.9])) for span in spans]
    return {
        "mean_age": [float(each.mean()) for each in by_episode],
        "ci95": [list(estimate(each).ci95) for each in by_episode],
        "sends": (sends.reshape(-1, width)[:, 1:] / loads.size).tolist(),
        "overloaded": float((loads > network.channels).mean()),
        "load": dict(zip(("steps", "mean", "low", "high"), np.round(summaries, 3).T.tolist(), strict=True)),
    }
