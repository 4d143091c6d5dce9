"""Arrays kept between runs in the user's cache folder. A cache that cannot be read or written is simply not used."""

import contextlib
import hashlib
import io
import os
from pathlib import Path
from typing import Any

import numpy as np
import platformdirs
from numpy.typing import NDArray

from aoi_gym.files.atomic import write_atomically


def load(kind: str, key: str) -> dict[str, NDArray[Any]] | None:
    """Return what was saved under this key, which must name everything that the arrays depend on."""
    try:
        checksum, _, content = _path(kind, key).read_bytes().partition(b"\n")
    except (OSError, RuntimeError):
        return None
    if checksum != _checksum(key, content):
        return None
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        return dict(arrays)


def save(kind: str, key: str, **arrays: Any) -> bool:
    """Return whether it could be written."""
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    content = buffer.getvalue()
    with contextlib.suppress(OSError, RuntimeError):
        path = _path(kind, key)
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _checksum(key, content) + b"\n" + content)
        return True
    return False


def _path(kind: str, key: str) -> Path:
    folder = os.environ.get("AOI_GYM_CACHE") or platformdirs.user_cache_dir("aoi-gym")
    return Path(folder) / f"{kind}-{_checksum(key, b'').decode()[:32]}.bin"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).hexdigest().encode()
