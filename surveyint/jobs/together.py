"""Several files that appear together or not at all."""

from __future__ import annotations

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

from surveyint.errors import InputError

Writer: TypeAlias = Callable[[BinaryIO], object]


def write_together(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Write every file aside, and only then swap them in. A failure leaves the folder as it was."""
    is_new, name = not os.path.lexists(folder), ""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        drafts = Path(tempfile.mkdtemp(prefix=".surveyint-", dir=folder))
        try:
            for name, write in writers.items():
                with (drafts / name).open("wb") as stream:
                    write(stream)
                    stream.flush()
                    os.fsync(stream.fileno())
            name = ""
            with _uninterrupted():
                _swap(folder, drafts, list(writers))
        finally:
            shutil.rmtree(drafts, ignore_errors=True)
            if is_new:
                with suppress(OSError):
                    folder.rmdir()
    except OSError as error:
        raise InputError(
            f'cannot write "{error.filename2 or folder / name}": {error.strerror or error}. '
            f"Any earlier files are as they were."
        ) from None


def text_writer(text: str) -> Writer:
    return lambda stream: stream.write(text.encode(errors="backslashreplace"))


def _swap(folder: Path, drafts: Path, names: list[str]) -> None:
    """All the old files leave before a new one comes, so even a power cut cannot mix two runs."""
    earlier = [name for name in names if os.path.lexists(folder / name)]
    moves = [(folder / name, drafts / f"{name}.earlier") for name in earlier]
    moves += [(drafts / name, folder / name) for name in names]
    done = []
    try:
        for origin, target in moves:
            origin.replace(target)
            done.append((origin, target))
    except BaseException:
        for origin, target in reversed(done):
            target.replace(origin)
        raise


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a request to stop until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    usual = {
        kind: signal.signal(kind, lambda number, _: received.append(number))
        for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for kind, handler in usual.items():
            signal.signal(kind, handler)
        for number in received:
            signal.raise_signal(number)
