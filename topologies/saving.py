"""Writing a file so that a reader sees the old contents or the new, never a part."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..allocation import InputError


def save_text(path: str | os.PathLike[str], text: str) -> None:
    """Write `text` as UTF-8, with its line ends as they are."""
    save_bytes(path, text.encode())


def save_bytes(path: str | os.PathLike[str], data: bytes | Iterable[bytes]) -> None:
    """Replace the file in one step, however many pieces `data` has. Links are followed, permissions kept."""
    save_all({path: [data] if isinstance(data, bytes) else data})


def save_all(files: Mapping[str | os.PathLike[str], Iterable[bytes]]) -> None:
    """As `save_bytes`, but no file is replaced until all are on the disk, so a full one changes nothing."""
    with ExitStack() as drafts:
        finished = []
        for path, pieces in files.items():
            with _explained(path):
                if _is_special(path):
                    with open(path, "wb") as file:
                        file.writelines(pieces)
                    continue
                target = Path(os.path.realpath(path))
                draft = target.with_name(f".gmanet-{os.urandom(8).hex()}.tmp")
                drafts.callback(_remove, draft)
                _write_draft(draft, target, pieces)
                finished.append((path, draft, target))
        for path, draft, target in finished:
            with _explained(path):
                draft.replace(target)


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise now the error that saving would raise after a long run. Nothing is left behind."""
    with _explained(path):
        if not _is_special(path):
            tempfile.TemporaryFile(dir=Path(os.path.realpath(path)).parent).close()


def make_folder(folder: Path) -> None:
    """Make a folder and those above it, unless they are there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from None


def _is_special(path: str | os.PathLike[str]) -> bool:
    """Whether this is a pipe or a device, which cannot be replaced. Raises for what cannot be written."""
    if os.path.isdir(path) or not os.path.basename(path):
        raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def _explained(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror}") from None


def _write_draft(draft: Path, target: Path, pieces: Iterable[bytes]) -> None:
    with draft.open("xb") as file:
        with suppress(FileNotFoundError):
            shutil.copymode(target, draft)
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())


def _remove(draft: Path) -> None:
    with suppress(OSError):  # It has been renamed, or could not be made.
        draft.unlink()
