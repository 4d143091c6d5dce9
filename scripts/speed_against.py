"""Time this checkout beside an earlier commit. The two take turns, each in a process of its own.

Usage: python scripts/speed_against.py COMMIT [envs] [optimum] [train]   (default: all)
"""

import contextlib
import functools
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
ENV = "AoI/TwoHop-v0"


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


def train() -> float:
    """Return when the table was printed."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "scripts/train.py", "--config", "ppo.yaml", "--out", folder]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            times = [time.perf_counter() for _ in process.stdout or ()]
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
    return times[-1]


# By section: what is timed, and how often. The first turn compiles and fills the caches, and the best turn counts.
WORKS: dict[str, dict[str, tuple[Callable[[], float | None], int]]] = {
    "envs": {f"an episode of {count:,} envs": (functools.partial(episode, count), 15) for count in (1, 64, 1024)},
    "optimum": {"online_optimum, from an empty cache": (optimum, 2)},
    "train": {"train --config ppo.yaml up to its table, with warm caches": (train, 3)},
}


def serve() -> None:
    """Do each work that standard input names, and answer with its seconds."""
    works = {name: work for section in WORKS.values() for name, (work, _) in section.items()}
    for line in sys.stdin:
        start = time.perf_counter()
        print((works[line.strip()]() or time.perf_counter()) - start, flush=True)


@contextlib.contextmanager
def timer(tree: Path) -> Iterator[Callable[[str], float]]:
    """Yield a function that times a work on the code in `tree`."""
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'agents'}", "AOI_GYM_CACHE": cache}
        command = [sys.executable, __file__, "--serve"]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, cwd=tree, env=variables, stdin=pipe, stdout=pipe, text=True) as server:

            def seconds(work: str) -> float:
                print(work, file=server.stdin, flush=True)
                return float(next(server.stdout or iter(())))

            yield seconds


def compare(commit: str, sections: list[str]) -> None:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as earlier:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(earlier, filter="data")
        with timer(Path(earlier)) as then, timer(ROOT) as now:
            print(f"| Work on {ENV} | Seconds at {commit} | Now | Times as fast |\n|---|--:|--:|--:|")
            for section in sections:
                for name, (_, turns) in WORKS[section].items():
                    before, after = map(min, zip(*[(then(name), now(name)) for _ in range(turns)], strict=True))
                    print(f"| {name} | {before:.3g} | {after:.3g} | {before / after:.2f} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    elif len(sys.argv) > 1 and not sys.argv[1].startswith("-") and set(sys.argv[2:]) <= set(WORKS):
        compare(sys.argv[1], sys.argv[2:] or list(WORKS))
    else:
        sys.exit(__doc__)
