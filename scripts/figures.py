"""Draw the manual's pictures into docs/.

Usage: python scripts/figures.py [age] [sources] [costs] [timeline] [slotted] [aloha] [budget] [apart] [erasures]

By default it draws all. The last two take some minutes.
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aoi_agents.baselines import catalogue
from aoi_agents.baselines.generic import OPTIMAL
from aoi_agents.baselines.relay.lineup import BEST_EFFORT, REVEALED, THRESHOLD
from aoi_agents.config.users_code import load_object
from aoi_agents.report.plotting import age_curve, figure, legend_below, look, looks
from aoi_agents.report.tables import Cell, Table
from aoi_gym import Scenario, SlottedNetwork, episode_seeds, theory
from aoi_gym.core.statistics import estimate
from aoi_gym.relay.ids import source_family
from aoi_gym.relay.replay import Replayed, replay

DOCS = Path(__file__).resolve().parents[1] / "docs"
INK = "#222222"
ENERGY = "#009e73"
UPDATE = "#0072b2"
AGE = "#d55e00"
ARROW = {"arrowstyle": "->", "color": INK, "linewidth": 0.8}


def played(scenario: Scenario, sends: list[list[float]]) -> Replayed:
    """Return the episode in which each agent transmits at its listed times."""
    actions = np.zeros((scenario.steps, len(sends)), np.uint8)
    for agent, times in enumerate(sends):
        actions[scenario.step_at(times), agent] = 1
    return replay(scenario, 0, actions if scenario.is_per_node else actions[:, 0])


def listed(arrivals: list[list[float]], **fields: Any) -> Scenario:
    return Scenario(energy=[{"kind": "arrivals", "times": times} for times in arrivals], initial_energy=0, **fields)


def draw_lanes(axes: Axes, arrivals: list[list[float]], hops: list[tuple[int, float, float]]) -> None:
    """Draw a line for each node with its packets of energy, and an arrow for each hop: (node, start, landing)."""
    axes.set(ylim=(2.35, -0.6))
    axes.set_yticks(range(3), ["source", "relay", "destination"])
    axes.grid(axis="x", visible=False)
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.tick_params(length=0)
    for node, times in enumerate(arrivals):
        axes.plot(times, [node] * len(times), "D", color=ENERGY, markersize=6, label="a packet of energy arrives")
    for node, start, landing in hops:
        style = {"arrowstyle": "-|>", "color": UPDATE, "linewidth": 1.6, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (landing, node + 1), (start, node), arrowprops=style)
    axes.plot([], [], color=UPDATE, label="a transmission, which spends one")


def draw_age(axes: Axes, episode: Replayed, horizon: float) -> None:
    times, ages = age_curve(episode.births, episode.landings, horizon)
    axes.plot(times, ages, color=AGE)
    axes.fill_between(times, ages, color=AGE, alpha=0.12, linewidth=0)
    axes.set(xlim=(0, horizon), ylim=(0, 1.25 * ages.max()), xlabel="Time", ylabel="Age at the\ndestination")
    axes.grid(visible=False)


def age() -> None:
    arrivals = [[0.4, 1.6, 2.8, 7.1, 8.4], [0.7, 1.7, 3.1, 6.2, 9.2]]
    starts = [1.0, 2.2, 3.4, 7.3, 9.3]
    scenario = listed(arrivals, service_times=(0.2, 0.3), horizon=11, dt=0.1)
    hops = [hop for start in starts for hop in ((0, start, start + 0.2), (1, start + 0.2, start + 0.5))]
    with figure(DOCS / "age.png", size=(7.2, 3.7)) as drawing:
        lanes, curve = drawing.subplots(2, sharex=True, height_ratios=[2, 3])
        draw_lanes(lanes, arrivals, hops)
        draw_age(curve, played(scenario, [starts]), scenario.horizon)
        curve.annotate("an update lands,\nand the age drops", (1.5, 1.55), (0.3, 3.2), arrowprops=ARROW)
        curve.annotate("the source has run out of\nenergy, so the age climbs", (6.5, 3.2), (3.3, 4.1), arrowprops=ARROW)
        curve.annotate("the score is the\nmean height", (9.2, 1.1), (8.6, 3.6), arrowprops=ARROW)
        legend_below(drawing, lanes)


def timeline() -> None:
    arrivals = [[0.3, 2.4, 4.2], [0.6, 6.5]]
    sends = [[1.0, 3.5, 5.0], [1.5, 7.0]]
    scenario = listed(arrivals, service_times=(0.5, 0.75), horizon=9, dt=0.5, control="per-node")
    hops = [(node, start, start + scenario.service_times[node]) for node, own in enumerate(sends) for start in own]
    with figure(DOCS / "per-node-timeline.png", size=(7.2, 4.0)) as drawing:
        lanes, curve = drawing.subplots(2, sharex=True)
        draw_lanes(lanes, arrivals, hops)
        for landing, until in ((4.0, 5.5), (5.5, 7.0)):
            lanes.plot([landing, until], [1, 1], ":", color=UPDATE, linewidth=2, label="the relay holds an update")
        lanes.annotate("no energy to\nforward it", (4.3, 1.08), (3.0, 2.1), arrowprops=ARROW)
        lanes.annotate("a fresher one\nreplaces it", (5.5, 1.08), (5.2, 2.1), arrowprops=ARROW)
        draw_age(curve, played(scenario, sends), scenario.horizon)
        curve.annotate("forwarded at once:\nthe age drops to D", (2.25, 2.3), (0.4, 4.8), arrowprops=ARROW)
        curve.annotate("it has aged\nat the relay", (7.75, 2.7), (6.2, 0.5), arrowprops=ARROW)
        legend_below(drawing, lanes, columns=2)


def apart() -> None:
    """What deciding apart costs: the floor and the best local policy, against the capacity."""
    capacities = list(range(1, 9))
    rows: list[list[Cell]] = []
    series: dict[str, list[float]] = {}
    for capacity in capacities:
        scenario = Scenario(control="per-node", capacity=capacity)
        floor = theory.online_optimum(scenario.revealed()).mean_age
        scores = {
            entry.name: catalogue.score_of(entry, scenario, 1000, 0) for entry in (BEST_EFFORT, THRESHOLD, REVEALED)
        }
        cost = scores[THRESHOLD.name] - scores[REVEALED.name]
        rows.append([capacity, floor, estimate(scores[THRESHOLD.name].ages), cost])
        for name, score in scores.items():
            series.setdefault(name, []).append(score.mean_age)
    with figure(DOCS / "per-node-capacity.png") as drawing:
        axes = drawing.subplots()
        labels = ["best effort, local", "tuned thresholds, local", "the floor: both see everything"]
        for (name, ages), label in zip(series.items(), labels, strict=True):
            style: dict[str, Any] = look(name) | {"label": label}
            axes.plot(capacities, ages, marker="o", **style)
        axes.set(xlabel="Capacity of each battery, in packets", ylabel="Mean age (lower is better)")
        legend_below(drawing, axes, columns=2)
    print(Table("Deciding apart", ["Capacity", "Floor", "Tuned thresholds", "Paired gap"], rows).markdown())


def erasures() -> None:
    """What feedback is worth: three policies against the erasure, with it and without."""
    chances = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
    with figure(DOCS / "erasures.png", size=(6.0, 4.2)) as drawing:
        axes = drawing.subplots()
        for feedback, line, words in ((True, "-", "with feedback"), (False, "--", "without")):
            scenarios = [Scenario.from_id("AoI/TwoHopErasure-v0", erasure=each, feedback=feedback) for each in chances]
            for entry in (BEST_EFFORT, THRESHOLD, OPTIMAL):
                ages = [catalogue.score_of(entry, scenario, 1000, 0).mean_age for scenario in scenarios]
                style: dict[str, Any] = look(entry.name) | {"label": f"{entry.name}, {words}", "linestyle": line}
                axes.plot(chances, ages, marker="o", markerfacecolor=None if feedback else "white", **style)
                print(style["label"], np.round(ages, 4))
        axes.set(xlabel="Chance that each of the two hops loses an update", ylabel="Mean age (lower is better)")
        legend_below(drawing, axes, columns=2)


def sources() -> None:
    """The family's four kinds of source, while the second one's update is on its way."""
    scenario = Scenario(**source_family(4))
    box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": INK}
    with figure(DOCS / "sources.png", size=(6.4, 2.8)) as drawing:
        axes = drawing.subplots()
        axes.set(xlim=(-3.2, 8.6), ylim=(3.5, -0.8))
        axes.set_axis_off()
        for source, weight in enumerate(scenario.weights or ()):
            sends = source == 1
            style = ARROW | ({"color": UPDATE, "linewidth": 2} if sends else {"color": "#999999"})
            axes.annotate("", (2.9, 1.2 + 0.2 * source), (0.75, source), arrowprops=style)
            axes.text(0, source, f"source {source + 1}", ha="center", va="center", bbox=box)
            axes.text(-1, source, f"energy at rate {scenario.node_rates[source]:g}", ha="right", color=ENERGY)
            axes.text(7.2, source, f"{weight:g} × age {source + 1}", va="center", color=AGE)
        axes.text(1.45, 0.95, "action 2", ha="center", color=UPDATE)
        axes.text(3.4, 1.5, "relay", ha="center", va="center", bbox=box)
        axes.text(3.0, 2.2, f"energy at rate {scenario.node_rates[-1]:g}", color=ENERGY)
        axes.annotate("", (5.05, 1.5), (3.9, 1.5), arrowprops=ARROW | {"color": UPDATE, "linewidth": 2})
        axes.text(6, 1.5, "destination", ha="center", va="center", bbox=box)
        axes.text(7.2, -0.6, "weighted ages", color=AGE)


def slotted() -> None:
    """One step of five sources on two channels."""
    box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": INK}
    rows = [(3, "good", 4, 1), (0, "good", 7, 8), (2, "bad", 2, 3), (1, "bad", 5, 6), (4, "good", 1, 2)]
    with figure(DOCS / "slotted.png", size=(6.4, 2.8)) as drawing:
        axes = drawing.subplots()
        axes.set(xlim=(-3.4, 8.8), ylim=(4.5, -1.1))
        axes.set_axis_off()
        for x, heading, color in ((-2.7, "battery", ENERGY), (-1.4, "condition", INK), (8, "age", AGE)):
            axes.text(x, -0.8, heading, ha="center", color=color)
        for source, (battery, condition, before, after) in enumerate(rows):
            fills = [ENERGY] * battery + ["#dddddd"] * (4 - battery)
            axes.scatter(-3.1 + 0.27 * np.arange(4), [source] * 4, marker="s", c=fills)
            axes.text(-1.4, source, condition, ha="center", va="center")
            axes.text(0.1, source, f"source {source + 1}", ha="center", va="center", bbox=box)
            axes.text(8, source, f"{before} → {after}", ha="center", va="center", color=AGE)
        sends = ARROW | {"color": UPDATE, "linewidth": 2}
        for channel, (source, y) in enumerate(((0, 1.3), (3, 2.7)), 1):
            axes.annotate("", (2.3, y), (0.9, source), arrowprops=sends)
            axes.text(3.1, y, f"channel {channel}", ha="center", va="center", bbox=box)
        axes.annotate("", (5.5, 1.85), (3.95, 1.3), arrowprops=sends)
        axes.plot([3.95, 4.7], [2.7, 2.45], color=UPDATE, linewidth=2, marker="x", markevery=[1], markersize=10)
        axes.text(4.7, 3.1, "lost", ha="center", color=UPDATE)
        axes.text(6.2, 2, "receiver", ha="center", va="center", bbox=box)


def aloha() -> None:
    """One channel with collisions, and sources on the mains."""
    counts = np.array([4, 8, 16, 32, 64])
    fields: dict[str, Any] = {"kinds": [{}], "powers": [0], "overload": "collide", "control": "per-source"}
    networks = [SlottedNetwork(sources=count, horizon=2000, **fields) for count in counts]
    with figure(DOCS / "aloha.png", size=(5.2, 3.8)) as drawing:
        axes = drawing.subplots()
        axes.plot(counts, counts / (1 - 1 / counts) ** (counts - 1), ":", color=INK, label="aloha, in the long run")
        for name in ("aloha", "threshold-aloha"):
            ages = [catalogue.score_of(catalogue.entry_of(name, each), each, 100, 0).mean_age for each in networks]
            axes.plot(counts, ages, marker="o", **look(name))
            print(name, np.round(ages, 2))
        axes.plot(
            counts, [theory.priced_floor(each, long_run=True).mean_age for each in networks], **look("priced floor")
        )
        axes.set(xlabel="Number of sources", ylabel="Mean age over 2,000 steps", xticks=counts, ylim=(0, None))
        legend_below(drawing, axes, columns=2)


def budget() -> None:
    harq, budgets = load_object(f"{DOCS.parent / 'configs/models/harq.py'}:Harq"), np.geomspace(0.05, 1, 40)
    with figure(DOCS / "budget.png", size=(4.0, 3.2)) as drawing:
        axes = drawing.subplots()
        for style, tries in zip(looks(["hybrid ARQ", "plain ARQ"]).values(), (3, 0), strict=True):
            network = SlottedNetwork(kinds=[harq(most_tries=tries)])
            ages = [theory.long_run_optimum(network, budget=each).mean_age for each in budgets]
            axes.plot(budgets, ages, **style)
        axes.set(xlabel="Budget: transmissions in a step", ylabel="Least mean age", xscale="log", ylim=(0, None))
        axes.set_xticks([0.05, 0.1, 0.2, 0.5, 1], ["0.05", "0.1", "0.2", "0.5", "1"])
        legend_below(drawing, axes)


def costs() -> None:
    """The distribution of the age over time, under the optimum of each cost."""
    named: dict[str, Any] = {
        "the age": None,
        "power 2": {"kind": "power", "exponent": 2},
        "saturating 1": {"kind": "saturating", "scale": 1},
        "violation 1.5": {"kind": "violation", "limit": 1.5},
        "violation 3": {"kind": "violation", "limit": 3},
    }
    levels, seeds = np.linspace(0, 4.5, 181), episode_seeds(1000)
    with figure(DOCS / "costs.png", size=(6.4, 4.0)) as drawing:
        axes = drawing.subplots()
        for number, (label, cost) in enumerate(named.items()):
            scenario = Scenario.from_id("AoI/TwoHopViolation-v0", cost=cost)
            time_above = np.zeros(len(levels))
            for seed, actions in zip(seeds, catalogue.actions_of(OPTIMAL, scenario, seeds).T, strict=True):
                episode = replay(scenario, seed, actions)
                births = np.append(0, episode.births)
                first, last = (
                    np.append(0, episode.landings) - births,
                    np.append(episode.landings, scenario.horizon) - births,
                )
                time_above += (last - np.maximum(first, levels[:, None])).clip(min=0).sum(axis=1)
            axes.plot(levels, time_above / (len(seeds) * scenario.horizon), **look(label, number))
        axes.set(xlabel="Age", ylabel="Share of the time above that age", yscale="log", xlim=(0, 4.5), ylim=(3e-6, 1.3))
        axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
        legend_below(drawing, axes, columns=3)


if __name__ == "__main__":
    pictures = {
        each.__name__: each for each in (age, sources, costs, timeline, slotted, aloha, budget, apart, erasures)
    }
    if not set(sys.argv[1:]) <= set(pictures):
        sys.exit(__doc__)
    for name in sys.argv[1:] or pictures:
        pictures[name]()
