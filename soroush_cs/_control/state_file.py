"""The file in which a controller keeps its state: one process at a time, and never half written."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from .._config.files.place import located


def write_whole(path: Path, content: bytes) -> None:
    """It is on disk, whole, when this returns. Only the holder of the lock may call it."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.writing")
    try:
        draft.unlink(missing_ok=True)
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    except OSError as error:
        raise located(str(path), f"cannot be written to: {error.strerror}") from None


@contextlib.contextmanager
def locked(path: Path) -> Iterator[int]:
    """Refuse a second process. The lock ends with the process, however that ends.

    Yields a descriptor with a second lock. A child that inherits it may go on writing, and the next process waits.
    """
    if path.is_dir():
        raise located(str(path), "is a folder, but --state needs a file")
    with contextlib.ExitStack() as stack:
        try:
            for suffix, how in (("lock", fcntl.LOCK_EX | fcntl.LOCK_NB), ("writer.lock", fcntl.LOCK_EX)):
                lock = stack.enter_context(open(f"{os.path.realpath(path)}.{suffix}", "ab"))
                fcntl.flock(lock, how)
        except BlockingIOError:
            raise located(str(path), "is in use by another controller; stop that first") from None
        except OSError as error:
            raise located(str(path), f"cannot be written to: {error.strerror}") from None
        yield lock.fileno()
