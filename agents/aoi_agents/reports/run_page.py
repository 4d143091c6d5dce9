"""A run's `report.html` and its figures."""

import json
import math
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from aoi_agents import catalogue
from aoi_agents.catalogue import BEST_EFFORT, ENTRIES, LOWER_BOUND, MAX_WEIGHT, OPTIMAL, REVEALED, THRESHOLD
from aoi_agents.families.relay.learned_thresholds import Thresholds, thresholds_of
from aoi_agents.families.relay.report.critic import with_true_values
from aoi_agents.families.relay.report.losses import draw_losses
from aoi_agents.families.relay.report.sources import sources_figure, sources_table
from aoi_agents.families.relay.rules import rules_of
from aoi_agents.families.relay.thresholds import Threshold
from aoi_agents.reports.pages import Picture, write_page
from aoi_agents.reports.plotting import age_curve, figure, legend_below, look, png_and_pdf, steps_axis
from aoi_agents.reports.run_table import table_of
from aoi_agents.reports.tables import shown
from aoi_agents.results.folder import REPORT, Run
from aoi_agents.results.scores import TaskScores, validation_level
from aoi_agents.runs.analyses import seconds_for_analyses
from aoi_gym import Scenario, episode_seeds
from aoi_gym.basics.arrays import Actions
from aoi_gym.basics.digits import number
from aoi_gym.tasks.relay.replay import replay
from aoi_gym.tasks.relay.solvers.online.regret_split import Regret

_SLOTS_SHOWN = 40


def write_run_report(run: Run, scores: TaskScores, split: Callable[[], Regret | None]) -> None:
    """It plays no policy: all that it shows of any comes from the run's folder.

    `split` is called last, as another process may be working on it.
    """
    name = run.config.label
    folder = run.folder / "figures"
    scenario = run.config.build_scenario()
    actions = run.actions()
    agent = run.agent() if run.config.is_built_in else None
    has_one_choice = THRESHOLD.concerns(scenario)  # of when to transmit, with one age
    table = table_of(scores)
    tables = [table]

    pictures = [_learning_curve(folder, scores, run)]
    if stored := scores.facts.get("sources"):
        tables.append(sources_table(scenario, stored))
        pictures.append(sources_figure(folder, scenario, stored))
    learned = scores.facts["training"].get("thresholds", {})
    if agent and has_one_choice:
        learned = {"ages": thresholds_of(lambda obs: agent.transmit_probability(obs) > 0.5, scenario)}
    if "ages" in learned:
        pictures.append(_thresholds(folder, name, scenario, scores, learned["ages"]))
    elif learned:
        table.notes.append(f"The policy is not drawn, as {learned['lacking']}.")
    if agent:
        critic, notes = with_true_values(folder, run.config, scenario, scores, agent, seconds_for_analyses(scores))
        pictures += critic
        table.notes.extend(notes)
    if actions and has_one_choice:
        pictures.append(_episode(folder, scenario, scores, actions))
    pictures.append(_distribution(folder, name, scores))
    if regret := split():
        pictures.insert(1, _losses(folder, name, scenario, scores, regret))
    write_page(
        run.folder / REPORT,
        title=f"aoi-gym run {run.folder.resolve().name}",
        headline=headline(scores, name),
        alarms=scores.alarms,
        tables=tables,
        pictures=pictures,
        details={"Config": run.config.to_yaml(), "Command and versions": json.dumps(run.record, indent=2)},
    )


def headline(scores: TaskScores, name: str) -> str:
    standings = []
    for other in dict.fromkeys([BEST_EFFORT.name, MAX_WEIGHT.name, scores.strongest_baseline]):
        if other in scores.policies:
            low, high = scores.gap(name, other).ci95
            standing = "ahead of" if high < 0 else "behind" if low > 0 else "not measurably apart from"
            standings.append(
                f"{standing} {ENTRIES[other].title} ({number(scores.mean(other), scores.score(other).margin)})"
            )
    if (floor := scores.floor) is not None:
        gap = scores.gap(name, floor)
        size = f"{number(abs(gap.mean), gap.margin)} (±{number(gap.margin, gap.margin)})"
        if scores.has_shares:
            size = f"{abs(gap.mean) / scores.mean(floor):.2%} (±{gap.margin / scores.mean(floor):.2%})"
        standings.append(f"{size} {'above' if gap.mean >= 0 else 'below'} {ENTRIES[floor].title}")
    reached = f"{name} reached a {scores.score_name} of {shown(scores.score(name))}"
    return f"{reached}: {'; '.join(standings)}." if standings else f"{reached}."


def _learning_curve(folder: Path, scores: TaskScores, run: Run) -> Picture:
    name, episodes = run.config.label, run.config.validation.episodes
    assert scores.curve is not None
    kept = scores.curve.tested_point
    steps, _, _, low, high, costs = np.array(scores.curve.points).T
    levels = {entry.name: validation_level(run, entry.name) for entry in scores.drawn}
    levels[LOWER_BOUND.name] = scores.facts["lower_bound"] or math.nan
    levels = {label: level for label, level in levels.items() if not math.isnan(level)}
    measure = scores.score_name.capitalize()
    with figure(*(paths := png_and_pdf(folder, "learning-curve")), size=(6.0, 4.6)) as drawing:
        whole, near = drawing.subplots(2, sharex=True, height_ratios=[1, 2])
        for axes in (whole, near):
            axes.plot(steps, costs, marker="o", clip_on=axes is near, **look(name))
            axes.plot(
                kept.steps, kept.mean_cost, "*", markersize=12, color="#d55e00", label="the checkpoint that is tested"
            )
            axes.fill_between(steps, low, high, color=look(name)["color"], alpha=0.15, linewidth=0)
        for label, level in levels.items():
            near.axhline(level, **look(label))
        # Early scores can be many times the last ones, and would flatten what matters.
        bottom = min([*levels.values(), low.min()])
        top = max([*levels.values(), float(high.min())])
        span = max(top - bottom, 1e-4 * top) or 1e-4
        whole.set(ylabel=measure)
        if costs.min() > 0:
            whole.set(yscale="log")
            whole.yaxis.set_major_locator(
                LogLocator(subs=(1.0,) if costs.max() > 20 * costs.min() else (1.0, 2.0, 5.0))
            )
            whole.yaxis.set_major_formatter("{x:g}")
            whole.yaxis.set_minor_locator(NullLocator())
        counted = "Steps, as stated by the learner" if run.steps_are_stated else "Training steps"
        near.set(xlabel=counted, ylabel=f"{measure}, close up", ylim=(bottom - span / 10, top + span / 2))
        steps_axis(near, steps)
        legend_below(drawing, near)
    caption = f"All policies on the same {episodes} validation episodes, with the 95% interval. Lower is better."
    return Picture("Learning curve", caption, paths[0])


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
    caption += rules_of(scenario).threshold_remark
    if has_optimum and scenario.hides_state:
        caption += " The revealed optimum is drawn as it acts during a burst, which the learner cannot see."
    elif not has_optimum:
        caption += " The optimum is unknown here, or need not be a threshold, so the tuned rule stands beside it."
    return Picture("Transmit threshold", caption, paths[0])


def _age_name(scenario: Scenario) -> str:
    return "Expected age" if scenario.age_is_expected else "Age"


def _episode(folder: Path, scenario: Scenario, scores: TaskScores, actions: Mapping[str, Actions]) -> Picture:
    (seed,) = episode_seeds(1, scores.facts["seed"])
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


def _distribution(folder: Path, name: str, scores: TaskScores) -> Picture:
    with figure(*(paths := png_and_pdf(folder, "distribution")), size=(6.0, 4.6)) as drawing:
        axes = drawing.subplots()
        for label in (name, *(entry.name for entry in scores.drawn if not entry.value)):
            axes.ecdf(scores.costs(label)[0], **look(label))
        axes.set(xlabel=f"{scores.score_name.capitalize()} of an episode", ylabel="Share of episodes at or below")
        legend_below(drawing, axes, columns=4)
    caption = f"All {scores.facts['episodes']:,} test episodes. Further left is better."
    return Picture("Across episodes", caption, paths[0])
