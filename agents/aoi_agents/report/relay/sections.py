"""What the page of a run shows of a `Scenario`: thresholds, the critic, an episode, losses and sources."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from aoi_agents.baselines import catalogue
from aoi_agents.baselines.catalogue import ENTRIES
from aoi_agents.baselines.generic import OPTIMAL
from aoi_agents.baselines.relay.lineup import REVEALED, THRESHOLD
from aoi_agents.baselines.relay.thresholds import Threshold
from aoi_agents.baselines.rules.relay import relay_rules
from aoi_agents.report.pages import Picture, Sections
from aoi_agents.report.plotting import age_curve, figure, legend_below, look, png_and_pdf
from aoi_agents.report.relay.critic import with_true_values
from aoi_agents.report.relay.losses import draw_losses
from aoi_agents.report.relay.sources import sources_figure, sources_table
from aoi_agents.report.relay.thresholds import Thresholds, thresholds_of
from aoi_agents.results.folder import Run
from aoi_agents.results.scores import TaskScores
from aoi_gym import Scenario, episode_seeds
from aoi_gym.core import Actions
from aoi_gym.relay.replay import replay
from aoi_gym.relay.solvers import Regret

_SHARE_OF_TRAINING = 0.6  # the figures take some seconds too
_LEAST_SECONDS = 2.0
_SLOTS_SHOWN = 40


def sections(
    scenario: Scenario, run: Run, scores: TaskScores, folder: Path, agent: Any, split: Callable[[], Regret | None]
) -> Sections:
    """`split` is called last, as another process may be working on it."""
    name, actions = run.config.label, run.actions()
    tables, pictures, notes = [], [], []
    if stored := scores.facts.sources:
        tables.append(sources_table(scenario, stored))
        pictures.append(sources_figure(folder, scenario, stored))
    learned = run.training.thresholds
    if agent and scenario.sources == 1:
        learned = {"ages": thresholds_of(lambda obs: agent.transmit_probability(obs) > 0.5, scenario)}
    if "ages" in learned:
        pictures.append(_thresholds(folder, name, scenario, scores, learned["ages"]))
    elif learned:
        notes.append(f"The policy is not drawn, as {learned['lacking']}.")
    if agent:
        seconds = max(_SHARE_OF_TRAINING * run.training.seconds, _LEAST_SECONDS)
        critic, of_values = with_true_values(folder, run.config, scenario, scores, agent, seconds)
        pictures += critic
        notes += of_values
    if actions and scenario.sources == 1:
        pictures.append(_episode(folder, scenario, scores, actions))
    if regret := split():
        pictures.insert(0, _losses(folder, name, scenario, scores, regret))
    return tables, pictures, notes


def _losses(folder: Path, name: str, scenario: Scenario, scores: TaskScores, regret: Regret) -> Picture:
    draw_losses(paths := png_and_pdf(folder, "losses"), {name: regret}, scenario.horizon)
    against = "online optimum" if scores.is_exact else "revealed optimum, which sees more"
    return Picture(
        "Where it loses", f"{regret} Each choice in the first test episodes is priced by the {against}.", paths[0]
    )


def _thresholds(folder: Path, name: str, scenario: Scenario, scores: TaskScores, learned: Thresholds) -> Picture:
    most = len(learned)
    levels = np.arange(1, most + 1)
    middle = scenario.steps // 2
    floor = ENTRIES[scores.floor] if scores.floor in (OPTIMAL.name, REVEALED.name) else None
    has_optimum = floor is not None and catalogue.optimum_of(floor, scenario).has_thresholds
    with figure(*(paths := png_and_pdf(folder, "thresholds"))) as drawing:
        axes = drawing.subplots()
        axes.plot(levels, np.array(learned, np.float64), marker="o", drawstyle="steps-mid", **look(name))
        if has_optimum and floor is not None:
            batteries = np.repeat(levels[:, None], scenario.nodes, axis=1)
            best = catalogue.optimum_of(floor, scenario).threshold(batteries, middle, switches=1)
            axes.plot(levels, best, marker="x", drawstyle="steps-mid", **look(floor.name))
        elif THRESHOLD.name in scores.policies and isinstance(
            rule := catalogue.agent_of(THRESHOLD, scenario), Threshold
        ):
            axes.plot(levels, rule.base + rule.boost / levels, **look(THRESHOLD.name))
        axes.set(
            xlabel="Packets in each battery",
            ylabel=f"{_age_name(scenario)} at which it transmits",
            ylim=0,
            xlim=(0, most + 1),
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        legend_below(drawing, axes)
    caption = "The least age at which a transmit is the likelier action, halfway through an episode"
    if scenario.clock:
        caption += ", at noon"
    if scenario.revealed_nodes:
        caption += ", during a burst"
    caption += "."
    caption += relay_rules(scenario).threshold_remark
    if has_optimum and scenario.hides_state:
        caption += " The revealed optimum is drawn as it acts during a burst, which the learner cannot see."
    elif not has_optimum:
        caption += " The optimum is unknown here, or need not be a threshold, so the tuned rule stands beside it."
    return Picture("Transmit threshold", caption, paths[0])


def _age_name(scenario: Scenario) -> str:
    return "Expected age" if scenario.age_is_expected else "Age"


def _episode(folder: Path, scenario: Scenario, scores: TaskScores, actions: Mapping[str, Actions]) -> Picture:
    (seed,) = episode_seeds(1, scores.facts.seed)
    # Hourly weather needs the whole episode to show; otherwise single updates are the story.
    until = scenario.horizon if scenario.traces else min(scenario.horizon, _SLOTS_SHOWN * scenario.slot)
    measure = "mean" if scenario.cost is None else "mean cost"
    episodes = {label: replay(scenario, seed, own[:, 0]) for label, own in actions.items()}
    with figure(*(paths := png_and_pdf(folder, "episode")), size=(6.4, 4.6)) as drawing:
        grid = drawing.subplots(len(episodes), 2, sharex="col", sharey="col", squeeze=False, width_ratios=[3, 2])
        for (age_axes, energy_axes), (label, episode) in zip(grid, episodes.items(), strict=True):
            color = look(label)["color"]
            corners = age_curve(episode.births, episode.landings, until)
            age_axes.plot(*corners, color=color, linewidth=1)
            losses = episode.losses[episode.losses <= until]
            age_axes.plot(losses, np.interp(losses, *corners), "x", color="#222222")
            times = np.arange(len(episode.batteries)) * scenario.dt
            steps = times <= (scenario.horizon if None in scenario.node_capacity else until)
            energy_axes.step(times[steps], episode.batteries[steps].min(axis=1), where="post", color=color, lw=1)
            energy_axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
            age_axes.set(ylabel=f"{label}\n{measure} {scores.costs(label)[0, 0]:.4g}")
        grid[0, 0].set(title=f"{_age_name(scenario)},\nup to time {until:g}", ylim=0)
        grid[0, 1].set(title=f"Smallest battery,\nup to time {times[steps][-1]:g}")
        for axes in grid[-1]:
            axes.set(xlabel="Time")
    caption = f"The first test episode, which env.reset(seed={seed}) replays. The means are over the whole episode."
    if scenario.is_lossy and scenario.feedback:
        caption += " A cross marks a lost update."
    return Picture("One episode", caption, paths[0])
