"""A run's page for a network: each kind of source's lot, and the load on the channels, beside our best policy's."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from aoi_agents.report.pages import Picture, Sections
from aoi_agents.report.plotting import figure, legend_below, look, png_and_pdf
from aoi_agents.report.slotted.replay import measure_of
from aoi_agents.report.tables import Cell, Numerals, Percent, Table
from aoi_gym import Estimate, SlottedNetwork
from aoi_gym.core import Json

_APART_FROM_BLUE = 1  # a learner's colour, beside the light blue of our best policies
_MOST_KINDS = 12  # in the table


def sections(network: SlottedNetwork, stored: Json, folder: Path) -> Sections:
    """`stored` is what `results.json` has under `sources`."""
    pictures = [_kinds_figure(network, stored, folder)] if len(network.distinct_sources) > 1 else []
    pictures += [_load_figure(network, stored, folder)] if network.sources > 1 else []
    return [_table(network, stored)], pictures, []


def _numbers(network: SlottedNetwork) -> list[int]:
    """Return where each of the distinct kinds first stands in `kinds`, counted from 1."""
    return (np.unique(network.kind_numbers, return_index=True)[1] + 1).tolist()


def _measure(network: SlottedNetwork) -> str:
    return network.score_name.capitalize() if network.has_own_sources else "Mean age"


def _parameters_of(network: SlottedNetwork) -> list[str]:
    """Return what sets each of the distinct kinds apart, if they are the user's own."""
    kinds: list[Json] = [
        network.kinds[number - 1].tables.parameters if network.has_own_sources else {} for number in _numbers(network)
    ]
    keys = [key for key in kinds[0] if any(kind[key] != kinds[0][key] for kind in kinds)]
    return [f" ({', '.join(f'{key} {kind[key]}' for key in keys)})" if keys else "" for kind in kinds]


def _table(network: SlottedNetwork, stored: Json) -> Table:
    policies, sources, numbers = stored["policies"], network.distinct_sources, _numbers(network)
    ages = np.array([own[measure_of(network)] for own in policies.values()])
    names = _parameters_of(network)
    losses = (ages[0] - ages[-1]) * [source.count * source.weight for source in sources]
    is_own, takes_channel = network.has_own_sources, np.array(network.sort.sends[1:])
    rows: list[list[Cell]] = []
    for kind in sorted(np.argsort(-losses, kind="stable")[:_MOST_KINDS]):
        source = sources[kind]
        for at, (name, own) in enumerate(policies.items()):
            taken = np.array(own["sends"][kind])
            shares = (
                np.append(1 - taken.sum() / source.count, taken / source.count)
                if is_own
                else taken / (taken.sum() or 1)
            )
            about: list[Cell] = [
                f"kind {numbers[kind]}{names[kind]}",
                source.count,
                Percent(source.count * source.weight),
            ]
            rows.append(
                [
                    *(["", Numerals(), Numerals()] if at else about),
                    name,
                    Estimate(own[measure_of(network)][kind], tuple(own["ci95"][kind])),
                    Percent(taken @ takes_channel / network.channels),
                    Numerals(" / ".join(f"{share:z.0%}" for share in shares)) if len(shares) > 1 else None,
                ]
            )
    notes = ["A kind's share of the channels is what its sources send in a step, over the number of channels."]
    if network.sources > network.channels:
        shares = ", and ".join(f"in {own['overloaded']:.1%} under {name}" for name, own in policies.items())
        notes.append(f"Of all steps, the channels were overloaded {shares}.")
    if len(sources) > _MOST_KINDS:
        notes.append(f"These are the {_MOST_KINDS} of {len(sources):,} kinds on which the learner loses most.")
    used = f"Powers used ({' / '.join(map(str, network.powers))} units)"
    if is_own:
        used = f"Actions taken ({' / '.join(map(str, range(network.actions.width)))})"
    columns = ["Kind", "Sources", "Their weight", "Policy", _measure(network), "Share of the channels", used]
    return Table(f"By kind of source: {stored['episodes']:,} test episodes", columns, rows, notes)


def _kinds_figure(network: SlottedNetwork, stored: Json, folder: Path) -> Picture:
    numbers, policies = _numbers(network), stored["policies"]
    size = 6 if len(numbers) <= 50 else 2
    by_panel = (
        np.array([own[measure_of(network)] for own in policies.values()]),
        np.array([own["sends"] for own in policies.values()]) @ network.sort.sends[1:] / network.channels,
    )
    with figure(*(paths := png_and_pdf(folder, "sources")), size=(6.4, 4.8)) as drawing:
        ages, shares = panels = drawing.subplots(2, sharex=True)
        for axes, values in zip(panels, by_panel, strict=True):
            axes.vlines(numbers, values.min(axis=0), values.max(axis=0), color="#888888", linewidth=size / 6)
            for name, own, marker in zip(policies, values, "ox", strict=False):
                axes.plot(
                    numbers,
                    own,
                    marker=marker,
                    markersize=size,
                    clip_on=False,
                    **look(name, _APART_FROM_BLUE) | {"linestyle": ""},
                )
            axes.set_ylim(1.1 * min(values.min(), 0), 1.1 * max(values.max(), 0) or 1)
        ages.set(ylabel=_measure(network))
        shares.set(xlabel="Kind of source", ylabel="Share of the channels", xlim=(0.5, max(numbers) + 0.5))
        shares.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
        shares.yaxis.set_major_formatter(PercentFormatter(1))
        legend_below(drawing, ages)
    caption = "A kind that fares worse under the learner, and has less of the channels, is one that it starves."
    return Picture("By kind of source", caption, paths[0])


def _load_figure(network: SlottedNetwork, stored: Json, folder: Path) -> Picture:
    with figure(*(paths := png_and_pdf(folder, "load")), size=(6.4, 4.8)) as drawing:
        axes = drawing.subplots()
        axes.axhline(network.channels, color="black", linewidth=1, label=f"the channels, M = {network.channels:,}")
        for name, own in stored["policies"].items():
            load = own["load"]
            axes.plot(load["steps"], load["mean"], **look(name, _APART_FROM_BLUE))
            axes.fill_between(
                load["steps"], load["low"], load["high"], color=look(name, _APART_FROM_BLUE)["color"], alpha=0.15, lw=0
            )
        axes.set(xlabel="Step", ylabel="Sources that send", ylim=(0, None), xlim=(0, network.horizon))
        legend_below(drawing, axes)
    caption = "The mean over the test episodes, in a band that holds the middle 80% of them."
    return Picture("Load on the channels", caption, paths[0])
