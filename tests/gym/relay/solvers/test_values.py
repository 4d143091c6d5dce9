"""`mdp` and `action_values`, against values from elsewhere, the env, and the dynamic programs."""

import re
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.sparse import eye_array
from scipy.sparse.linalg import spsolve
from scipy.stats import chi2

from aoi_agents import BestEffort, Optimal, Stochastic
from aoi_gym import Agent, DataWarning, InputError, Scenario, UnavailableError, theory
from aoi_gym.core import progress
from aoi_gym.relay.solvers.values import bellman, refining

SMALL = Scenario.from_id("AoI/TwoHopSmallBattery-v0", horizon=50)  # which has no bearing on the endless task's values
BURSTS = {"kind": "bursty", "mean_on": 1.0, "mean_off": 0.5}
KINDS = {
    "poisson": {},
    "bursty": {"energy": [BURSTS, {"kind": "poisson", "rate": 2.0}], "reveal": True, "dt": 0.1},
    "erasures": {"erasure": 0.2},
    "no delay": {"service_times": (0,), "erasure": 0.3},
    "three nodes": {"service_times": (0.1, 0.2, 0.1), "capacity": (1, 2, 1)},
}
every_kind = pytest.mark.parametrize("fields", KINDS.values(), ids=list(KINDS))


class Coin(Agent):
    def __init__(self, chance):
        self.chance = chance

    def act(self, obs, step):
        return np.random.random(len(obs)) < self.chance

    def transmit_probability(self, obs, step):
        return np.full(len(obs), self.chance)


def threshold(scenario, age):
    return lambda obs: scenario.view(obs).age > age


def envs_of(scenario, count):
    envs = gym.make_vec("aoi_gym:AoI/TwoHop-v0", count, **scenario.plain_fields())
    return envs, envs.reset(seed=0)[0]


@pytest.mark.parametrize(
    ("gamma", "obs", "expected"),
    [
        (0.99, [1, 1, 0, 0], [(-9.962764, -10.800195), (-10.163332, -10.970707), (-12.372046, -12.886339)]),
        (0.99, [2, 1, 1.0, 0], [(-10.638323, -10.668628), (-10.829285, -10.849508), (-12.875834, -12.798476)]),
        (0.99, [0, 1, 1.1, 0.15], [(-10.727757,) * 2, (-10.908837,) * 2, (-12.866871,) * 2]),
        (0.9, [2, 1, 1.0, 0], [(-0.858942, -0.822209), (-0.893785, -0.858141), (-1.072368, -0.880666)]),
    ],
)
def test_the_reference_values(gamma, obs, expected):
    found = [
        theory.action_values(SMALL, policy, gamma)([obs])[0] for policy in (None, threshold(SMALL, 1.05), Coin(0.2))
    ]
    np.testing.assert_allclose(found, expected, atol=1e-5, rtol=0)


@every_kind
def test_the_envs_transitions_follow_the_matrices(fields):
    scenario = Scenario(**{"capacity": 2, "horizon": 5} | fields)
    model = theory.mdp(scenario)
    np.testing.assert_array_equal(model.index(model.observations), np.arange(len(model.start)))
    envs, obs = envs_of(scenario, 2000)
    rng = np.random.default_rng(0)
    counts = [np.bincount(model.index(obs), minlength=len(model.start))]
    means = [len(obs) * model.start]
    surprises = []
    for _ in range(scenario.steps - 1):
        before, actions = model.index(obs), (rng.random(len(obs)) < 0.2).astype(int)
        np.testing.assert_allclose(model.observations[before], obs, atol=1e-6)
        obs, rewards, *_ = envs.step(actions)
        surprises.append(rewards - model.rewards[before, actions])
        for action, chances in enumerate(model.transitions):
            start, end = before[actions == action], model.index(obs[actions == action])
            assert chances[start, end].min() > 0
            counts.append(np.bincount(end, minlength=len(model.start)))
            means.append(chances[start].sum(axis=0))
    counts, means = np.concatenate(counts), np.concatenate(means)
    often = means > 10
    assert np.sum((counts - means)[often] ** 2 / means[often]) < chi2.ppf(0.9999, often.sum())
    assert abs(np.mean(surprises)) <= 4 * np.std(surprises) / np.sqrt(np.size(surprises)) + 1e-12
    assert scenario.is_lossy or np.abs(surprises).max() < 1e-12


@every_kind
def test_backward_induction_gives_the_online_optimum(fields):
    scenario = Scenario(**{"capacity": 2, "horizon": 30, "deadline": True} | fields)
    model = theory.mdp(scenario)
    values = np.zeros(len(model.start))
    for _ in range(scenario.steps):
        values = (model.rewards + np.transpose([each @ values for each in model.transitions])).max(axis=1)
    best = theory.online_optimum(scenario).mean_age
    assert -model.start @ values / scenario.horizon == pytest.approx(best, abs=1e-6)
    q = theory.action_values(scenario, gamma=1)(model.observations)
    assert -model.start @ q.max(axis=1) / scenario.horizon == pytest.approx(best, abs=1e-7)


@every_kind
def test_a_solver_on_the_matrices_gives_the_endless_values(fields):
    scenario = Scenario(**{"capacity": 2, "horizon": 2} | fields)
    model = theory.mdp(scenario)
    chances = sum(model.transitions) / 2
    values = spsolve((eye_array(chances.shape[0]) - 0.97 * chances).tocsc(), model.rewards.mean(axis=1))
    young = scenario.view(model.observations).age < 2
    q = theory.action_values(scenario, Coin(0.5), 0.97)(model.observations[young])
    np.testing.assert_allclose(q.mean(axis=1), values[young], atol=1e-4)


@pytest.mark.parametrize("deadline", [False, True])
@every_kind
def test_values_are_the_discounted_returns_in_the_env(fields, deadline):
    scenario = Scenario(**{"capacity": 2, "horizon": 3.03 if deadline else 30, "deadline": deadline} | fields)
    policy = threshold(scenario, 0.75)
    q = theory.action_values(scenario, policy, 0.95)
    envs, obs = envs_of(scenario, 4000)
    gaps = np.zeros(len(obs))
    for step in range(scenario.steps):
        actions = policy(obs).astype(int)
        if step == 6:
            actions = np.arange(len(obs)) % 2
            gaps = -q(obs)[np.arange(len(obs)), actions]
        obs, rewards, *_ = envs.step(actions)
        gaps += (step >= 6) * 0.95 ** (step - 6) * rewards
    for own in (gaps[::2], gaps[1::2]):
        assert abs(own.mean()) < 4 * own.std() / np.sqrt(len(own))
    assert not deadline or not q(obs).any()


def test_a_policy_that_reads_the_clock_has_its_exact_score(monkeypatch):
    monkeypatch.setattr(bellman, "_VALUES_KEPT", 30_000)  # so that most steps are made again
    scenario = Scenario(capacity=2, horizon=7.33, deadline=True)
    q = theory.action_values(scenario, agent := BestEffort(scenario), 1.0)
    obs = np.array([[1, 1, 0, 0, scenario.horizon]], np.float32)
    assert -q(obs)[0, int(agent.act(obs, 0)[0])] / 7.33 == pytest.approx(theory.expected_age(agent, scenario), abs=1e-9)
    monkeypatch.undo()
    later = [[2, 1, 0.5, 0, 7.33 - step / 10] for step in (40, 5, 73, 72, 6, 39)]
    np.testing.assert_allclose(q(later), theory.action_values(scenario, agent, 1.0)(later), rtol=1e-12)


@pytest.mark.parametrize("age", [0, 3.0, 777.7, 5000.0])
def test_no_age_is_cut_off(age):
    never = theory.action_values(SMALL, Coin(0.0), 0.999)([1, 1, age, 0])[0]
    assert never == pytest.approx(-0.1 * ((age + 0.05) / 0.001 + 0.1 * 0.999 / 0.001**2), rel=1e-6)


def test_a_late_threshold_is_exact():
    """With energy to spare it is a fixed cycle of 300 steps."""
    scenario = Scenario(service_times=(0,), capacity=1)
    cycle = -0.1 * (np.arange(300) * 0.1 + 0.05) @ 0.999 ** np.arange(300)
    q = theory.action_values(scenario, threshold(scenario, 29.95), 0.999)
    assert q([1, 0, 0])[0] == pytest.approx(cycle / (1 - 0.999**300), rel=1e-9)


def test_values_that_the_limits_keep_from_settling_are_refused(monkeypatch):
    monkeypatch.setattr(refining, "MAX_STATES", 4000)
    with pytest.raises(UnavailableError, match="tells so many ages apart"):
        theory.action_values(SMALL, threshold(SMALL, 30), 0.999)


def test_values_that_are_worked_out_later_refuse_a_policy_that_has_changed(monkeypatch):
    monkeypatch.setattr(bellman, "_VALUES_KEPT", 10_000)
    torch.manual_seed(0)
    scenario = Scenario(capacity=1, horizon=5, deadline=True)
    network = torch.nn.Linear(5, 2)
    obs = [[1, 1, 0.5, 0, left] for left in (4.5, 3.1, 2.2)]
    q = theory.action_values(scenario, Stochastic(network, logits=True))
    before = q(obs)
    np.testing.assert_array_equal(q(obs), before)
    network.bias.data[1] += 5
    with pytest.raises(InputError, match="has changed since"):
        q(obs)


def test_the_endless_task_has_no_clock():
    with pytest.raises(UnavailableError, match=r"depends on the step.*deadline=True"):
        theory.action_values(SMALL, BestEffort(SMALL))
    with pytest.warns(DataWarning, match="how it begins"):
        theory.action_values(SMALL, Optimal(SMALL))
    with pytest.raises(UnavailableError, match="gamma=1"):
        theory.action_values(SMALL, gamma=1)


@pytest.mark.parametrize("function", [theory.mdp, theory.action_values])
@pytest.mark.parametrize(
    ("fields", "reason", "changes"),
    [
        ({}, "finite capacity", "capacity=8"),
        ({"capacity": 2, "control": "per-node"}, "does not model control", "control='joint'"),
        ({"capacity": 2, "energy": BURSTS}, "reveal=True", "reveal=True"),
        ({"capacity": 2, "erasure": 0.1, "feedback": False}, "needs feedback", "feedback=True"),
        (
            {"energy": {"kind": "arrivals", "times": [1.0, 2.0]}},
            "Poisson",
            "energy={'kind': 'poisson'}, capacity=8",
        ),
        ({"capacity": 10**9}, "at most 500", "capacity="),
        ({"capacity": 8, "service_times": (0.05,) * 5}, "past its limit", "capacity="),
    ],
)
def test_a_refusal_names_the_nearest_scenario(function, fields, reason, changes):
    with pytest.raises(UnavailableError, match=f"{reason}.*nearest scenario that works has {re.escape(changes)}"):
        function(Scenario(**fields))


def test_a_task_that_no_battery_makes_small_enough_is_refused():
    with pytest.raises(UnavailableError, match=r"past its limit.*TwoHopSmallBattery"):
        theory.mdp(Scenario(capacity=1, service_times=(0.01,) * 30))


@pytest.mark.parametrize(
    "obs", [[3, 1, 1, 0], [1, 0.5, 1, 0], [1, 1, 1.05, 0], [1, 1, -1, 0], [1, 1, np.nan, 0], [1, 1, 1, 0.1], [1, 1, 1]]
)
def test_an_observation_that_the_env_cannot_show_is_refused(obs):
    scenario = Scenario(capacity=2)
    for ask in (theory.mdp(scenario).index, theory.action_values(scenario, Coin(1.0))):
        with pytest.raises(InputError, match="observation"):
            ask([obs])


@pytest.mark.parametrize("gamma", [-0.1, 1.5, np.nan, "0.9", None, True])
def test_a_bad_gamma_is_refused(gamma):
    with pytest.raises(InputError, match="gamma should be"):
        theory.action_values(SMALL, gamma=gamma)


@pytest.mark.parametrize("policy", [None, Coin(0.3)])
@pytest.mark.parametrize("discount", [1e-6, 1e-8, 1e-9])
def test_the_stated_error_holds_as_gamma_nears_1(policy, discount):
    """A value is gain / (1 - gamma) + bias + O(1 - gamma), and three moderate discounts tell those coefficients."""
    obs, moderate = [2, 1, 1.0, 0], np.array([1e-5, 2e-5, 3e-5])
    scaled = [each * theory.action_values(SMALL, policy, 1 - each)(obs) for each in moderate]
    exact_discount = 1 - (1 - discount)
    expected = np.polynomial.polynomial.polyval(exact_discount, np.polynomial.polynomial.polyfit(moderate, scaled, 2))
    q = theory.action_values(SMALL, policy, 1 - discount)
    assert q(obs) == pytest.approx(expected / exact_discount, abs=q.error + 1e-9 / discount)
    assert 0 < q.error < 1e-5 / discount


def test_a_gamma_too_near_1_is_refused():
    with pytest.raises(UnavailableError, match="rounding"):
        theory.action_values(SMALL, gamma=1 - 1e-12)


@pytest.mark.parametrize("function", [theory.mdp, theory.action_values])
def test_what_would_not_fit_into_memory_is_refused(function, monkeypatch):
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=10_000_000))
    with pytest.raises(UnavailableError, match=r"GB.*free.*nearest scenario that works has capacity="):
        function(Scenario(capacity=12))


def test_a_large_model_leaves_out_only_what_is_negligible(monkeypatch):
    scenario = Scenario(capacity=6, energy=BURSTS, reveal=True, horizon=3, deadline=True)
    whole = theory.mdp(scenario).transitions
    monkeypatch.setattr("aoi_gym.relay.solvers.values.matrices._MOST_EXACT_ENTRIES", 0)
    for exact, pruned in zip(whole, theory.mdp(scenario).transitions, strict=True):
        assert pruned.nnz < 0.9 * exact.nnz
        assert abs(exact - pruned).sum(axis=1).max() < 1e-6
        np.testing.assert_allclose(pruned.sum(axis=1), 1, rtol=1e-14)


def test_a_solver_that_blocks_shows_signs_of_life_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.001)
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.001)
    theory.action_values(Scenario(capacity=4))
    assert "Computing the action values: 00:00 so far" in capsys.readouterr().err
