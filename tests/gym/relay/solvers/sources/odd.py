"""Scenarios of the kinds that a search for prices is not tuned for."""

import numpy as np

from aoi_gym import Scenario

ODDITIES = ("scarce relay", "extreme weights", "steep cost", "high limit", "many sources", "tiny unit", "dry sources")


def odd_scenario(seed):
    """It has one oddity by its seed, and each of the others now and then."""
    rng = np.random.default_rng(seed)
    has = {name: at == seed % len(ODDITIES) or rng.random() < 0.2 for at, name in enumerate(ODDITIES)}
    unit = 1e-4 if has["tiny unit"] else 1.0
    sources = int(rng.integers(12, 40) if has["many sources"] else rng.integers(2, 5))
    kind = np.arange(sources) % 3
    rates = 10 ** rng.uniform(-0.5, 0.7, 3) * (0.05 if has["dry sources"] else 1)
    weights = 10 ** rng.uniform(0, 4 if has["extreme weights"] else 1, 3)
    relay_rate = 10 ** rng.uniform(-1.5, 0) if has["scarce relay"] else 8.0
    relay_capacity = int(rng.integers(1, 9))
    cost = None
    if has["steep cost"]:
        cost = {"kind": "power", "exponent": float(rng.choice([0.3, 3, 6]))}
    elif has["high limit"]:
        cost = {"kind": "violation", "limit": rng.uniform(2, 8) * unit}
    return Scenario(
        sources=sources,
        weights=weights[kind].tolist(),
        erasure=(*rng.choice([0, 0.5], 3)[kind].tolist(), 0),
        energy=[{"kind": "poisson", "rate": rate / unit} for rate in (*rates[kind].tolist(), relay_rate)],
        capacity=(2,) * sources + (relay_capacity,),
        initial_energy=(1,) * sources + (int(rng.integers(0, relay_capacity + 1)),),
        service_times=(float(rng.choice([0.1, 0.2, 0.6, 1.6])) * unit, 0),
        dt=0.2 * unit,
        horizon=float(rng.choice([10, 20])) * unit,
        deadline=True,
        cost=cost,
    )
