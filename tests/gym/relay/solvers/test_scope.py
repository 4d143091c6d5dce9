import pytest

from aoi_agents import Optimal, Oracle
from aoi_gym import Scenario, UnavailableError, evaluate, theory
from aoi_gym.relay.solvers.scope import Scope

SOLVERS = {
    "lower_bound": theory.lower_bound,
    "online_optimum": theory.online_optimum,
    "long_run_optimum": theory.long_run_optimum,
    "expected_age": lambda scenario: theory.expected_age(lambda obs: obs[:, 0] > 0, scenario),
    "offline_optimum": lambda scenario: theory.offline_optimum(scenario, 2),
    "simulate": lambda scenario: theory.simulate("greedy", scenario, 2),
    "Optimal": Optimal,
    "Oracle": lambda scenario: evaluate(Oracle(scenario), scenario, 2),
}


class Lossy(Scenario):
    loss: float = 0.5


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_field_that_a_solver_has_never_heard_of_is_refused(solver):
    assert SOLVERS[solver](Scenario(capacity=2, horizon=3))
    with pytest.raises(UnavailableError, match=r"does not model loss=0\.5"):
        SOLVERS[solver](Lossy(capacity=2, horizon=3))


def test_a_field_of_ours_that_a_solver_does_not_list_must_have_its_default():
    scope = Scope("the toy", fields=("horizon", "dt"))
    assert scope.admit(Scenario(horizon=3)).horizon == 3
    with pytest.raises(UnavailableError, match="the toy does not model deadline=True"):
        scope.admit(Scenario(deadline=True))
