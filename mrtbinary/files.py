"""Writing a file so that a failure spares the one that was there."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import IO, TypeAlias

Destination: TypeAlias = str | os.PathLike[str] | IO[bytes]

# The folder takes no new file, or the file is mounted by itself, as in a container.
_CANNOT_BE_REPLACED = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY)


def write_file(destination: Destination, content: bytes) -> None:
    """Write to an open file, or to a path, whose old file stays until the new one is whole."""
    if hasattr(destination, "write") and not isinstance(destination, os.PathLike):
        destination.write(content)
        return
    path = os.fspath(destination)
    if _needs_draft(path):
        try:
            _replace(Path(os.path.realpath(path)), content)
            return
        except OSError as error:
            if error.errno not in _CANNOT_BE_REPLACED:
                raise OSError(error.errno, error.strerror, path) from None  # not the draft's name
    with open(path, "wb") as file:
        file.write(content)


def _needs_draft(path: str) -> bool:
    """Whether the path names a new file or one with content, and not a folder, pipe or device.

    An empty file has nothing to lose, and is often a temporary one that the caller holds open.
    """
    if not os.path.exists(path):
        return bool(os.path.basename(path))
    return os.path.isfile(os.path.realpath(path)) and os.path.getsize(path) > 0


def _replace(target: Path, content: bytes) -> None:
    """Write a draft beside the target, and give it the target's name in one step."""
    if exists := target.exists():
        os.close(os.open(target, os.O_WRONLY))  # renaming would get past a read-only file
    draft = target.with_name(f".mrtbinary-{uuid.uuid4().hex}.tmp")
    try:
        draft.touch(mode=0o600 if exists else 0o666, exist_ok=False)
        with draft.open("wb") as file:
            if exists:
                _copy_permissions(target, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # a network drive may only now report that it is full
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the group, owner, mode and access list, as far as the user and the drive allow."""
    status = old.stat()
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(new, -1, status.st_gid)
            os.chown(new, status.st_uid, -1)
    with suppress(OSError):
        shutil.copystat(old, new)
