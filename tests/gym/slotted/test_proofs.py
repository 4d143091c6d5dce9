"""Long ages, rare events and steep costs: an independent answer lies within `error`, or the number is refused."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array

from aoi_agents import MaxWeight, Whittle
from aoi_agents.baselines.catalogue import lineup_of
from aoi_gym import AoIEnv, SlottedNetwork, UnavailableError, evaluate, theory
from aoi_gym.mdp import FiniteMDP, policy_iteration
from aoi_gym.mdp.whittle import whittle_indices

COSTS = [None, {"kind": "power", "exponent": 3}, {"kind": "saturating", "scale": 40}]


def cost_of(network, ages):
    return ages if network.cost is None else network.cost.at(ages)


def outages(seed, **fields):
    """Sources on the mains, each with a channel. Sending always is best, so the law of the age is a plain recursion."""
    rng = np.random.default_rng(seed)
    p, q, erasure = 10 ** rng.uniform(-7, -2), 10 ** rng.uniform(-2, -1), rng.uniform(0, 0.8)
    kind = {"transitions": [[1 - p, p], [q, 1 - q]], "erasure": [[erasure], [1]]}
    network = SlottedNetwork(kinds=[kind], powers=[0], cost=COSTS[seed % 3], **fields)
    return network, np.array([q, p]) / (p + q), np.array([[erasure], [1]]) * kind["transitions"]


def chances_of_silence(shares, silent, steps):
    """Of no delivery in the last 0, 1, ... steps."""
    rows = itertools.accumulate(range(steps), lambda mass, _: mass @ silent, initial=shares)
    return np.array([row.sum() for row in rows])


@pytest.mark.parametrize("seed", range(12))
def test_with_rare_outages_the_truth_lies_within_the_error(seed):
    network, shares, silent = outages(seed, horizon=1500)
    chances, rises = chances_of_silence(shares, silent, 20_000), np.diff(cost_of(network, np.arange(20_002.0)))
    by_step = np.cumsum(chances * rises)
    for solve, truth in ((theory.online_optimum, by_step[:1500].mean()), (theory.long_run_optimum, by_step[-1])):
        best = solve(network)
        assert best.mean_cost - best.error - 1e-9 * truth <= truth <= best.mean_cost + 1e-9 * truth
        assert best.error <= 1e-3 * truth
        floor = theory.priced_floor(network, long_run=solve is theory.long_run_optimum).mean_cost
        assert 0.999 * truth <= floor <= truth * (1 + 1e-9)


def test_an_optimum_whose_ages_would_not_fit_is_refused_with_ends_that_hold(monkeypatch):
    monkeypatch.setattr("aoi_gym.slotted.solvers.exact.MAX_STATES", 40_000)
    p, q = 1e-5, 1e-3
    kind = {"transitions": [[1 - p, p], [q, 1 - q]], "erasure": [[0], [1]]}
    truth = 1 + p / (p + q) * np.mean((1 - (1 - q) ** np.arange(500)) / q)
    with pytest.raises(UnavailableError, match="lies between") as refusal:
        theory.online_optimum(SlottedNetwork(kinds=[kind], sources=2, channels=2, powers=[0], horizon=500))
    assert 1 < refusal.value.floor < truth


@pytest.mark.parametrize(
    ("rate", "capacity", "low", "high"),
    [(0.01, 20, 51.4006, 51.4020), (0.05, 100, 10.51037, 10.51054), (0.25, 300, 2.50131, 2.50134)],
)
def test_slow_chains_have_their_reference_values(rate, capacity, low, high):
    network = SlottedNetwork(kinds=[{"rate": rate, "capacity": capacity}], harvest="bernoulli")
    assert low < theory.priced_floor(network, long_run=True).mean_age < high
    assert low < theory.long_run_optimum(network).mean_age < high


@pytest.mark.parametrize(("sources", "channels"), [(7, 1), (600, 3), (10_000, 1)])
def test_the_long_run_floor_of_sources_that_take_turns(sources, channels):
    network = SlottedNetwork(kinds=[{}], sources=sources, channels=channels, powers=[0])
    assert theory.priced_floor(network, long_run=True).mean_age == pytest.approx((sources / channels + 1) / 2, rel=1e-6)


def test_conditions_that_alternate_and_an_optimum_of_0():
    kind = {"transitions": [[0, 1], [1, 0]], "erasure": [[0], [1]]}  # 1.5 out of phase, and 2.5 in phase
    assert theory.long_run_optimum(
        SlottedNetwork(kinds=[kind], sources=2, powers=[0], max_age=6)
    ).mean_age == pytest.approx(2)
    kind = {"transitions": [[0.5, 0.5], [0, 1]], "erasure": [[1], [0]]}
    network = SlottedNetwork(kinds=[kind], powers=[0], max_age=4, cost={"kind": "violation", "limit": 2.5})
    assert theory.long_run_optimum(network).mean_cost == pytest.approx(0, abs=1e-12)


def random_mdp(rng, states, actions, density):
    moves = rng.random((actions, states, states)) * (rng.random((actions, states, states)) < density)
    moves[..., np.arange(states), rng.integers(states, size=states)] += 1e-2
    moves /= moves.sum(axis=2, keepdims=True)
    return FiniteMDP(
        list(map(csr_array, moves)), (), rng.random((actions, states)), rng.dirichlet(np.ones(states))
    ), moves


@pytest.mark.parametrize("seed", range(40))
def test_policy_iteration_equals_the_linear_program_of_any_chain(seed):
    """So sparse an MDP has periodic chains and several closed classes. The program is Hordijk and Kallenberg's."""
    mdp, moves = random_mdp(np.random.default_rng(seed), 12, 2, 0.02)
    drift = np.vstack([np.eye(12) - own for own in moves])
    limits = np.block([[drift, 0 * drift], [np.tile(np.eye(12), (2, 1)), drift]])
    best = -linprog(
        np.r_[-mdp.start, np.zeros(12)], limits, np.r_[np.zeros(24), mdp.costs.ravel()], bounds=(None, None)
    ).fun
    assert policy_iteration(mdp, np.zeros(12, int)).cost == pytest.approx((best, best), abs=1e-7)


@pytest.mark.parametrize("cost", [None, {"kind": "power", "exponent": 2}])
def test_whittles_index_has_its_closed_form_at_every_age(cost):
    network = SlottedNetwork(kinds=[{"erasure": e} for e in (0, 0.5, 0.9)], powers=[0], horizon=400, cost=cost)
    obs = np.tile(AoIEnv(network).reset(seed=0)[0], (400, 1, 1))
    network.view(obs).age[:] = (ages := np.arange(1, 401)[:, None])
    f, k = cost_of(network, np.arange(1000.0)), np.arange(1, 500)
    expected = [
        p * p * ages[:, 0] * (f[ages + k] @ (1 - p) ** (k - 1)) - p * f.cumsum()[1:401] for p in (1.0, 0.5, 0.1)
    ]
    np.testing.assert_allclose(Whittle(network).indices(obs), np.transpose(expected) / 3, rtol=1e-4)


def best_at(mdp, price):
    return policy_iteration(mdp, np.zeros(len(mdp.start), int), mdp.costs + np.array([[0], [price]])).policy > 0


@pytest.mark.parametrize("seed", range(10))
def test_a_state_sends_below_its_index_and_waits_above_it(seed):
    mdp, _ = random_mdp(np.random.default_rng(seed), 150, 2, 0.2)
    mdp.costs[0] += 1
    indices = whittle_indices(mdp, best_at(mdp, 0), *np.ones((2, 150), bool))
    for price in np.quantile(indices, [0.1, 0.5, 0.9]) * (1 + 1e-7):
        np.testing.assert_array_equal(best_at(mdp, price), indices > price)


def test_a_source_that_is_not_indexable_is_refused():
    refused = 0
    for seed in range(1500):
        mdp, _ = random_mdp(np.random.default_rng(seed), 4, 2, 0.3)
        mdp.costs[0] += 1
        try:
            whittle_indices(mdp, best_at(mdp, 0), *np.ones((2, 4), bool))
        except UnavailableError:
            prices = np.r_[0, np.geomspace(1e-2, 1e4, 600)]
            sends = np.array([best_at(mdp, price) for price in prices])
            assert (sends[1:] > sends[:-1]).any() or sends[-1].any()
            refused += 1
        if refused == 2:
            return
    raise AssertionError("none was refused")


def test_a_default_table_does_not_wait_for_whittles_index():
    lineup = lineup_of(SlottedNetwork.from_id("AoI/ManyBursty-v0", horizon=2000))
    assert "whittle" not in [entry.name for entry in lineup.entries_of_task()]
    assert "ask for it by name" in " ".join(lineup.notes({}))


def test_two_spellings_of_a_network_share_their_cache_entries(tmp_path, monkeypatch):
    a, b = {"erasure": 0.2}, {"erasure": 0.8, "weight": 9}
    spellings = [a, {"erasure": [[0.2]], "rate": [1]}]
    networks = [SlottedNetwork(kinds=[a, own, b], powers=[0], horizon=30, max_age=20) for own in spellings]
    found = set()
    for number, order in enumerate([networks, networks[::-1]]):
        monkeypatch.setenv("AOI_GYM_CACHE", str(tmp_path / str(number)))
        found |= {(theory.priced_floor(each).mean_age, evaluate(Whittle(each), each, 20).mean_age) for each in order}
    assert len(found) == 1


@pytest.mark.parametrize("e", [1e-3, 1e-17, 1e-200])
def test_the_stationary_law_of_rare_moves(e):
    moves = [[0, 0, 1, 0], [0, 1 - e, e, 0], [0, 2 * e, 1 - 3 * e, e], [0, 0, 4 * e, 1 - 4 * e]]
    assert SlottedNetwork(kinds=[{"transitions": moves}]).kinds[0].shares == pytest.approx(np.array([0, 8, 4, 1]) / 13)


def test_large_batteries_take_no_dense_table():
    network = SlottedNetwork(
        kinds=[{"capacity": 1000, "rate": 0.5 + at / 200} for at in range(40)], channels=40, horizon=10
    )
    theory.priced_floor(network.model_copy(update={"sources": 1}))
    tracemalloc.start()
    theory.priced_floor(network)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40 * 1000**2 * 8 / 3


@pytest.mark.parametrize("channels", [1, 7, 40])
def test_a_scheduler_sends_the_highest_and_of_equals_the_first(channels):
    network = SlottedNetwork(kinds=[{}], sources=40, channels=channels)
    obs, rng = np.tile(AoIEnv(network).reset(seed=0)[0], (50, 1, 1)), np.random.default_rng(0)
    seen = network.view(obs)
    seen.age[:], seen.battery[:] = rng.integers(6, size=(50, 40)), rng.integers(2, size=(50, 40))
    ranks = np.argsort(-(seen.age + 1) * seen.battery, kind="stable").argsort()
    np.testing.assert_array_equal(MaxWeight(network).act(obs, 0), (ranks < channels) * seen.battery)


def test_two_sources_whose_conditions_have_a_period_of_five():
    """Out of phase, each sends every fifth step. In phase, which has a chance of 1/5, every tenth."""
    kind = {"transitions": np.roll(np.eye(5), 1, axis=1).tolist(), "erasure": [[0]] + [[1]] * 4}
    best = theory.long_run_optimum(SlottedNetwork(kinds=[kind], sources=2, powers=[0]))
    assert best.mean_age == pytest.approx(0.8 * 3 + 0.2 * 5.5)


@pytest.mark.parametrize(("limit", "truth"), [(9, 0.1 * 191 / 200), (10, 0), (12, 0)])
def test_a_floor_of_sources_that_all_tie_is_close(limit, truth):
    """In 9 steps, 5 channels reach 45 of the 50 sources."""
    network = SlottedNetwork(kinds=[{}], sources=50, channels=5, powers=[0], cost={"kind": "violation", "limit": limit})
    assert 0.999 * truth <= theory.priced_floor(network).mean_cost <= truth + 1e-9
