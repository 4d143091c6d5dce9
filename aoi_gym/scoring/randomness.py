"""Making a sampled score repeat, and noticing when it cannot."""

import contextlib
import random
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

_STEPS_WATCHED = 64


@contextlib.contextmanager
def own_global_generators(seed: int) -> Iterator[None]:
    """Models sample from global generators. Seed them for a repeatable score, and put them back for the trainer."""
    torch = sys.modules.get("torch")  # a model that needs it has imported it
    with contextlib.ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed % 2**32)
        if torch is not None:
            restore.enter_context(torch.random.fork_rng(devices=None if torch.cuda.is_initialized() else []))
            (torch if torch.cuda.is_initialized() else torch.default_generator).manual_seed(seed % 2**63)
        yield


class ChanceWatch:
    """Tells whether a policy draws from a generator that we did not seed, without asking it anything twice.

    Early on, many episodes have had the same observations so far. A policy that treats those differently is random;
    if the global generators have not moved meanwhile, it has its own.
    """

    def __init__(self, claims_to_sample: bool) -> None:
        self._is_random = claims_to_sample
        self._before = _global_states()
        self._histories: Any = 0  # equal where episodes have been alike so far

    def see(self, step: int, obs: Any, actions: Any) -> None:
        if step >= _STEPS_WATCHED or self._is_random or not isinstance(obs, np.ndarray) or obs.dtype.kind not in "biuf":
            return
        rows = np.column_stack([np.zeros(len(obs)) + (self._histories if step else 0), obs.reshape(len(obs), -1)])
        as_bytes = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel()
        _, firsts, self._histories = np.unique(as_bytes, return_index=True, return_inverse=True)
        # Continuous actions may differ in their last digits between rows.
        self._is_random = not np.allclose(actions, actions[firsts][self._histories], atol=1e-4)

    def notes(self) -> list[str]:
        if not self._is_random or _global_states() != self._before:
            return []
        return [
            "the policy samples from a generator of its own, which evaluation cannot seed, so this score will not "
            "repeat. Draw from the global generator of NumPy or torch, or seed yours in an Agent's start()."
        ]


def _global_states() -> list[Any]:
    legacy: Any = np.random.get_state()
    states = [random.getstate(), legacy[1].tobytes(), legacy[2]]
    if torch := sys.modules.get("torch"):
        on_devices = torch.cuda.get_rng_state_all() if torch.cuda.is_initialized() else []
        states += [state.numpy().tobytes() for state in (torch.get_rng_state(), *on_devices)]
    return states
