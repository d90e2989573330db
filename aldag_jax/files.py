"""Writing a file so that it is either whole or untouched."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from aldag_jax.errors import AldagError

FilePath = str | os.PathLike[str]

_FIXES = {
    errno.ENAMETOOLONG: "Give a shorter name.",
    errno.ENOSPC: "Make room, or write elsewhere.",
}


def check_writable(path: FilePath) -> Path:
    """Refuse a path that cannot be written, before the work that would fill it."""
    with _explained(path):
        target = _target(path)
        if target.exists() and not target.is_file():
            return target
        # Only trying tells of a read-only disk, or of a name that it cannot hold.
        real = target.resolve()
        trial = _draft_of(real) if real.exists() else real
        trial.touch(exist_ok=False)
        trial.unlink()
        return target


@contextmanager
def _explained(path: FilePath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        fix = _FIXES.get(error.errno or 0, "Choose another place.")
        raise AldagError(f"Cannot write {path}: {error.strerror}. {fix}") from error


def _target(path: FilePath) -> Path:
    target = Path(os.path.expanduser(path))
    if "\0" in str(target):
        raise AldagError(f"Cannot write {str(path)!r}: it is no file name. Give another.")
    with suppress(FileNotFoundError, NotADirectoryError):
        target.stat()  # fails for a name that is too long, and for links in a circle
    if target.is_dir():
        raise AldagError(f"Cannot write {path}: it is a folder. Give a file name.")
    if not target.exists() and not (folder := target.resolve().parent).is_dir():
        raise AldagError(f"Cannot write {path}: there is no folder {folder}. Create it.")
    if target.exists() and not os.access(target, os.W_OK):
        raise AldagError(f"Cannot write {path}: permission denied. Choose another place.")
    return target


def _draft_of(target: Path) -> Path:
    return target.with_name(f".aldag-{os.urandom(6).hex()}.tmp")


def write_atomically(path: FilePath, content: str | bytes | Iterable[str]) -> None:
    parts = [content] if isinstance(content, str | bytes) else content
    payload = (
        own.encode(errors="backslashreplace") if isinstance(own, str) else own for own in parts
    )
    with _explained(path):
        target = _target(path)
        if target.exists() and not target.is_file():
            with target.open("wb") as stream:  # a pipe or a device must not be replaced
                stream.writelines(payload)
        else:
            _replace(target.resolve(), payload)


def _replace(target: Path, payload: Iterable[bytes]) -> None:
    draft = _draft_of(target)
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
