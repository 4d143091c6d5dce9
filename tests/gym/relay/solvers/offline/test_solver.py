import itertools
from collections import Counter

import clarabel
import numpy as np
import pytest
import scipy.sparse

from aoi_gym import InputError, theory
from tests.reference import within

FIRST = [[2, 6, 7, 11, 13], [1, 4, 9, 10, 15]]
SECOND = [[0, 4, 4, 9, 13], [1, 3, 6, 10, 12]]


def qp_area(arrivals, services, horizon, count, initial_age):
    """The least area with no waits at relays, by a general solver; None if infeasible."""
    delay = sum(services)
    if count == 0:
        return horizon**2 / 2 + initial_age * horizon
    if count > min(map(len, arrivals)):
        return None
    # The trapezoids (t_i + D - t_(i-1))² and the last triangle (T - t_N)², as |Mt + c|².
    matrix = np.eye(count + 1, count) - np.eye(count + 1, count, k=-1)
    constant = np.append(np.full(count, delay, dtype=float), horizon)
    constant[0] += initial_age
    rows, limits = [-matrix[1:]], [np.append(np.full(count - 1, -delay), horizon - delay)]
    for node, times in enumerate(arrivals):
        rows.append(-np.eye(count))
        limits.append(sum(services[:node]) - np.sort(times)[:count])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_step_fraction = 0.9  # its default steps stall on some tied cases
    limits = np.concatenate(limits).astype(float)
    solution = clarabel.DefaultSolver(
        scipy.sparse.csc_matrix(np.triu(matrix.T @ matrix)),
        matrix.T @ constant,
        scipy.sparse.csc_matrix(np.vstack(rows)),
        limits,
        [clarabel.NonnegativeConeT(len(limits))],
        settings,
    ).solve()
    if "Infeasible" in str(solution.status):
        return None
    assert str(solution.status) == "Solved"
    return (np.sum((matrix @ solution.x + constant) ** 2) - count * delay**2 - initial_age**2) / 2


def random_case(rng, most_nodes=3):
    nodes, horizon = rng.integers(1, most_nodes + 1), float(rng.integers(1, 30))
    services = rng.choice([0, 0.25, 0.5, 1, 2], nodes).tolist()
    latest = horizon * rng.choice([0.1, 0.5, 1])
    arrivals = [rng.uniform(0, latest, rng.integers(0, 3) + size) for size in [rng.integers(0, 7)] * nodes]
    return ([np.round(times) for times in arrivals] if rng.random() < 0.5 else arrivals), services, horizon


def test_agrees_with_a_qp_solver_for_every_count():
    rng, reached = np.random.default_rng(0), Counter()
    for _ in range(3000):
        case = arrivals, services, horizon = random_case(rng, most_nodes=rng.integers(1, 4))
        age, areas = float(rng.choice([0, 0, 1.5, 6])), []
        for count in itertools.count():
            expected = qp_area(*case, count, age)
            assert theory.is_feasible(*case, count) == (expected is not None)
            if expected is None:
                break
            best = theory.solve_offline(*case, updates=count, initial_age=age)
            assert best.area == pytest.approx(expected, rel=1e-6, abs=1e-6)
            assert theory.schedule_area(best.times, *case, age) == pytest.approx(best.area)
            areas.append(best.area)
            if len(services) == 1 and count > 1 and age == 0:
                short = np.flatnonzero(
                    theory.balance(np.sort(arrivals[0])[:count], services[0], horizon)[1:-1] < 2 * services[0]
                )
                session = horizon < (count + 1) * services[0]
                reached["short session" if session else min(short[0], 1) if short.size else "balanced"] += 1
        chosen = theory.solve_offline(*case, initial_age=age)
        assert chosen.area == pytest.approx(min(areas), rel=1e-12)
        assert (np.diff(areas, 2) > -1e-9).all()  # convex in the count
        reached["unused packets"] += chosen.updates < len(areas) - 1
        reached["no update"] += len(areas) == 1
        reached["cases"] += len(areas)
    branches = ("short session", 0, 1, "balanced", "unused packets", "no update")
    assert min(reached[branch] for branch in branches) >= 10, reached
    assert reached["cases"] > 4000


def test_no_two_hop_schedule_with_relay_waits_is_better():
    rng, hits = np.random.default_rng(1), 0
    for _ in range(40):
        source, relay = np.sort(rng.integers(0, 5, (2, 2)))
        horizon, areas = int(rng.integers(5, 9)), []
        for count in range(3):
            for times in itertools.combinations(np.arange(0, horizon - 0.75, 0.5), 2 * count):
                sent, forwarded = np.array(times[::2]), np.array(times[1::2])
                if (
                    (np.diff(times) >= 1).all()
                    and (sent >= source[:count]).all()
                    and (forwarded >= relay[:count]).all()
                ):
                    stamps = np.append(0, sent)  # the paper's objective, halved
                    trapezoids = (forwarded + 1 - stamps[:-1]) ** 2 - (forwarded + 1 - sent) ** 2
                    areas.append((trapezoids.sum() + (horizon - stamps[-1]) ** 2) / 2)
        best = theory.solve_offline([source, relay], [1, 1], horizon)
        assert best.area <= min(areas) + 1e-9
        if np.allclose(best.times * 2, np.round(best.times * 2)):
            assert best.area == pytest.approx(min(areas))
            hits += 1
    assert hits >= 20


def test_the_three_structural_lemmas():
    rng, checked = np.random.default_rng(2), 0
    for _ in range(3000):
        (times,), (d,), horizon = random_case(rng, most_nodes=1)
        count = len(times)
        if count < 2 or not theory.is_feasible([times], [d], horizon, count):
            continue
        starts = theory.solve_offline([times], [d], horizon, count).times[0]
        x = np.diff(starts, prepend=0, append=horizon - d) + d
        drops, at_arrival = x[:-1] - x[1:], np.isclose(starts, np.sort(times))
        assert (drops[1:] > -1e-9).all()
        assert at_arrival[:-1][drops[:-1] > 1e-9].all()
        assert drops[0] > -1e-9 or np.allclose(x[1:-1], 2 * d)
        assert drops[-1] < 1e-9 or at_arrival[-1] or np.isclose(x[-2], 2 * d)
        checked += 1
    assert checked > 1000


@pytest.mark.parametrize(
    ("arrivals", "horizon", "times", "area", "printed_x", "printed_area", "greedy"),
    [
        (FIRST, 19, [3, 6, 9, 12, 15], 75.5, [6.5, 6.5, 6, 6, 6, 4], 75.75, 76.5),
        (SECOND, 16, [1, 4, 7, 10, 13], 62, [5, 6, 6, 6, 6, 3], 62, 65),
        (SECOND, 18, [1.5, 4.5, 7.5, 10.5, 13.5], 69.75, [5, 6, 6, 6, 6, 5], 70, 73),
    ],
)
def test_the_papers_examples(arrivals, horizon, times, area, printed_x, printed_area, greedy):
    best = theory.solve_offline(arrivals, [1, 2], horizon, updates=5)
    np.testing.assert_allclose(best.times, [times, np.add(times, 1)])
    assert best.area == area
    assert theory.offline_greedy(arrivals, [1, 2], horizon).area == greedy
    printed = theory.solve_offline(arrivals, [1, 2], horizon, updates=5, initial_age=1).times
    np.testing.assert_allclose(np.diff(printed[1], prepend=0, append=horizon + 1 - 3) + 3, printed_x)
    assert theory.schedule_area(printed, arrivals, [1, 2], horizon) == printed_area


def test_fewer_updates_can_be_better():
    best = theory.solve_offline(SECOND, [1, 2], 16)
    assert (best.times[0].tolist(), best.area) == ([2, 5, 8, 11], 61)


def test_the_balancing_example():
    assert theory.balance([3, 10, 12], 4, 20).tolist() == [9, 9, 7, 7]
    assert theory.solve_offline([[3, 10, 12]], [4], 20, 3).times.tolist() == [[5, 10, 14]]  # x = 9, 9, 8, 6


def test_the_papers_feasibility_conditions_are_not_enough():
    # They ask for T ≥ 5 + 2 × 2 of the relay and T ≥ 0 + 2 × 3 of the source.
    assert not theory.is_feasible([[0, 0], [5, 5]], [1, 2], 9, 2)
    assert theory.is_feasible([[0, 0], [5, 5]], [1, 2], 10, 2)


def test_rounding_does_not_make_a_tight_count_infeasible():
    assert theory.solve_offline([[0, 0, 0]], [0.1], 0.3, updates=3).updates == 3


def test_the_offline_optimum_of_the_default_scenario():
    assert within(theory.offline_optimum("AoI/TwoHop-v0"), 0.760, 0.001)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, -2]], [1], 9), r"arrivals\[0\]\[1\] is -2"),
        (([[1], [2, "x"]], [1, 1], 9), r"arrivals\[1\]\[1\] is 'x'"),
        (([[np.nan]], [1], 9), r"arrivals\[0\]\[0\] is nan"),
        (([1, 2], [1, 1], 9), r"arrivals\[0\] should be a list"),
        (([[1]], [1, 1], 9), "1 nodes and 2 service times"),
        (([[1]], [-1], 9), r"service_times\[0\]"),
        (([[1]], [1], 0), "horizon"),
        ((FIRST, [1, 2], 12, 5), "at most 3 fit"),
        ((FIRST, [1, 2], 99, 6), "at most 5 fit, because a node has 5 packets"),
    ],
)
def test_bad_input_names_its_place(arguments, message):
    with pytest.raises(InputError, match=message):
        theory.solve_offline(*arguments)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([[1], [3]], "energy causality.*source sends update 1 at 1"),
        ([[2, 5, 8], [3, 6, 9]], "energy causality.*source sends update 2"),
        ([[2], [2.5]], "data causality.*relay"),
        ([[2, 6], [5, 7]], "half-duplex.*update 2 at 6"),
        ([[17], [18]], "horizon.*lands at 20"),
        ([[2] * 6, [3] * 6], "6 updates on 5 packets"),
        ([[2], []], "equal length"),
    ],
)
def test_a_broken_constraint_is_named(times, message):
    with pytest.raises(InputError, match=message):
        theory.schedule_area(times, FIRST, [1, 2], 19)
