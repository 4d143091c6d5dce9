"""Seeding every generator that a policy or a wrapper may draw from, and noticing draws."""

import contextlib
import pickle
import random
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np


@contextlib.contextmanager
def own_global_generators(seed: int) -> Iterator[None]:
    """Models sample from global generators. Seed them for a repeatable score, and put them back for the trainer."""
    torch = sys.modules.get("torch")  # a model that needs it has imported it
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        if torch is not None:
            restore.enter_context(torch.random.fork_rng(devices=None if torch.cuda.is_initialized() else []))
            # Until CUDA starts, torch keeps the last seed for it. Ours must not take the place of the user's for good.
            if not torch.cuda.is_initialized() and (queued := getattr(torch.cuda, "_lazy_seed_tracker", None)):
                restore.callback(vars(queued).update, dict(vars(queued)))
                torch.cuda.manual_seed_all(seed % 2**63)
        seed_global_generators(seed)
        yield


def seed_global_generators(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed % 2**32)
    if torch := sys.modules.get("torch"):
        (torch if torch.cuda.is_initialized() else torch.default_generator).manual_seed(seed % 2**63)


def global_generators() -> list[Any]:
    torch = sys.modules.get("torch")
    of_torch = [torch.default_generator, *torch.cuda.default_generators] if torch else []
    return [random.random.__self__, np.random.random.__self__, *of_torch]  # type: ignore[attr-defined]


def is_generator(thing: object) -> bool:
    """Whether it is one that can be seeded, which Python's `SystemRandom` cannot."""
    torch = sys.modules.get("torch")
    kinds = (np.random.BitGenerator, np.random.RandomState, random.Random, *([torch.Generator] if torch else []))
    return isinstance(thing, kinds) and not isinstance(thing, random.SystemRandom)


def reseed(generators: Sequence[Any], seed: int | Sequence[int]) -> None:
    """Give each generator a stream of its own."""
    seeds = np.random.SeedSequence(seed).generate_state(len(generators), np.uint64).tolist() if generators else []
    for generator, own in zip(generators, seeds, strict=True):
        if isinstance(generator, np.random.BitGenerator):
            generator.state = type(generator)(own).state
        elif isinstance(generator, np.random.RandomState):
            generator.seed(own % 2**32)
        elif isinstance(generator, random.Random):
            generator.seed(own)
        else:
            generator.manual_seed(own)


def generator_states(generators: Sequence[Any]) -> list[bytes]:
    """Return what changes whenever one of these generators, or a global one, is drawn from."""
    return [pickle.dumps(_state_of(each)) for each in [*generators, *global_generators()]]


def _state_of(generator: Any) -> object:
    if isinstance(generator, np.random.BitGenerator):
        return generator.state
    if isinstance(generator, random.Random):
        return generator.getstate()
    return (
        generator.get_state(legacy=False)
        if isinstance(generator, np.random.RandomState)
        else generator.get_state().numpy()
    )
