"""Replacing a file in one step."""

import contextlib
import itertools
import os
import shutil
import sys
from pathlib import Path


def target_of(path: str | os.PathLike[str]) -> Path:
    """The file that a path stands for, if one can be written there."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {os.fspath(path)}: there is no folder {target.parent}")
    if target.exists() and not target.is_file():
        raise IsADirectoryError(f"cannot write {os.fspath(path)}: it is a folder, or no regular file")
    return target


def replace(target: Path, content: bytes, keep: bool) -> Path | None:
    """Give `target` new content and its old permissions. With `keep`, returns the old file's new name."""
    partial = Path(f"{target}.partial")
    try:
        partial.unlink(missing_ok=True)  # a crash may have left one that is read-only
        with open(partial, "wb") as file:
            _copy_permissions(target, partial)  # first, so that private results are never open to all
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        kept = _keep(target) if keep else None
        os.replace(partial, target)
        return kept
    finally:
        partial.unlink(missing_ok=True)


def _copy_permissions(old: Path, new: Path) -> None:
    """As far as there is an old file, and the user and the file system may."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)
    with contextlib.suppress(OSError):
        shutil.copystat(old, new)


def _keep(target: Path) -> Path:
    names = (target.with_name(f"{target.stem}.kept-{n}{target.suffix}") for n in itertools.count(1))
    kept = next(name for name in names if not os.path.lexists(name))
    try:
        os.link(target, kept)  # a rename would leave a moment without the file
    except OSError:
        shutil.copy2(target, kept)
    return kept
