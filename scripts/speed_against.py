"""Time this checkout beside an earlier commit. The two take turns, each in a process of its own.

Usage: python scripts/speed_against.py COMMIT [envs] [optimum] [train]   (default: all)
"""

import contextlib
import functools
import hashlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
ENV = "AoI/TwoHop-v0"

Measured = tuple[dict[str, float], str | None]  # the seconds up to each point of a work, and a hash of its weights


@functools.cache
def _envs_and_actions(count: int) -> tuple[Any, Any]:
    import gymnasium as gym
    import numpy as np

    return gym.make_vec(f"aoi_gym:{ENV}", count), np.random.default_rng(0).integers(2, size=(1000, count))


def episode(count: int) -> None:
    envs, actions = _envs_and_actions(count)
    envs.reset(seed=0)
    for step in range(9999):
        envs.step(actions[step % 1000])


def optimum() -> None:
    from aoi_gym import theory

    usual = os.environ["AOI_GYM_CACHE"]
    with tempfile.TemporaryDirectory() as empty:
        os.environ["AOI_GYM_CACHE"] = empty
        theory.online_optimum(ENV)
    os.environ["AOI_GYM_CACHE"] = usual


def train(config: str) -> Measured:
    """An earlier commit that lacks the config trains `ppo.yaml` in its place."""
    from safetensors.numpy import load_file

    config = config if Path("configs", config).exists() else "ppo.yaml"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "scripts/train.py", "--config", config, "--out", folder]
        start = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            times = [time.perf_counter() for _ in process.stdout or ()]
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        seconds = {", to its table": times[-1] - start, ", to its exit": time.perf_counter() - start}
        weights = sorted(load_file(Path(folder, "weights.safetensors")).items())
    return seconds, hashlib.sha256(b"".join(array.tobytes() for _, array in weights)).hexdigest()


# By section: what is timed, and how often. The first turn compiles and fills the caches, and the best turn counts.
WORKS: dict[str, dict[str, tuple[Callable[[], Measured | None], int]]] = {
    "envs": {f"an episode of {count:,} envs": (functools.partial(episode, count), 15) for count in (1, 64, 1024)},
    "optimum": {"online_optimum, from an empty cache": (optimum, 2)},
    "train": {f"train --config {name}": (functools.partial(train, name), 4) for name in ("ppo.yaml", "ppo-quick.yaml")},
}


def serve() -> None:
    """Do each work that standard input names, and answer with its seconds."""
    works = {name: work for section in WORKS.values() for name, (work, _) in section.items()}
    for line in sys.stdin:
        start = time.perf_counter()
        print(json.dumps(works[line.strip()]() or ({"": time.perf_counter() - start}, None)), flush=True)


@contextlib.contextmanager
def timer(tree: Path) -> Iterator[Callable[[str], Measured]]:
    """Yield a function that times a work on the code in `tree`."""
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'agents'}", "AOI_GYM_CACHE": cache}
        command = [sys.executable, __file__, "--serve"]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, cwd=tree, env=variables, stdin=pipe, stdout=pipe, text=True) as server:

            def seconds(work: str) -> Measured:
                print(work, file=server.stdin, flush=True)
                return json.loads(next(server.stdout or iter(())))

            yield seconds


def compare(commit: str, sections: list[str]) -> None:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
        with timer(Path(earlier)) as then, timer(ROOT) as now:
            print(f"| Work on {ENV} | Seconds at {commit} | Now | Times as fast | Weights |\n|---|--:|--:|--:|---|")
            for section in sections:
                for name, (_, turns) in WORKS[section].items():
                    _print_rows(name, *zip(*[(then(name), now(name)) for _ in range(turns)], strict=True))


def _print_rows(name: str, then: Sequence[Measured], now: Sequence[Measured]) -> None:
    hashes = {weights for _, weights in (*then, *now)}
    weights = "" if None in hashes else "same" if len(hashes) == 1 else "other"
    for point in now[0][0]:
        before, after = (min(seconds[point] for seconds, _ in turns) for turns in (then, now))
        print(f"| {name}{point} | {before:.3g} | {after:.3g} | {before / after:.2f} | {weights} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif len(sys.argv) > 1 and not sys.argv[1].startswith("-") and set(sys.argv[2:]) <= set(WORKS):
        compare(sys.argv[1], sys.argv[2:] or list(WORKS))
    else:
        sys.exit(__doc__)
