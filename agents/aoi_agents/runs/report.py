"""A run's `report.html` and its figures."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from aoi_agents import catalogue
from aoi_agents.catalogue import BEST_EFFORT, ENTRIES, LOWER_BOUND, THRESHOLD
from aoi_agents.reporting.pages import Picture, write_page
from aoi_agents.reporting.plotting import age_curve, figure, legend_below, look, png_and_pdf, steps_axis
from aoi_agents.reporting.regret_figure import draw_losses
from aoi_agents.reporting.tables import shown
from aoi_agents.rules import rules_of
from aoi_agents.runs.comparison import Comparison
from aoi_agents.runs.critic_report import critic_figure, discount_note
from aoi_agents.runs.folder import REPORT, Run
from aoi_agents.thresholds import Threshold
from aoi_gym import Scenario, UnavailableError
from aoi_gym.basics.arrays import Actions
from aoi_gym.observations import Layout
from aoi_gym.scoring.statistics import estimate
from aoi_gym.simulation.replay import replay
from aoi_gym.theory.online.regret_split import regret_of_actions

if TYPE_CHECKING:
    from aoi_agents.learning.agent import TrainedAgent

_SLOTS_SHOWN = 40
_LEVELS_SHOWN = 40
_MOST_WORK = 0.25  # of the largest dynamic program: a report is not worth minutes


def write_run_report(run: Run, comparison: Comparison) -> None:
    """All that it shows of the learner comes from the run's folder."""
    name = run.config.label
    folder = run.folder / "figures"
    actions = run.actions()
    # Only a network of ours is sure to answer for states that it has not been led to.
    agent = run.agent() if run.config.is_built_in else None
    table = comparison.table()
    table.notes.extend(discount_note(run.config, comparison) if agent else [])
    write_page(
        run.folder / REPORT,
        title=f"aoi-gym run {run.folder.resolve().name}",
        headline=headline(comparison, name),
        alarms=comparison.alarms,
        tables=[table],
        pictures=[
            _learning_curve(folder, name, comparison, run),
            *([] if actions is None else _losses(folder, name, comparison, actions)),
            *([_thresholds(folder, name, comparison, agent)] if agent else []),
            *(critic_figure(folder, run.config, comparison.scenario, agent) if agent else []),
            *([] if actions is None else [_episode(folder, name, comparison, actions)]),
            _distribution(folder, name, comparison),
        ],
        details={"Config": run.config.to_yaml(), "Command and versions": json.dumps(run.record, indent=2)},
    )


def headline(comparison: Comparison, name: str) -> str:
    own = comparison.scores[name]
    standings = []
    for other in dict.fromkeys([BEST_EFFORT.name, comparison.strongest_baseline]):
        if baseline := comparison.scores.get(other or ""):
            low, high = (baseline - own).ci95
            standing = "ahead of" if low > 0 else "behind" if high < 0 else "not measurably apart from"
            standings.append(f"{standing} {ENTRIES[other or ''].title} ({baseline.mean_age:.4f})")
    if comparison.floor is not None:
        other, best = comparison.floor
        gap = own - best
        size = f"{abs(gap.mean) / best.mean_age:.2%} (±{gap.margin / best.mean_age:.2%})"
        standings.append(f"{size} {'above' if gap.mean >= 0 else 'below'} {ENTRIES[other].title}")
    reached = f"{name} reached a mean age of {shown(estimate(own.ages))}"
    return f"{reached}: {'; '.join(standings)}." if standings else f"{reached}."


def _learning_curve(folder: Path, name: str, comparison: Comparison, run: Run) -> Picture:
    scenario = comparison.scenario
    episodes = run.config.validation.episodes
    curve = run.curve()
    kept = min(curve, key=lambda point: point.mean_age)
    steps, _, ages, low, high, _ = np.array(curve).T
    levels = {
        entry.name: catalogue.score_of(entry, scenario, episodes, run.config.seed, validation=True).mean_age
        for entry in comparison.drawn
    }
    if (bound := catalogue.lower_bound(scenario)) is not None:
        levels[LOWER_BOUND.name] = bound
    with figure(*(paths := png_and_pdf(folder, "learning-curve")), size=(6.0, 4.6)) as drawing:
        whole, near = drawing.subplots(2, sharex=True, height_ratios=[1, 2])
        for axes in (whole, near):
            axes.plot(steps, ages, marker="o", clip_on=axes is near, **look(name))
            axes.plot(kept.steps, kept.mean_age, "*", markersize=12, color="#d55e00", label="the policy that is kept")
            axes.fill_between(steps, low, high, color=look(name)["color"], alpha=0.15, linewidth=0)
        for label, level in levels.items():
            near.axhline(level, **look(label))
        # Early scores can be many times the last ones, and would flatten what matters.
        bottom = min([*levels.values(), low.min()])
        top = max([*levels.values(), float(high.min())])
        span = max(top - bottom, 1e-4 * top)
        whole.set(ylabel="Mean age", yscale="log")
        whole.yaxis.set_major_locator(LogLocator(subs=(1.0,) if ages.max() > 20 * ages.min() else (1.0, 2.0, 5.0)))
        whole.yaxis.set_major_formatter("{x:g}")
        whole.yaxis.set_minor_locator(NullLocator())
        near.set(xlabel="Training steps", ylabel="Mean age, close up", ylim=(bottom - span / 10, top + span / 2))
        steps_axis(near, steps)
        legend_below(drawing, near)
    caption = f"All policies on the same {episodes} validation episodes, with the 95% interval. Lower is better."
    return Picture("Learning curve", caption, paths[0])


def _losses(folder: Path, name: str, comparison: Comparison, actions: Actions) -> list[Picture]:
    if comparison.optimum is None:
        return []
    seeds = comparison.scores[name].episode_seeds[: actions.shape[1]]
    try:
        regret = regret_of_actions(actions, comparison.scenario, seeds, _MOST_WORK)
    except UnavailableError:
        return []
    draw_losses(paths := png_and_pdf(folder, "losses"), {name: regret}, comparison.scenario.horizon)
    against = "online optimum" if comparison.is_exact else "revealed optimum, which sees more"
    caption = f"{regret} Each choice in the first {len(seeds):,} test episodes is priced by the {against}."
    return [Picture("Where it loses", caption, paths[0])]


def _thresholds(folder: Path, name: str, comparison: Comparison, agent: "TrainedAgent") -> Picture:
    scenario = comparison.scenario
    most = min(_LEVELS_SHOWN, *(capacity or _LEVELS_SHOWN for capacity in scenario.node_capacity))
    levels = np.arange(1, most + 1)
    middle = scenario.steps // 2
    has_optimum = comparison.optimum is not None and comparison.optimum.has_thresholds
    with figure(*(paths := png_and_pdf(folder, "thresholds"))) as drawing:
        axes = drawing.subplots()
        learned = [_learned_threshold(agent, scenario, level, middle) for level in levels.tolist()]
        axes.plot(levels, learned, marker="o", drawstyle="steps-mid", **look(name))
        if has_optimum and comparison.optimum is not None:
            best = comparison.optimum.threshold(np.repeat(levels[:, None], scenario.nodes, axis=1), middle, switches=1)
            axes.plot(levels, best, marker="x", drawstyle="steps-mid", **look(next(iter(comparison.yardsticks))))
        elif THRESHOLD.name in comparison.scores and isinstance(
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
    caption += ", at noon" * bool(scenario.clock) + ", during a burst" * bool(scenario.revealed_nodes) + "."
    caption += rules_of(scenario).threshold_remark
    if has_optimum and scenario.hides_state:
        caption += " The revealed optimum is drawn as it acts during a burst, which the learner cannot see."
    elif not has_optimum:
        caption += " No optimal threshold is known here, so the tuned rule stands beside it."
    return Picture("Transmit threshold", caption, paths[0])


def _age_name(scenario: Scenario) -> str:
    return "Expected age" if scenario.age_is_expected else "Age"


def _learned_threshold(agent: "TrainedAgent", scenario: Scenario, level: int, step: int) -> float:
    first = scenario.grid.flight_steps
    ages = np.arange(first, first + min(scenario.steps, 10_000)) * scenario.dt
    entries = {
        "batteries": level,
        "age": ages,
        "in_flight": 0.0,
        "time_left": scenario.horizon - step * scenario.dt,
        "time_of_day": 12.0,
        "switches": 1.0,
        # Where nodes are agents: the source, whose last update has gone all the way.
        "battery": level,
        "held_age": 0.0,
        "sent_age": ages,
        "held_ages": ages[:, None],
        "sent_ages": ages[:, None],
    }
    obs = Layout(scenario.observation_names).build(len(ages), entries)
    sends = agent.transmit_probability(obs) > 0.5
    return float(ages[sends.argmax()]) if sends.any() else math.nan


def _episode(folder: Path, name: str, comparison: Comparison, actions: Actions) -> Picture:
    scenario = comparison.scenario
    seed = comparison.scores[name].episode_seeds[0]
    # Hourly weather needs the whole episode to show; otherwise single updates are the story.
    until = scenario.horizon if scenario.traces else min(scenario.horizon, _SLOTS_SHOWN * scenario.slot)
    episodes = {name: replay(scenario, seed, actions[:, 0])}
    others = [
        comparison.strongest_baseline,
        next((each for each in comparison.yardsticks if ENTRIES[each].agent), None),
    ]
    for entry in (ENTRIES[other] for other in others if other):
        episodes[entry.name] = replay(scenario, seed, catalogue.actions_of(entry, scenario, seed))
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
            age_axes.set(ylabel=f"{label}\nmean {comparison.scores[label].ages[0]:.3f}")
        grid[0, 0].set(title=f"{_age_name(scenario)},\nup to time {until:g}", ylim=0)
        grid[0, 1].set(title=f"Smallest battery,\nup to time {times[steps][-1]:g}")
        for axes in grid[-1]:
            axes.set(xlabel="Time")
    caption = f"The first test episode, which env.reset(seed={seed}) replays. The means are over the whole episode."
    caption += " A cross marks a lost update." * (scenario.is_lossy and scenario.feedback)
    return Picture("One episode", caption, paths[0])


def _distribution(folder: Path, name: str, comparison: Comparison) -> Picture:
    with figure(*(paths := png_and_pdf(folder, "distribution")), size=(6.0, 4.6)) as drawing:
        axes = drawing.subplots()
        for label in (name, *(entry.name for entry in comparison.drawn)):
            axes.ecdf(comparison.scores[label].ages, **look(label))
        axes.set(xlabel="Mean age of an episode", ylabel="Share of episodes at or below")
        legend_below(drawing, axes, columns=4)
    return Picture("Across episodes", f"All {comparison.episodes:,} test episodes. Further left is better.", paths[0])
