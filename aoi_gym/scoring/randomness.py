"""The global generators of Python, NumPy and torch, from which policies draw their noise."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

States = tuple[Any, ...]


@contextlib.contextmanager
def own_global_generators(seed: int) -> Iterator[None]:
    """Seed them for a repeatable score, and afterwards put them back for the learner."""
    states = generator_states()
    seed_generators(seed)
    try:
        yield
    finally:
        restore_generators(states)


def seed_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed % 2**32)
    for generator in _torch_generators():
        generator.manual_seed(seed % 2**63)


def generator_states() -> States:
    """Return plain values, which are equal just if nothing has been drawn in between."""
    kind, key, *rest = np.random.get_state()
    of_torch = [generator.get_state().numpy().tobytes() for generator in _torch_generators()]
    return random.getstate(), (kind, key.tolist(), *rest), of_torch  # type: ignore[attr-defined]


def restore_generators(states: States) -> None:
    random.setstate(states[0])
    np.random.set_state(states[1])
    for generator, state in zip(_torch_generators(), states[2], strict=False):  # torch may have been imported since
        generator.set_state(sys.modules["torch"].from_numpy(np.frombuffer(state, np.uint8).copy()))


def _torch_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    return [torch.default_generator, *torch.cuda.default_generators] if torch else []
