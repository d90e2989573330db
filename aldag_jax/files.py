"""Writing a file so that it is either whole or untouched."""

import os
import shutil
from collections.abc import Iterable
from pathlib import Path

from aldag_jax.errors import AldagError

FilePath = str | os.PathLike[str]


def check_writable(path: FilePath) -> Path:
    """Refuse a path that cannot be written, before the work that would fill it."""
    target = Path(path).expanduser()
    if target.is_dir():
        raise AldagError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise AldagError(f"Cannot write {path}: there is no folder {target.parent}. Create it.")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise AldagError(f"Cannot write {path}: permission denied. Choose another place.")
    return target


def write_atomically(path: FilePath, content: str | bytes | Iterable[str]) -> None:
    target = check_writable(path)
    parts = [content] if isinstance(content, str | bytes) else content
    payload = (
        own.encode(errors="backslashreplace") if isinstance(own, str) else own for own in parts
    )
    try:
        if target.exists() and not target.is_file():
            with target.open("wb") as stream:  # a pipe or a device must not be replaced
                stream.writelines(payload)
        else:
            _replace(target.resolve(), payload)
    except OSError as error:
        raise AldagError(f"Cannot write {path}: {error.strerror}.") from error


def _replace(target: Path, payload: Iterable[bytes]) -> None:
    draft = target.with_name(f".aldag-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as stream:
            stream.writelines(payload)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
