import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import poisson

from aoi_agents import Greedy, Optimal, Random
from aoi_gym import Scenario, SlottedNetwork, UnavailableError, episode_seeds, evaluate, theory
from tests.gym.slotted.networks import SMALL, random_network
from tests.reference import within

# The optimum; the floor; the optimum with a cost of 1 above an age of 3, and of age²; the long run with max_age=10.
REFERENCE = {
    "A": (4.095277, 4.0953, 0.398902, 29.101716, 4.102248),
    "B": (2.942562, 2.8909, 0.265743, 13.783110, 3.375603),
    "C": (2.075358, 2.0617, 0.112363, 6.042265, 2.895912),
    "D": (2.158764, 2.0800, 0.127067, 6.780690, 2.436018),
    "E": (3.632742, 3.3451, 0.325871, 20.436988, 3.797422),
}


@pytest.mark.parametrize("name", SMALL)
def test_small_networks_have_their_reference_values(name):
    network, (optimum, floor, violation, square, long_run) = SMALL[name], REFERENCE[name]
    costs = (None, {"kind": "violation", "limit": 3}, {"kind": "power", "exponent": 2})
    found = [theory.online_optimum(network.model_copy(update={"cost": cost})).mean_cost for cost in costs]
    found.append(theory.long_run_optimum(network.model_copy(update={"max_age": 10})).mean_age)
    assert found == pytest.approx([optimum, violation, square, long_run], abs=1e-6)
    assert floor - 1e-4 <= theory.priced_floor(network).mean_age <= floor * 1.001
    assert within(evaluate(Optimal(network), network, 4000), optimum)


@pytest.mark.parametrize(
    ("harvest", "kind", "expected"),
    [
        ("bernoulli", {"capacity": 1}, 2),
        ("poisson", {"capacity": 1}, 2.468900),
        ("bernoulli", {"capacity": 5, "erasure": 0.5}, 3.043178),
        ("poisson", {"capacity": 5, "erasure": 0.5}, 3.316063),
    ],
)
def test_one_source_in_the_long_run(harvest, kind, expected):
    network = SlottedNetwork(kinds=[{"rate": 0.5} | kind], harvest=harvest)
    assert theory.long_run_optimum(network).mean_age == pytest.approx(expected, abs=1e-6)
    assert theory.priced_floor(network, long_run=True).mean_age == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "floor", "long_run"),
    [
        ("Fading", 4.378725, None),
        ("ManyChannel", 6.0282, 6.1673),
        ("ManyFading", 5.4851, None),
        ("ManyBursty", 8.6106, 8.0932),
        ("RandomAccess", 5.1497, 5.2636),
    ],
)
def test_the_ids_have_their_reference_floors_and_play_them(name, floor, long_run):
    found = theory.priced_floor(env_id := f"AoI/{name}-v0")
    assert floor - 1e-4 <= found.mean_age <= floor * 1.0005
    assert within(found.played(episode_seeds(200)), found.mean_age)
    if long_run:
        assert theory.priced_floor(env_id, long_run=True).mean_age == pytest.approx(long_run, abs=1e-4)


@pytest.mark.parametrize("seed", range(25))
def test_no_floor_passes_the_optimum_and_both_are_what_is_played(seed):
    network = random_network(np.random.default_rng(seed), 3, most_conditions=2, most_capacity=2, channels=1 + seed % 2)
    optimum, floor = theory.online_optimum(network).mean_cost, theory.priced_floor(network)
    assert floor.mean_cost <= optimum + 1e-9
    if network.sources <= network.channels:
        assert floor.mean_cost == pytest.approx(optimum, abs=1e-6)
    for score, expected in [
        (evaluate(Optimal(network), network, 2000, validation=True), optimum),
        (floor.played(episode_seeds(2000)), floor.mean_cost),
    ]:
        assert abs(score.mean_cost - expected) <= 2 * np.ptp(score.ci95) / 2 + 1e-6
    capped = network.model_copy(update={"max_age": 3})
    assert theory.priced_floor(capped, long_run=True).mean_cost <= theory.long_run_optimum(capped).mean_cost + 1e-6


def test_the_floor_is_the_value_of_a_linear_program():
    """Its variables are how often each source is in each state at each step, and takes each action."""
    network = SMALL["B"].model_copy(update={"horizon": 7})
    places = {key: at for at, key in enumerate(itertools.product(range(2), range(7), range(3), range(8), range(2)))}
    costs, flows, starts, channel = (
        np.zeros(len(places)),
        np.zeros((len(places) // 2, len(places))),
        np.zeros(len(places) // 2),
        np.zeros((7, len(places))),
    )
    for (source, step, battery, age, wants), at in places.items():
        kind, sends = network.kinds[source], wants and battery > 0
        flows[at // 2, at], channel[step, at] = 1, sends
        starts[at // 2] = (step, battery, age) == (0, 1, 0)
        for new_age, probability in [
            (1, sends * (1 - kind.erasure)),
            (min(age + 1, 7), 1 - sends * (1 - kind.erasure)),
        ]:
            costs[at] += probability * new_age * kind.weight / 5 / 7
            for units in range(20 * (step < 6)):
                later = places[source, step + 1, min(battery - sends + units, 2), new_age, 0]
                flows[later // 2, at] -= probability * poisson.pmf(units, kind.rate)
    best = linprog(costs, channel, np.ones(7), flows, starts).fun
    assert best * (1 - 5e-5) <= theory.priced_floor(network).mean_age <= best + 1e-9


def test_it_agrees_with_a_scenario_where_the_two_models_meet():
    energy = [{"kind": "poisson", "rate": rate} for rate in (0.3, 0.6)]
    fields = {"sources": 2, "weights": (1, 4), "erasure": (0, 0.5), "capacity": 2, "energy": energy}
    scenario = Scenario(service_times=(1,), dt=1, horizon=21, **fields)
    for solve, tolerance in ((theory.online_optimum, 1e-5), (theory.priced_floor, 2e-3)):
        assert solve(SMALL["B"]).mean_age == pytest.approx((solve(scenario).mean_age - 0.5) * 21 / 20, rel=tolerance)


def test_a_cost_of_ones_own_is_taken_at_whole_ages():
    class Square:
        def integral(self, ages):
            return ages**3 / 3

    own = SMALL["B"].model_copy(update={"cost": Square()})
    assert theory.online_optimum(own).mean_cost == pytest.approx(REFERENCE["B"][3], abs=1e-5)
    with pytest.raises(UnavailableError, match="Give the network a max_age"):
        theory.long_run_optimum(own)


@pytest.mark.parametrize("control", ["joint", "per-source"])
def test_the_exact_methods_for_one_source_agree_with_the_optimum_and_with_play(control):
    network = SMALL["A"].model_copy(update={"control": control})
    optimum, obs = REFERENCE["A"][0], gym.make_vec("AoI/Fading-v0", 60, **network.plain_fields()).reset(seed=0)[0]
    assert theory.expected_age(Optimal(network), network) == pytest.approx(optimum, abs=1e-6)
    for policy in (Random(network), lambda obs: 2 * (network.view(obs).age > 5)):
        assert within(evaluate(policy, network, 4000), theory.expected_cost(policy, network))

    model = theory.mdp(network)
    values = np.zeros(len(model.start))
    for _ in range(40):
        q = model.rewards + np.column_stack([matrix @ values for matrix in model.transitions])
        values = q.max(axis=1)
    assert -model.start @ values / 40 == pytest.approx(optimum, abs=1e-6)
    np.testing.assert_allclose(theory.action_values(network, gamma=1)(obs), q[model.index(obs)])
    np.testing.assert_array_equal(model.observations[model.index(obs)], obs)


def test_the_values_of_the_endless_task_have_their_closed_form():
    """If it always sends, its next age is 1 or one more, so the values are linear in the age."""
    network = SlottedNetwork(kinds=[{"erasure": 0.6}], powers=[0], deadline=False, horizon=10, control="per-source")
    slope = 0.6 / (1 - 0.9 * 0.6)
    base = (1 + 0.9 * slope) / (1 - 0.9)
    obs = np.tile(gym.make("AoI/Fading-v0", **network.plain_fields()).reset()[0], (11, 1))
    network.view(obs).age[:] = range(11)
    for policy in (None, Greedy(network)):
        np.testing.assert_allclose(theory.action_values(network, policy, 0.9)(obs)[:, 1], -base - slope * np.arange(11))


@pytest.mark.parametrize(
    ("solve", "env_id", "fields", "message"),
    [
        (theory.online_optimum, "ManyChannel", {}, "states, past its limit.*theory.priced_floor"),
        (theory.online_optimum, "ManyChannel", {"sources": 10_000, "channels": 5000}, "past its limit"),
        (theory.long_run_optimum, "ManyChannel", {"sources": 4}, r"priced_floor\(long_run=True\)"),
        (
            theory.long_run_optimum,
            "ManyChannel",
            {"sources": 1, "kinds": [{"rate": 0}]},
            "never gets an update through",
        ),
        (theory.online_optimum, "RandomAccess", {"sources": 2}, "decide apart"),
        (theory.priced_floor, "ManyChannel", {"horizon": 10**6}, "past its limit.*long_run=True"),
        (theory.mdp, "ManyChannel", {}, "one source"),
        (theory.action_values, "Fading", {"horizon": 10**4}, "or a max_age"),
        (theory.lower_bound, "Fading", {}, "does not apply to a SlottedNetwork"),
        (theory.offline_optimum, "Fading", {}, "does not apply to a SlottedNetwork"),
    ],
)
def test_what_cannot_be_solved_is_refused(solve, env_id, fields, message):
    with pytest.raises(UnavailableError, match=message):
        solve(SlottedNetwork.from_id(f"AoI/{env_id}-v0", **fields))
