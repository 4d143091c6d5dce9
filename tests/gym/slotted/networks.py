"""Small networks whose optima were computed apart from the project, and random ones."""

from aoi_gym import SlottedNetwork

FADED = [[0.1, 0], [0.9, 0.3]]


def spells(first, second):
    return [[1 - 1 / first, 1 / first], [1 / second, 1 - 1 / second]]


SMALL = {
    "A": SlottedNetwork(
        horizon=40, powers=[1, 3], kinds=[{"rate": 0.3, "capacity": 6, "erasure": FADED, "transitions": spells(8, 8)}]
    ),
    "B": SlottedNetwork(
        horizon=20, kinds=[{"rate": 0.3, "capacity": 2}, {"weight": 4, "rate": 0.6, "erasure": 0.5, "capacity": 2}]
    ),
    "C": SlottedNetwork(
        horizon=12,
        sources=3,
        channels=2,
        harvest="bernoulli",
        kinds=[
            {"rate": 0.4, "erasure": 0.2, "capacity": 2},
            {"weight": 2, "rate": [0.8, 0], "transitions": spells(4, 6), "capacity": 2},
        ],
    ),
    "D": SlottedNetwork(
        horizon=15,
        powers=[1, 2],
        kinds=[
            {"rate": 0.5, "transitions": spells(3, 5), "capacity": 3, "erasure": FADED},
            {"weight": 3, "rate": 0.7, "transitions": spells(2, 2), "capacity": 3, "erasure": FADED},
        ],
    ),
    "E": SlottedNetwork(horizon=30, powers=[0], kinds=[{"erasure": each} for each in (0.1, 0.4, 0.7)]),
}
COSTS = [None, {"kind": "violation", "limit": 2}, {"kind": "power", "exponent": 2}, {"kind": "saturating", "scale": 3}]


def random_network(rng, most_sources, most_conditions=3, most_capacity=4, **fields):
    powers = [[1], [0], [1, 2], [2, 0, 1]][rng.integers(4)]
    harvest = ["poisson", "bernoulli"][rng.integers(2)]

    def kind():
        conditions = int(rng.integers(1, most_conditions + 1))
        return {
            "weight": rng.uniform(0.1, 5),
            "capacity": int(rng.integers(2, most_capacity + 1)),
            "initial_energy": int(rng.integers(3)),
            "transitions": rng.dirichlet([1] * conditions, conditions),
            "rate": rng.choice([0, 0.2, 0.7, 1 if harvest == "bernoulli" else 4], conditions),
            "erasure": rng.choice([0, 0.3, 0.8, 1], (conditions, len(powers))),
        }

    drawn = {
        "kinds": [kind() for _ in range(rng.integers(1, 4))],
        "sources": int(rng.integers(1, most_sources + 1)),
        "channels": int(rng.integers(1, max(most_sources // 2, 1) + 1)),
        "horizon": int(rng.integers(2, 9)),
        "deadline": bool(rng.integers(2)),
        "powers": powers,
        "harvest": harvest,
        "max_age": [None, None, 1, 4][rng.integers(4)],
        "overload": ["random", "collide"][rng.integers(2)],
        "cost": COSTS[rng.integers(4)],
    }
    return SlottedNetwork(**drawn | fields)
