"""A run's `report.html` and its figures."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from aoi_agents import catalogue
from aoi_agents.catalogue import (
    BEST_EFFORT,
    ENTRIES,
    LOWER_BOUND,
    ORACLE,
    THRESHOLD,
    Entry,
)
from aoi_agents.learning.supervisor import Supervisor
from aoi_agents.reporting.losses import draw_losses
from aoi_agents.reporting.pages import Picture, write_page
from aoi_agents.reporting.plotting import age_curve, figure, legend_below, look, png_and_pdf, steps_axis
from aoi_agents.reporting.tables import shown
from aoi_agents.runs.comparison import Comparison
from aoi_agents.runs.folder import Run
from aoi_agents.thresholds import Threshold
from aoi_gym import Agent, Scenario, UnavailableError, evaluate
from aoi_gym.basics.arrays import Bools, Observations
from aoi_gym.observations import Layout
from aoi_gym.scoring.policies import Replay
from aoi_gym.scoring.statistics import estimate
from aoi_gym.theory.online.losses import regret_of_actions

if TYPE_CHECKING:
    from aoi_agents.learning.agent import TrainedAgent

_SLOTS_SHOWN = 40
_LEVELS_SHOWN = 40
_MOST_WORK = 0.25  # of the largest dynamic program: a report is not worth minutes


def write_run_report(run: Run, comparison: Comparison, supervisor: Supervisor, actions: Bools) -> None:
    """`actions[steps, episodes]` are the learner's in its first test episodes."""
    name = run.config.label
    folder = run.folder / "figures"
    agent = supervisor.best_policy  # only a network of ours is sure to answer for states that it has not been led to
    write_page(
        run.folder / "report.html",
        title=f"aoi-gym run {run.folder.resolve().name}",
        headline=headline(comparison, name),
        alarms=comparison.alarms,
        tables=[comparison.table()],
        pictures=[
            _learning_curve(folder, name, comparison, supervisor),
            *_losses(folder, name, comparison, actions),
            *([_thresholds(folder, name, comparison, agent)] if run.config.is_built_in else []),
            _episode(folder, name, comparison, Replay(actions)),
            _distribution(folder, name, comparison),
        ],
        details={"Config": run.config.to_yaml(), "Command and versions": json.dumps(run.record, indent=2)},
    )


def headline(comparison: Comparison, name: str) -> str:
    score = comparison.scores[name]
    standings = []
    if paper := comparison.scores.get(BEST_EFFORT.name):
        lead = paper - score
        standing = "ahead of" if lead.ci95[0] > 0 else "behind" if lead.ci95[1] < 0 else "not measurably apart from"
        standings.append(f"{standing} {BEST_EFFORT.title} ({paper.mean_age:.4f})")
    for other, best in filter(None, [None if comparison.is_exact else comparison.reference, comparison.floor]):
        gap = score - best
        side = "above" if gap.mean >= 0 else "below"
        size = f"{abs(gap.mean) / best.mean_age:.2%} (±{gap.margin / best.mean_age:.2%})"
        standings.append(f"{size} {side} {ENTRIES[other].title}")
    reached = f"{name} reached a mean age of {shown(estimate(score.ages))}"
    return f"{reached}: {'; '.join(standings)}." if standings else f"{reached}."


def _drawn(comparison: Comparison) -> list[Entry]:
    reference = comparison.reference and comparison.reference[0]
    return [
        entry for name, entry in ENTRIES.items() if (entry.drawn or name == reference) and name in comparison.scores
    ]


def _learning_curve(folder: Path, name: str, comparison: Comparison, supervisor: Supervisor) -> Picture:
    scenario = comparison.scenario
    episodes = supervisor.settings.validation.episodes
    kept = supervisor.best_point
    steps, _, ages, low, high = np.array(supervisor.curve).T
    levels = {entry.name: supervisor.validation_level(entry) for entry in _drawn(comparison)}
    if (bound := catalogue.lower_bound(scenario)) is not None:
        levels[LOWER_BOUND.name] = bound
    with figure(*(paths := png_and_pdf(folder, "learning-curve"))) as drawing:
        axes = drawing.subplots()
        axes.plot(steps, ages, marker="o", **look(name))
        axes.plot(kept.steps, kept.mean_age, "*", markersize=14, color="#d55e00", label="the policy that is kept")
        axes.fill_between(steps, low, high, color=look(name)["color"], alpha=0.15, linewidth=0)
        for label, level in levels.items():
            axes.axhline(level, **look(label))
        # Early scores can be many times the last ones, and would flatten what matters.
        bottom = min([*levels.values(), low.min()])
        top = max([*levels.values(), float(high.min())])
        span = max(top - bottom, 1e-4 * top)
        axes.set(xlabel="Training steps", ylabel="Mean age", ylim=(bottom - span / 10, top + span / 2))
        steps_axis(axes, steps)
        legend_below(drawing, axes)
    caption = f"All policies on the same {episodes} validation episodes, with the 95% interval."
    caption += " Early points may lie above the frame."
    return Picture("Learning curve", caption, paths[0])


def _losses(folder: Path, name: str, comparison: Comparison, actions: Bools) -> list[Picture]:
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
    with figure(*(paths := png_and_pdf(folder, "thresholds"))) as drawing:
        axes = drawing.subplots()
        learned = [_learned_threshold(agent, scenario, level, middle) for level in levels.tolist()]
        axes.plot(levels, learned, marker="o", drawstyle="steps-mid", **look(name))
        if comparison.optimum is not None:
            best = comparison.optimum.threshold(np.repeat(levels[:, None], scenario.nodes, axis=1), middle, switches=1)
            axes.plot(levels, best, marker="x", drawstyle="steps-mid", **look(next(iter(comparison.yardsticks))))
        elif THRESHOLD.name in comparison.scores and isinstance(
            rule := catalogue.agent_of(THRESHOLD, scenario), Threshold
        ):
            axes.plot(levels, rule.base + rule.boost / levels, **look(THRESHOLD.name))
        axes.set(xlabel="Packets in each battery", ylabel="Age at which it transmits", ylim=0, xlim=(0, most + 1))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        legend_below(drawing, axes)
    caption = "The least age at which a transmit is the likelier action, halfway through an episode"
    caption += ", at noon" * bool(scenario.clock) + ", during a burst" * bool(scenario.revealed_nodes) + "."
    if comparison.optimum is not None and scenario.hides_state:
        caption += " The revealed optimum is drawn as it acts during a burst, which the learner cannot see."
    if comparison.optimum is None:
        caption += " No online optimum is known here, so the tuned threshold rule stands beside it."
    return Picture("Transmit threshold", caption, paths[0])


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
    }
    obs = Layout(scenario.observation_names).build(len(ages), entries)
    sends = agent.transmit_probability(obs) > 0.5
    return float(ages[sends.argmax()]) if sends.any() else math.nan


class _Recorder(Agent):
    """Plays one episode as another agent would, and keeps what it saw and did."""

    def __init__(self, agent: Agent, scenario: Scenario, seed: int) -> None:
        self._agent = agent
        self._obs = np.empty((scenario.steps, len(scenario.observation_names)), np.float32)
        self._actions = np.empty(scenario.steps, np.bool_)
        agent.start(scenario, [seed])
        evaluate(self, scenario, [seed], validation=True)
        self.times = np.arange(scenario.steps, dtype=np.float64) * scenario.dt
        seen = scenario.view(self._obs)
        self.starts = self.times[self._actions & seen.can_transmit]
        self.energy = seen.smallest_battery

    def act(self, obs: Observations, step: int) -> Any:
        actions = self._agent.act(obs, step)
        self._obs[step] = obs[0]
        self._actions[step] = actions[0]
        return actions


def _episode(folder: Path, name: str, comparison: Comparison, agent: Agent) -> Picture:
    scenario = comparison.scenario
    seed = comparison.scores[name].episode_seeds[0]
    agents = {name: agent}
    agents |= {
        each.name: catalogue.agent_of(each, scenario)
        for each in (BEST_EFFORT, ORACLE)
        if each.name in comparison.scores
    }
    # Hourly weather needs the whole episode to show; otherwise single updates are the story.
    until = scenario.horizon if scenario.traces else min(scenario.horizon, _SLOTS_SHOWN * scenario.slot)
    with figure(*(paths := png_and_pdf(folder, "episode")), size=(6.0, 4.6)) as drawing:
        grid = drawing.subplots(len(agents), 2, sharex="col", sharey="col", squeeze=False, width_ratios=[3, 2])
        for (age_axes, energy_axes), (label, player) in zip(grid, agents.items(), strict=True):
            record = _Recorder(player, scenario, seed)
            color = look(label)["color"]
            age_axes.plot(*age_curve(record.starts, record.starts + scenario.delay, until), color=color, linewidth=1)
            unlimited = None in scenario.node_capacity
            shown_steps = record.times <= (scenario.horizon if unlimited else until)
            energy_axes.step(record.times[shown_steps], record.energy[shown_steps], where="post", color=color, lw=1)
            energy_axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
            age_axes.set(ylabel=label)
        grid[0, 0].set(title="Age", ylim=0)
        grid[0, 1].set(title="Smallest battery")
        for axes in grid[-1]:
            axes.set(xlabel="Time")
    return Picture("One episode", f"The first test episode, which env.reset(seed={seed}) replays.", paths[0])


def _distribution(folder: Path, name: str, comparison: Comparison) -> Picture:
    with figure(*(paths := png_and_pdf(folder, "distribution")), size=(6.0, 4.6)) as drawing:
        axes = drawing.subplots()
        for label in (name, *(entry.name for entry in _drawn(comparison))):
            axes.ecdf(comparison.scores[label].ages, **look(label))
        axes.set(xlabel="Mean age of an episode", ylabel="Share of episodes at or below")
        legend_below(drawing, axes, columns=4)
    return Picture("Across episodes", f"All {comparison.episodes:,} test episodes. Further left is better.", paths[0])
