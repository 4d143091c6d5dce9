"""The part of a built-in learner's report that needs true values: its critic's figure, and the cost of its gamma."""

from pathlib import Path
from typing import Any

import numpy as np

from aoi_agents.baselines.generic import OPTIMAL
from aoi_agents.config.loading import Config
from aoi_agents.report.pages import Picture
from aoi_agents.report.plotting import figure, legend_below, look, png_and_pdf
from aoi_agents.results.scores import TaskScores
from aoi_gym import Scenario, UnavailableError
from aoi_gym.core import Floats, Observations, number
from aoi_gym.relay.solvers import admit, check_size, first_states, score_of_best, values_within
from aoi_gym.scoring import ExactPolicy

_MOST_WORK = 0.25  # of the limits of `action_values`: a report is not worth minutes
_TOLERANCE = 1e-3  # finer than a figure shows
_WAITS_SHOWN = 3
# For each state of the first grid of ages and each step: the most that an id has taken on the machine of docs/speed.md.
_SECONDS_FOR_FIGURE, _SECONDS_FOR_NOTE = 4.5e-7, 2e-7
_LEFT_OUT = "{} left out, so that the report takes less time than the training. theory.action_values has the values."


def with_true_values(
    folder: Path, config: Config, scenario: Scenario, scores: TaskScores, agent: Any, seconds: float
) -> tuple[list[Picture], list[str]]:
    """Return the figure and the note, as far as they are expected to fit into so many seconds."""
    try:
        backups = first_states(admit(scenario, "a report", _check_size), not scenario.deadline).count * scenario.steps
    except UnavailableError:
        return [], []
    for_figure = _SECONDS_FOR_FIGURE * backups if scenario.deadline else 0.0  # the endless task is one linear solve
    for_note = _SECONDS_FOR_NOTE * backups if scores.is_exact else 0.0
    if for_figure > seconds:
        return [], [_LEFT_OUT.format("What needs true values, such as the figure of the critic, is")]
    pictures = _critic_figure(folder, config, scenario, agent) if scenario.sources == 1 else []
    if for_figure + for_note > seconds:
        return pictures, [_LEFT_OUT.format("The regret of the discount is")]
    return pictures, _discount_note(config, scenario, scores)


def _check_size(scenario: Scenario, share: float) -> None:
    check_size(scenario, share * _MOST_WORK, not scenario.deadline, "a report")


def _critic_figure(folder: Path, config: Config, scenario: Scenario, agent: Any) -> list[Picture]:
    gamma = config.hyperparameters.gamma
    is_greedy = config.algorithm == "dqn"  # the others' critics are of the policy that samples
    try:
        best = values_within(scenario, None, gamma, _MOST_WORK, _TOLERANCE)
        agent.critic(_free_link(scenario, 1))
        own = values_within(scenario, lambda: ExactPolicy(agent, scenario, is_greedy), gamma, _MOST_WORK, _TOLERANCE)
    except UnavailableError:
        return []

    def curves(obs: Observations) -> list[Floats]:
        sends = agent.predict(obs, deterministic=True)[0] if is_greedy else agent.transmit_probability(obs)
        critic = agent.critic(obs)
        wait, transmit = own(obs).T
        return [critic.max(axis=1) if is_greedy else critic, wait + sends * (transmit - wait), best(obs).max(axis=1)]

    styles = [
        look(f"critic of {config.label}") | {"linestyle": ":"},
        look("true value of its policy"),
        look(OPTIMAL.name) | {"label": "best value"},
    ]
    most = min(capacity or 0 for capacity in scenario.node_capacity)
    levels = sorted({0, 1, (most + 1) // 2, most})
    by_level = {level: curves(_free_link(scenario, level)) for level in levels}
    ages = scenario.view(_free_link(scenario, 0)).age
    with figure(*(paths := png_and_pdf(folder, "critic")), size=(6.4, 4.6)) as drawing:
        grid = drawing.subplots(2, len(levels), sharex=True, sharey="row")
        for (whole, shifted), level in zip(grid.T, levels, strict=True):
            for values, at_full, style in zip(by_level[level], by_level[most], styles, strict=True):
                whole.plot(ages, values, **style)
                shifted.plot(ages, values - at_full[0], **style)
            whole.set(title=f"{level} packet{'s' * (level != 1)} each")
            shifted.set(xlabel="Age")
        grid[0, 0].set(ylabel="Value")
        grid[1, 0].set(ylabel="Less its value when\nfull and fresh")
        legend_below(drawing, grid[0, 0])
    caption = f"In the env's own rewards at gamma={gamma:g}, with a free link"
    if scenario.deadline:
        caption += ", halfway through an episode"
    if scenario.switched_nodes:
        caption += ", during a burst"
    caption += f". Its policy is the one that {'takes the larger Q-value' if is_greedy else 'samples'}. "
    caption += "An error that all states share changes no choice, so the lower row takes it out."
    return [Picture("Its critic", caption, paths[0])]


def _free_link(scenario: Scenario, level: int) -> Observations:
    """Return observations with the age rising from that just after a landing."""
    count = round(_WAITS_SHOWN * scenario.slot / scenario.delivery_chance / scenario.dt) + 1
    entries = {
        "batteries": level,
        "age": (scenario.grid.flight_steps + np.arange(count)) * scenario.dt,
        "in_flight": 0.0,
        "time_left": scenario.horizon - scenario.steps // 2 * scenario.dt,
        "switches": 1.0,
    }
    return scenario.layout.build(count, entries)


def _discount_note(config: Config, scenario: Scenario, scores: TaskScores) -> list[str]:
    """Say how much of the learner's regret is not its own fault."""
    gamma = config.hyperparameters.gamma
    if not scores.is_exact:
        return []
    regret = scores.gap(config.label, OPTIMAL.name)
    try:
        shared = score_of_best(scenario, gamma, _MOST_WORK) - scores.facts.optima["online optimum"]
    except UnavailableError:
        return []
    own = number(regret.mean, regret.margin)
    share = f", or {shared / regret.mean:z.0%} of the {own} of {config.label}" if regret.ci95[0] > 0 else ""
    cause = "the discount" if scenario.deadline else "the discount and the unseen clock"
    size = number(shared, regret.margin)
    return [f"The best policy for gamma={gamma:g} has a regret of {size} itself{share}. That is due to {cause}."]
