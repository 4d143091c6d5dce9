"""The yardsticks of a user's source, against reference values, closed forms, brute force and the ids."""

import functools
import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import aoi_agents
from aoi_agents import Index, Myopic, Optimal, Stochastic, Whittle
from aoi_agents.baselines.catalogue import agent_of, lineup_of
from aoi_gym import AoIEnv, InputError, SlottedNetwork, UnavailableError, episode_seeds, evaluate, theory
from tests.gym.slotted.networks import SMALL, random_network
from tests.gym.slotted.own.models import (
    FOUR_HARQ,
    FOUR_ON_DEMAND,
    Arrivals,
    Delay,
    Harq,
    Incorrect,
    LikeADict,
    OnDemand,
    Place,
    Random,
)
from tests.reference import within


@pytest.mark.parametrize(
    ("source", "states", "optima"),
    [
        (Harq(), 234, (1.929352, 1.944648, 9.357347)),
        (Harq(most_tries=0), 60, (1.98, 2, 10.549997)),
        (OnDemand(), 1024, (0.813396, 1.028724, 1.028724)),
        (Arrivals(), 120, (1.98, 2, 5.599996)),
        (Arrivals(arrival=0.3, delivery=0.7, buffer=True), 1891, (3.629342, 3.761905, 8.132668)),
        (Incorrect(), 121, (0.360885, 0.366240, 2.803321)),
        (Delay(), 1410, (5.923370, 7.207692, 7.96)),
    ],
)
def test_one_source_has_its_reference_values(source, states, optima):
    network = SlottedNetwork(kinds=[source], horizon=50)
    limited = theory.long_run_optimum(network, budget=0.1)
    found = theory.online_optimum(network), theory.long_run_optimum(network), limited
    assert len(theory.mdp(network).start) == states
    assert [each.mean_cost for each in found] == pytest.approx(optima, abs=5e-6)
    assert theory.expected_cost(limited.policy, network, long_run=True) == pytest.approx(limited.mean_cost)
    assert theory.expected_cost(Optimal(network), network) == pytest.approx(optima[0], abs=1e-6)


def test_two_sources_have_their_reference_values():
    network = SlottedNetwork(kinds=[Harq(error=error, cap=20) for error in (0.3, 0.8)], horizon=30)
    best = theory.long_run_optimum(network)
    assert theory.online_optimum(network).mean_age == pytest.approx(2.984491, abs=1e-6)
    assert best.mean_age == pytest.approx(3.085159, abs=1e-6)
    assert theory.expected_age(best.best_actions, network, long_run=True) == pytest.approx(best.mean_age)
    assert 2.8636 <= theory.priced_floor(network).mean_age <= 2.8636 * 1.001
    assert theory.priced_floor(network, long_run=True).mean_age == pytest.approx(2.949529, abs=1e-6)


@pytest.mark.parametrize(
    ("kinds", "channels", "floor", "long_run", "above"),
    [(FOUR_HARQ, 8, 8.2767, 8.4625, 0.0043), (FOUR_ON_DEMAND, 4, 2.8399, 2.7887, 0.007)],
)
def test_64_sources_have_their_reference_floors(kinds, channels, floor, long_run, above):
    network = SlottedNetwork(kinds=kinds, sources=64, channels=channels)
    found = theory.priced_floor(network)
    assert floor - 1e-4 <= found.mean_cost <= floor * 1.001
    assert theory.priced_floor(network, long_run=True).mean_cost == pytest.approx(long_run, abs=1e-4)
    regret = evaluate(Index(network), network, 300) - found.played(episode_seeds(300))
    assert regret.mean / floor == pytest.approx(above, abs=0.003)


def test_fading_as_a_source_has_the_optimum_of_the_id():
    fading = SlottedNetwork.from_id("AoI/Fading-v0")
    network = SlottedNetwork(kinds=LikeADict.all_of(fading), control="per-source")
    assert theory.online_optimum(network).mean_age == pytest.approx(theory.online_optimum(fading).mean_age, rel=1e-9)


@pytest.mark.slow
def test_many_channel_as_sources_has_the_floor_of_the_id():
    dicts = SlottedNetwork.from_id("AoI/ManyChannel-v0")
    network = dicts.model_copy(update={"kinds": LikeADict.all_of(dicts)})
    assert theory.priced_floor(network).mean_cost == pytest.approx(theory.priced_floor(dicts).mean_age, rel=1e-4)


def brute_force(kinds, channels, horizon):
    """Every joint action, also those that overload the channels."""
    states, actions = range(len(kinds[0].moves)), range(len(kinds[0].uses))

    @functools.cache
    def value(places, left):
        return (
            min(on_average(places, wanted, left) for wanted in itertools.product(actions, repeat=len(kinds)))
            if left
            else 0
        )

    def on_average(places, wanted, left):
        senders = [k for k, action in enumerate(wanted) if kinds[k].uses[action]]
        dropped = itertools.combinations(senders, max(len(senders) - channels, 0))
        return np.mean([played(places, [a * (k not in lost) for k, a in enumerate(wanted)], left) for lost in dropped])

    def played(places, taken, left):
        own = list(zip(kinds, places, taken, strict=True))
        return np.mean([kind.costs[s][a] for kind, s, a in own]) + later(
            [kind.moves[s][a] for kind, s, a in own], left - 1
        )

    def later(laws, left):
        chances = functools.reduce(np.multiply.outer, map(np.array, laws))
        return sum(chances[places] * value(places, left) for places in itertools.product(states, repeat=len(kinds)))

    return later([kind.moves[0][0] for kind in kinds], horizon) / horizon


@pytest.mark.parametrize("seed", range(8))
def test_any_small_mdp_against_brute_force(seed):
    rng = np.random.default_rng(seed)
    kinds = [Random.drawn(rng, [(0, 1), (0, 2, 0), (0, 0, 1, 3)][seed % 3], number, states=3) for number in range(2)]
    network = SlottedNetwork(kinds=kinds, horizon=4)
    best = theory.online_optimum(network).mean_cost
    assert best == pytest.approx(brute_force(kinds, 1, 4))
    floor = theory.priced_floor(network)
    assert floor.mean_cost <= best + 1e-9
    assert within(floor.played(episode_seeds(3000)), floor.mean_cost)
    alone = network.model_copy(update={"channels": 2})
    assert theory.priced_floor(alone).mean_cost == pytest.approx(brute_force(kinds, 2, 4))
    assert theory.expected_cost(Index(alone), alone) == pytest.approx(brute_force(kinds, 2, 4))
    one_step = alone.model_copy(update={"horizon": 1, "channels": 1})
    assert theory.expected_cost(Myopic(one_step), one_step) == pytest.approx(brute_force(kinds, 1, 1))


@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_under_a_budget_is_that_of_a_linear_program(seed):
    rng = np.random.default_rng(seed)
    kinds = [Random.drawn(rng, (0, 0.5 + number, 0, 3), number) for number in range(2)]
    network, budget = SlottedNetwork(kinds=kinds, channels=2), rng.uniform(0.05, 1)
    flows = [np.repeat(np.eye(4), 4, axis=1) - np.reshape(kind.moves, (16, 4)).T for kind in kinds]
    balance = np.vstack(
        [np.block([[flows[0], 0 * flows[0]], [0 * flows[1], flows[1]]]), np.repeat(np.eye(2), 16, axis=1)]
    )
    uses = np.ravel([np.tile(kind.uses, 4) for kind in kinds])
    program = linprog(np.ravel([kind.costs for kind in kinds]) / 2, [uses], [budget], balance, [0] * 8 + [1, 1])
    best = theory.long_run_optimum(network, budget=budget)
    assert [best.mean_cost, best.mean_use] == pytest.approx([program.fun, uses @ program.x], abs=1e-7)
    assert best.price == pytest.approx(-program.ineqlin.marginals[0], abs=1e-4)
    assert theory.expected_cost(best.policy, network, long_run=True) == pytest.approx(program.fun, abs=1e-7)


@pytest.mark.parametrize(
    ("kinds", "fields"),
    [([Harq(error=0.3), Harq(error=0.8)], {"control": "per-source"}), ([{"erasure": 0.5}], {"powers": [0]})],
)
def test_played_the_policy_under_a_budget_meets_its_cost_and_its_budget(kinds, fields):
    network = SlottedNetwork(kinds=kinds, channels=2, horizon=10_000, **fields)
    best = theory.long_run_optimum(network, budget=0.23)
    score = evaluate(best.policy, network, 40)
    assert score.mean_age == pytest.approx(best.mean_age, rel=0.006)
    assert score.mean_use == pytest.approx(0.23, rel=0.006)


@pytest.mark.parametrize(("p", "threshold"), [(0.5, 19), (0.2, 6), (0.0, 400)])
def test_plain_arq_under_a_budget_has_its_closed_form(p, threshold):
    n = (threshold - 1) * (1 - p) + 1
    best = theory.long_run_optimum(SlottedNetwork(kinds=[{"erasure": p}], powers=[0]), budget=1 / n)
    assert best.mean_age == pytest.approx((n**2 + p) / (2 * (1 - p) * n) + 0.5, rel=1e-6)


def test_a_budget_that_needs_one_coin_for_all_time_has_no_policy_of_the_state():
    class Fork(Random):
        def start(self, draw):
            return Place(0)

        def step(self, state, action, draw):
            """In place 1 it rests at a cost. In place 2 it must keep sending."""
            return Place(state.place or 1 + action), [0, 1, 9 * (1 - action)][state.place]

    best = theory.long_run_optimum(SlottedNetwork(kinds=[Fork(moves=(), costs=(), amounts=(0, 1))]), budget=0.25)
    assert best.mean_cost == pytest.approx(0.75)
    with pytest.raises(UnavailableError, match="coin once"):
        _ = best.policy


@pytest.mark.parametrize(
    ("task", "budget", "message"),
    [
        (SMALL["B"], 0.5, "Give channels=2"),
        (SMALL["A"], 0, "above 0"),
        (SMALL["A"], float("nan"), "above 0"),
        ("AoI/TwoHop-v0", 0.5, "does not apply to a Scenario"),
    ],
)
def test_a_budget_is_refused(task, budget, message):
    with pytest.raises(InputError, match=message):
        theory.long_run_optimum(task, budget=budget)


def test_whittles_index_with_random_arrivals_has_its_closed_form():
    network = SlottedNetwork(kinds=[Arrivals(arrival=0.7)], sources=2)
    obs = np.tile(AoIEnv(network).reset(seed=0)[0], (30, 1, 1))
    network.view(obs).age[:], network.view(obs).held[:] = (x := np.arange(1, 31)[:, None]), [0, -1]
    np.testing.assert_allclose(Whittle(network).indices(obs), (x**2 / 2 - x / 2 + x / 0.7) * [0.5, 0], rtol=1e-4)


@pytest.mark.parametrize("seed", range(16))
def test_the_exact_score_of_any_policy_is_what_is_played(seed):
    """Random sources overload the channels, and try powers that they cannot afford."""
    rng = np.random.default_rng(seed)
    overload = ["random", "collide"][seed // 2 % 2]
    network = (
        SlottedNetwork(
            kinds=[Random.drawn(rng, (0, 1, 0, 1))], sources=3, channels=1 + seed // 8, overload=overload, horizon=6
        )
        if seed % 2
        else random_network(rng, 3, most_conditions=2, most_capacity=2, overload=overload)
    )
    law = rng.dirichlet([2] * network.actions.width)
    policy = Stochastic(lambda obs: np.tile(law, (*obs.shape[:2], 1)))
    score = evaluate(policy, network, 6000)
    assert theory.expected_cost(policy, network) == pytest.approx(score.mean_cost, abs=np.ptp(score.ci95) + 1e-9)


@pytest.mark.parametrize(("sources", "p"), [(1, 0.02), (2, 0.4), (3, 0.4)])
def test_the_long_run_age_of_aloha_has_its_closed_form(sources, p):
    network = SlottedNetwork(kinds=[{}], sources=sources, powers=[0], overload="collide")
    found = theory.expected_age(aoi_agents.Random(network, p), network, long_run=True)
    assert found == pytest.approx(1 / (p * (1 - p) ** (sources - 1)), rel=1e-4)


def test_the_exact_age_of_a_source_whose_cost_is_another():
    network = SlottedNetwork(kinds=[OnDemand(rate=0.3)], horizon=60)
    ages = evaluate(Myopic(network), network, 4000).ages
    assert theory.expected_age(Myopic(network), network) == pytest.approx(ages.mean(), abs=4 * ages.std() / 4000**0.5)
    with pytest.raises(UnavailableError, match="no field age"):
        theory.expected_age(Myopic(ageless := SlottedNetwork(kinds=[Incorrect()])), ageless)


@pytest.mark.parametrize("deadline", [True, False])
def test_the_action_values_are_those_of_the_matrices(deadline):
    network = SlottedNetwork(kinds=[Harq()], horizon=200, deadline=deadline)
    model, values = theory.mdp(network), np.zeros(234)
    for _ in range(200):
        q = model.rewards + 0.8 * np.column_stack([matrix @ values for matrix in model.transitions])
        values = q.max(axis=1)
    np.testing.assert_allclose(theory.action_values(network, gamma=0.8)(model.observations), q)


@pytest.mark.parametrize("control", ["joint", "per-source"])
@pytest.mark.parametrize("kinds", [FOUR_HARQ, [Incorrect()], [Random.drawn(np.random.default_rng(0), (0, 0, 1))]])
def test_every_baseline_plays_and_none_beats_the_floor(kinds, control):
    network = SlottedNetwork(kinds=kinds, sources=12, channels=3, horizon=30, control=control)
    floor = theory.priced_floor(network).played(episode_seeds(100))
    for entry in lineup_of(network).entries_of_task():
        if entry.agent and not entry.played_on:
            assert (evaluate(agent_of(entry, network), network, 100) - floor).ci95[1] > 0
    with pytest.raises(UnavailableError, match="needs kinds that are dicts"):
        aoi_agents.Greedy(network)
