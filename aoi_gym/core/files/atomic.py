"""Writing files so that a crash or a full disk leaves their old content whole."""

import contextlib
import os
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

PARTIAL_SUFFIX = ".aoi-gym-partial"


def write_atomically(path: Path, content: bytes | str) -> None:
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL_SUFFIX}")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(folder: Path, outdated: Sequence[str]) -> Iterator[Path]:
    """Yield a scratch folder, whose files move into `folder` once all are written.

    Files there that match one of the patterns `outdated`, and have no successor, are deleted.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(PARTIAL_SUFFIX, ".", folder) as scratch:
        yield Path(scratch)
        names = [path.relative_to(scratch) for path in Path(scratch).rglob("*") if path.is_file()]
        for parent in {name.parent for name in names}:
            (folder / parent).mkdir(exist_ok=True)
        for name in names:
            Path(scratch, name).replace(folder / name)
    for path in {path for pattern in outdated for path in folder.glob(pattern)} - {folder / name for name in names}:
        path.unlink()
