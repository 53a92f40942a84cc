"""Writing whole or not at all."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# The characters of a name that are kept in those made from it.
LONGEST_STEM = 60


def sync(file: Path) -> None:
    with file.open("r+b") as written:
        os.fsync(written.fileno())


def _target(path: Path) -> Path:
    file = path.resolve()
    if not file.parent.is_dir():
        raise FileNotFoundError(f"cannot save {path}: the folder {file.parent} does not exist")
    return file


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the file's place in one step.

    It is made beside the file. On Windows, one from `tempfile.mkdtemp` would keep that folder's
    access list, which admits its owner alone.
    """
    file = _target(path)
    draft = file.with_name(f".saving-{secrets.token_hex(8)}{path.suffix.lower()}")
    try:
        yield draft
        sync(draft)
        os.replace(draft, file)
    finally:
        draft.unlink(missing_ok=True)


def _remove(path: Path) -> None:
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


@contextmanager
def replacing_with_data(path: Path, suffix: str) -> Iterator[tuple[Path, Path]]:
    """A draft, and a fresh name for a file or folder that it may refer to.

    Two files cannot be replaced at once. So the old data stay until the new file has taken the old
    one's place, and are then removed.
    """
    file = _target(path)
    stem = re.sub(r"[^A-Za-z0-9_-]", "_", file.stem)[:LONGEST_STEM]
    data = file.with_name(f"{stem}.{secrets.token_hex(4)}{suffix}")
    pattern = rf'[>"]({stem}\.[0-9a-f]{{8}}{re.escape(suffix)}):?/'.encode()
    old = set(re.findall(pattern, file.read_bytes())) if file.is_file() else set()
    try:
        with replacing(path) as draft:
            yield draft, data
    except BaseException:
        _remove(data)
        raise
    for name in old:
        _remove(file.with_name(name.decode()))
