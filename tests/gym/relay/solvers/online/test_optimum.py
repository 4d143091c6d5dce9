import functools
import itertools
import math

import numpy as np
import pytest
import scipy.integrate
import scipy.optimize
import scipy.stats

from aoi_agents import BestEffort, Greedy, Optimal, Oracle, Random
from aoi_gym import Scenario, UnavailableError, evaluate, theory
from aoi_gym.energy import Bursty, Poisson
from aoi_gym.mdp import cache
from aoi_gym.relay.solvers.online import joint as online
from tests import reference


def bursty_step(model, dt, capacity, held, on):
    """Integrate the forward equations of (battery, switch) over one step."""

    def change(_, flat):
        mass = flat.reshape(-1, 2)
        arriving, flipping = mass[:-1] * [model.off_rate, model.on_rate], mass / [model.mean_off, model.mean_on]
        return (
            np.pad(arriving, ((1, 0), (0, 0))) - np.pad(arriving, ((0, 1), (0, 0))) + flipping[:, ::-1] - flipping
        ).ravel()

    first = np.eye(2 * capacity + 2)[2 * held + on]
    last = scipy.integrate.solve_ivp(change, (0, dt), first, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    return {divmod(state, 2): chance for state, chance in enumerate(last) if chance}


def expectimax(scenario, chance_of_transmit=None):
    """The best (or a given policy's) expected mean age, over full states, with none of the program's reductions."""
    dt, horizon = reference.exact(scenario.dt), reference.exact(scenario.horizon)
    delay = sum(map(reference.exact, scenario.service_times))

    @functools.cache
    def refills(node, held, on):
        """Return ((battery, switch), chance) after a step."""
        model, capacity = scenario.harvesters[node], scenario.node_capacity[node]
        if isinstance(model, Bursty):
            return list(bursty_step(model, scenario.dt, capacity, held, on).items())
        law = scipy.stats.poisson(model.rate * scenario.dt)
        return [((held + m, 0), law.pmf(m)) for m in range(capacity - held)] + [
            ((capacity, 0), law.sf(capacity - held - 1))
        ]

    @functools.cache
    def onward(now, batteries, stamp, sent):
        end = min(now + dt, horizon)
        area = ((end - stamp) ** 2 - (now - stamp) ** 2) / 2
        if sent is not None and sent + delay <= end:
            area -= (sent - stamp) * (end - sent - delay)
            stamp, sent = sent, None
        outcomes = itertools.product(*(refills(node, *own) for node, own in enumerate(batteries)))
        return float(area) + sum(
            math.prod(p for _, p in outcome) * value(end, tuple(held for held, _ in outcome), stamp, sent)
            for outcome in outcomes
        )

    @functools.cache
    def value(now, batteries, stamp, sent):
        if now == horizon:
            return 0.0
        wait = onward(now, batteries, stamp, sent)
        if sent is not None or min(batteries)[0] == 0:
            return wait
        send = onward(now, tuple((held - 1, on) for held, on in batteries), stamp, now)
        if chance_of_transmit is None:
            return min(wait, send)
        return wait + chance_of_transmit(batteries, float(now - stamp)) * (send - wait)

    def starts(model, held):
        on = model.mean_on / (model.mean_on + model.mean_off) if isinstance(model, Bursty) else 0
        return [((held, switch), chance) for switch, chance in enumerate([1 - on, on]) if chance]

    firsts = itertools.product(*map(starts, scenario.harvesters, scenario.node_initial_energy))
    areas = (
        math.prod(p for _, p in each) * value(0 * dt, tuple(own for own, _ in each), 0 * dt, None) for each in firsts
    )
    return sum(areas) / scenario.horizon


def tiny_scenarios(seed, count):
    rng = np.random.default_rng(seed)
    return [reference.random_scenario(rng, most_steps=13, capacities=(1, 2, 3), listed=False) for _ in range(count)]


def test_equals_expectimax_and_its_policy_earns_that_value():
    for scenario in tiny_scenarios(0, 60):
        expected = expectimax(scenario)
        assert theory.online_optimum(scenario).mean_age == pytest.approx(expected, abs=1e-8), scenario
        assert theory.expected_age(Optimal(scenario), scenario) == pytest.approx(expected, abs=1e-8), scenario


def tiny_bursty_scenarios():
    """Equal and unequal nodes, mixed with Poisson ones, with switches that often flip twice in a step."""
    quick, slow = Bursty(rate=2, mean_on=0.3, mean_off=0.5, off_rate=0.4), Bursty(rate=0.8, mean_on=1, mean_off=3)
    shapes = [
        ([quick], 3),
        ([slow] * 2, 2),
        ([quick, slow], (2, 1)),
        ([Poisson(), slow], 2),
        ([slow, Poisson(), quick], 1),
    ]
    return [
        Scenario(
            service_times=[0.15] * len(energy), energy=energy, capacity=capacity, dt=0.25, horizon=2.6, reveal=True
        )
        for energy, capacity in shapes
    ]


@pytest.mark.parametrize("scenario", tiny_bursty_scenarios())
def test_revealed_bursty_energy_equals_expectimax_and_the_env_agrees(scenario):
    expected = expectimax(scenario)
    assert theory.online_optimum(scenario).mean_age == pytest.approx(expected, abs=1e-8)
    assert theory.expected_age(Optimal(scenario), scenario) == pytest.approx(expected, abs=1e-8)
    assert reference.within(evaluate(Optimal(scenario), scenario, 3000), expected)


@pytest.mark.parametrize("energy", [Poisson(rate=1.5), Bursty(mean_on=2, mean_off=3, off_rate=0.2)])
def test_the_savings_for_equal_nodes_and_few_levels_change_nothing(energy):
    """Exact scoring has none of them. The batteries are far wider than a step's arrivals, and than a run of columns."""
    scenario = Scenario(energy=energy, capacity=21, initial_energy=(9, 2), horizon=12, reveal=True)
    unequal = scenario.model_copy(update={"energy": [energy, energy.model_copy(update={"rate": energy.rate + 1e-12})]})
    best = online._solve(scenario, (21, 21)).mean_age
    assert online._solve(unequal, (21, 21)).mean_age == pytest.approx(best, abs=1e-9)
    assert theory.expected_age(Optimal(scenario), scenario) == pytest.approx(best, abs=1e-7)


def test_many_arrivals_per_step():
    scenario = Scenario(service_times=(0.3,), energy={"kind": "poisson", "rate": 1.2}, capacity=12, dt=1, horizon=14)
    assert theory.online_optimum(scenario).mean_age == pytest.approx(expectimax(scenario), abs=1e-8)


def test_exact_scores_equal_the_plain_recursion():
    for scenario in tiny_scenarios(1, 30):
        limit, nodes = 2.25 * scenario.dt, scenario.nodes
        rule = theory.expected_age(lambda obs, limit=limit, nodes=nodes: obs[:, nodes] * obs[:, 0] > limit, scenario)
        assert rule == pytest.approx(
            expectimax(scenario, lambda held, age, limit=limit: age * held[0][0] > limit), abs=1e-8
        )
        coin = theory.expected_age(Random(scenario, 0.3), scenario)
        assert coin == pytest.approx(expectimax(scenario, lambda *_: 0.3), abs=1e-8)


@pytest.mark.parametrize(("agent", "expected"), [(BestEffort, 1.253), (Greedy, 1.328)])
def test_exact_scores_match_the_reference_and_sampling(agent, expected):
    env = "AoI/TwoHopSmallBattery-v0"
    exact = theory.expected_age(agent(env), env)
    assert exact == pytest.approx(expected, abs=0.002)
    assert reference.within(evaluate(agent(env), env), exact)


@pytest.mark.parametrize(
    ("env_id", "fields", "expected"),
    [
        ("AoI/TwoHop-v0", {}, 0.76625),
        ("AoI/TwoHop-v0", {"horizon": 100}, 0.81245),
        ("AoI/TwoHopSlow-v0", {}, 2.24853),
        ("AoI/TwoHopSmallBattery-v0", {}, 1.10735),
        ("AoI/TwoHopDeadline-v0", {}, 0.83777),
        ("AoI/TwoHopMarkov-v0", {"capacity": 2, "horizon": 20}, 2.908034),
        ("AoI/TwoHopMarkov-v0", {"horizon": 50}, 2.702043),
        ("AoI/TwoHopMarkov-v0", {"horizon": 100}, 2.523981),
        ("AoI/TwoHopMarkov-v0", {}, 2.408850),
    ],
)
def test_reference_optima_and_optimal_scores_them(env_id, fields, expected):
    scenario = Scenario.from_id(env_id, **fields)
    optimum = theory.online_optimum(scenario)
    assert optimum.mean_age == pytest.approx(expected, abs=2e-5)
    assert optimum.error < 5e-5
    assert reference.within(evaluate(Optimal(scenario), scenario), optimum.mean_age)


@pytest.mark.parametrize("rates", [(1, 1), (1, 1.1), (3, 0.5)])
def test_the_stated_error_covers_the_cut_off(rates):
    scenario = Scenario(energy=[{"kind": "poisson", "rate": rate} for rate in rates], horizon=80)
    optimum = theory.online_optimum(scenario)
    assert -1e-9 < optimum.mean_age - online._solve(scenario, (90, 90)).mean_age <= optimum.error + 1e-9


SINGLE_HOP = {
    1: (0.901201, 0.917022),
    2: (0.719754, 0.727678),
    3: (0.643492, 0.648332),
    4: (0.602343, 0.605392),
    5: (0.577132, 0.579164),
}


@pytest.mark.parametrize("capacity", SINGLE_HOP)
def test_single_hop_long_run_optima_approach_continuous_time(capacity):
    continuous, on_grid = SINGLE_HOP[capacity]
    ages = [
        theory.long_run_optimum(Scenario(service_times=(0,), capacity=capacity, dt=dt)).mean_age
        for dt in (0.1, 0.02, 0.004)
    ]
    assert ages[0] == pytest.approx(on_grid, abs=1e-6)
    gaps = np.array(ages) - continuous
    assert (gaps > 0).all()
    assert (gaps[1:] < gaps[:-1] / 4).all()  # of first order in dt


def test_the_unit_battery_threshold_approaches_its_closed_form():
    root = scipy.optimize.brentq(lambda tau: tau**2 - 2 * math.exp(-tau), 0, 2)
    optimum = theory.long_run_optimum(Scenario(service_times=(0,), capacity=1, dt=0.004))
    assert optimum.thresholds.tolist() == pytest.approx([math.inf, root], abs=0.004)


@pytest.mark.parametrize(("capacity", "expected"), [(1, 1.387103), (2, 1.108902), (4, 0.929814), (8, 0.832200)])
def test_two_hop_long_run_optima(capacity, expected):
    assert theory.long_run_optimum(Scenario(capacity=capacity)).mean_age == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "fields",
    [{}, {"service_times": (0.5, 1.0)}, {"energy": [Poisson(), Bursty(mean_on=2, mean_off=1)], "reveal": True}],
)
def test_the_threshold_table_earns_the_long_run_optimum(fields):
    short, long = (Scenario(capacity=(2, 3), horizon=horizon, **fields) for horizon in (150, 300))
    optimum = theory.long_run_optimum(short)

    def policy(obs):
        return obs[:, 2] > optimum.thresholds[tuple(np.delete(obs, [2, 3], axis=1).astype(int).T)] - short.dt / 2

    extra_area = 300 * theory.expected_age(policy, long) - 150 * theory.expected_age(policy, short)
    assert extra_area / 150 == pytest.approx(optimum.mean_age, abs=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.online_optimum("AoI/MultiHop-v0"), "too large"),
        (lambda: theory.online_optimum(Scenario(horizon=1e6, capacity=1)), "too large"),
        (lambda: theory.online_optimum("AoI/TwoHopBursty-v0"), "Poisson"),
        (lambda: theory.long_run_optimum("AoI/TwoHop-v0"), "finite capacity"),
        (lambda: theory.long_run_optimum(Scenario(capacity=500)), "too large"),
        (lambda: theory.expected_age(Greedy(Scenario()), Scenario()), "finite capacity"),
        (lambda: theory.expected_age(Oracle(Scenario(capacity=1)), Scenario(capacity=1)), "future"),
        (lambda: theory.expected_age(lambda obs: np.random.randint(2, size=len(obs)), Scenario(capacity=3)), "random"),
    ],
)
def test_what_cannot_be_computed_says_so(call, message):
    with pytest.raises(UnavailableError, match=message):
        call()


def test_the_cache_is_used_and_its_damage_is_no_error(tmp_path, monkeypatch):
    monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path))
    scenario, solved, solve = Scenario(capacity=2, horizon=5), [], online._narrowed
    monkeypatch.setattr(online, "_narrowed", lambda scenario: solved.append(1) or solve(scenario))
    first, second = theory.online_optimum(scenario), theory.online_optimum(scenario)
    assert (len(solved), second.mean_age, second.threshold([[1, 2]], 9)) == (
        1,
        first.mean_age,
        first.threshold([[1, 2]], 9),
    )
    (file,) = tmp_path.rglob("output.pkl")
    whole = file.read_bytes()
    for damaged in (b"", whole[:-9], whole[:200] + b"?" + whole[201:]):
        file.write_bytes(damaged)
        assert theory.online_optimum(scenario).mean_age == first.mean_age
    assert len(solved) == 4
    monkeypatch.setattr(cache, "_code", lambda kind: "other code")
    theory.online_optimum(scenario)
    monkeypatch.setenv("AOI_GYM_CACHE", str(file / "below-a-file"))
    assert theory.online_optimum(scenario).mean_age == first.mean_age
    assert len(solved) == 6
