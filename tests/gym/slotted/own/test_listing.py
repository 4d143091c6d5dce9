"""A mistake in a user's step gets an error that names the state, the action and the cause."""

import math
import random
from typing import NamedTuple

import numpy as np
import pytest

from aoi_gym import InputError, SlottedNetwork, Source, Task, UnavailableError, theory
from aoi_gym.slotted.own import listing
from tests.gym.slotted.own.models import Harq, Incorrect


class State(NamedTuple):
    age: int = 1


class Other(NamedTuple):
    age: int
    battery: int


def with_step(special, cap=50):
    """A source that does something `special` if it sends at age 7."""

    class Mine(Source):
        def start(self, draw):
            return State()

        def step(self, state, action, draw):
            return special(draw) if (state.age, action) == (7, 1) else (State(min(state.age + 1, cap)), state.age)

    return Mine


RNG = np.random.default_rng(0)


def endless(draw):
    while draw.bernoulli(0.5):
        pass
    return State(), 1


@pytest.mark.parametrize(
    ("special", "cause"),
    [
        (lambda draw: (State(), random.random() < 1e-9), "generator of random"),
        (lambda draw: (State(), np.random.rand() < 1e-9), "numpy.random"),
        (lambda draw: (State(), RNG.random() < 0.05), "two answers for the same draws"),
        (lambda draw: (State(1 + draw.bernoulli(RNG.random())), 1), "two answers for the same draws"),
        (lambda draw: ([1], 1), r"the list \[1\]. Make it a NamedTuple"),
        (lambda draw: ((1,), 1), "the tuple"),
        (lambda draw: (Other(1, 1), 1), "other fields than the first, age"),
        (lambda draw: (State([1]), 1), "a field that is not a number"),
        (lambda draw: (State("old"), 1), "the field age of the state is 'old'"),
        (lambda draw: (State(None), 1), "the field age of the state is None"),
        (lambda draw: (State(math.nan), 1), "not a finite number"),
        (lambda draw: (State(1 + 1e-12), 1), "cannot tell"),
        (lambda draw: State(), "Return the next state and the cost"),
        (lambda draw: None, "it returns None"),
        (lambda draw: (State(), math.nan), "the cost is nan"),
        (lambda draw: (State(), -math.inf), "the cost is -inf"),
        (lambda draw: (State(), [1]), r"the cost is \[1\]"),
        (lambda draw: draw.bernoulli(1.2), "a probability of 1.2"),
        (lambda draw: draw.bernoulli(math.nan), "a probability of nan"),
        (lambda draw: draw.bernoulli([0.5]), "takes one probability"),
        (lambda draw: draw.choice([0.5, 0.6]), "a sum of 1.1"),
        (lambda draw: draw.choice([1.5, -0.5]), "0 or more"),
        (lambda draw: draw.choice([]), "a sum of 0"),
        (lambda draw: draw.choice(3), "a list of probabilities"),
        (lambda draw: draw.choice({0: 0.5, 1: 0.5}), "a list of probabilities"),
        (lambda draw: draw.poisson(1), "AttributeError.*poisson"),
        (lambda draw: 1 / 0, r"ZeroDivisionError.*test_listing.py, line \d+"),
        (endless, "more than 32 draws"),
        (lambda draw: (State(), sum(draw.bernoulli(0.5) for _ in range(20))), "more than 10,000 outcomes"),
    ],
)
def test_a_mistake_in_the_step(special, cause):
    with pytest.raises(InputError, match=rf"Mine.step, in State\(age=7\) with action 1: .*{cause}"):
        SlottedNetwork(kinds=[with_step(special)()])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Harq(eror=0.2), "Did you mean 'error'"),
        (lambda: Harq(error="often"), "error: should be a valid number"),
        (lambda: Harq(error=math.nan), "finite"),
        (lambda: SlottedNetwork(kinds=[Harq]), r"Give a list of instances, such as \[Harq\(\)\]"),
        (lambda: SlottedNetwork(kinds=Harq()), "should be a list"),
        (lambda: SlottedNetwork(kinds=[Harq(), {"rate": 1}]), "all be dicts, or"),
        (lambda: SlottedNetwork(kinds=[Harq(), Incorrect()]), "of one class"),
        (lambda: SlottedNetwork(kinds=[Harq()], max_age=9), "max_age is a field for kinds that are dicts"),
        (lambda: Task.from_id("AoI/Fading-v0", kinds=[Harq()]), "powers is a field"),
        (
            lambda: SlottedNetwork(kinds=[type("Bad", (Harq,), {"uses": (1, 0), "__module__": ""})()]),
            "nothing for action 0",
        ),
    ],
)
def test_a_mistake_in_the_parameters_or_the_network(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_parameters_are_frozen_and_a_subclass_may_change_their_defaults():
    class Reliable(Harq):
        error = 0.0
        NOTE = "a constant"

    with pytest.raises(ValueError, match="frozen"):
        Harq().error = 0.1
    assert theory.long_run_optimum(SlottedNetwork(kinds=[Reliable()])).mean_age == pytest.approx(1)
    assert SlottedNetwork(kinds=[Reliable()]).kinds[0].error == 0


class Counted(Harq):
    def step(self, state, action, draw):
        CALLS.append(state)
        after, cost = super().step(state, action, draw)
        return after, cost * SCALE[0]


CALLS, SCALE = [], [1]


def test_a_source_is_listed_once_unless_what_it_reads_has_changed(monkeypatch):
    first = SlottedNetwork(kinds=[Counted()])
    CALLS.clear()
    first.model_copy(update={"sources": 9, "horizon": 500})
    assert not CALLS
    assert SlottedNetwork(kinds=[Counted()]).kinds[0].tables is first.kinds[0].tables
    assert len(CALLS) < 600
    monkeypatch.setitem(globals(), "SCALE", [2])
    optima = [theory.online_optimum(each).mean_cost for each in (first, SlottedNetwork(kinds=[Counted()]))]
    assert optima[1] == pytest.approx(2 * optima[0])


def test_a_field_without_a_cap_counts_within_the_horizon():
    endless = SlottedNetwork(kinds=[with_step(lambda draw: (State(), 7), cap=math.inf)()], horizon=14)
    assert len(endless.kinds[0].tables.states) == 15
    assert theory.online_optimum(endless).mean_cost == 4
    assert theory.online_optimum(endless.model_copy(update={"horizon": 3500})).mean_cost == pytest.approx(4)
    for solve in (theory.long_run_optimum, lambda own: theory.priced_floor(own, long_run=True)):
        with pytest.raises(UnavailableError, match="the field age of Mine keeps taking new values"):
            solve(endless)
    with pytest.raises(InputError, match="hold for a horizon of up to 14"):
        Task.from_json(endless.to_json()).model_copy(update={"horizon": 15})


def test_a_mistake_past_the_horizon_stops_the_long_run_alone():
    network = SlottedNetwork(kinds=[with_step(lambda draw: 1 / 0)()], horizon=5)
    assert theory.online_optimum(network).mean_cost == 3
    with pytest.raises(UnavailableError, match=r"State\(age=7\).*ZeroDivisionError"):
        theory.long_run_optimum(network)


def test_too_many_states_are_refused_with_the_field_that_has_most_values(monkeypatch):
    class Wide(Source):
        def start(self, draw):
            return Other(0, 0)

        def step(self, state, action, draw):
            return Other(min(state.age + 1, 3), 2 * state.battery + action), 0

    monkeypatch.setattr(listing, "MAX_STATES", 2000)
    with pytest.raises(InputError, match=r"more than 2,000 states.*the field battery has the most values"):
        SlottedNetwork(kinds=[Wide()])
