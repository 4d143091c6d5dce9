"""Runs of rules whose scores a test can work out for itself."""

from aoi_agents import Trial
from aoi_gym import Scenario, evaluate

EPISODES = 40


def scenario_of(capacity):
    return Scenario(horizon=10, capacity=capacity, deadline=True)


def rule(limit):
    return lambda obs: obs[:, 2] > limit


def ages_of(limit, capacity=3):
    return evaluate(rule(limit), scenario_of(capacity), EPISODES).ages


def run_rules(folder, name, seed, limits, capacity=3, keep="best", total_steps=None):
    """A run that reports one rule after the other, at the stated steps 1, 2 and so on."""
    keys = {"validation": {"episodes": 8, "every": 1, "keep": keep}, "test": {"episodes": EPISODES}, "out": folder}
    with Trial(scenario_of(capacity), name=name, seed=seed, total_steps=total_steps or len(limits), **keys) as trial:
        for steps, limit in enumerate(limits, start=1):
            trial.report(rule(limit), steps=steps)
    return trial
