"""Runs a generator in a forked process, so that reading a file and evaluating it use one core each.

Threads do not help much here, because both sides spend most of their time in Python.
"""

import os
import pickle
import signal
import sys
from collections.abc import Generator, Iterator
from typing import IO, Any, NoReturn, TypeVar

from pemsd.errors import PemsdError
from pemsd.storage.shared_pipe import SharedPipe

Item = TypeVar("Item")
_ITEM, _ERROR, _END = range(3)
_allowed = False


def allow_second_process() -> None:
    """Only a command calls this. A program that uses pemsd as a library may have threads that a fork would break."""
    global _allowed
    _allowed = True


def in_second_process(items: Iterator[Item]) -> Generator[Item, None, None]:
    """Yields the same items. The generator's side effects may be lost, so it must yield all that the caller needs."""
    if sys.platform != "linux" or not _allowed or not hasattr(os, "fork") or len(os.sched_getaffinity(0)) < 2:
        yield from items
        return
    with SharedPipe() as pipe:
        try:
            child = os.fork()
        except OSError:
            yield from items
            return
        if not child:
            _send(items, pipe.writer())
        try:
            yield from _receive(pipe.reader())
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _send(items: Iterator[Any], pipe: IO[bytes]) -> NoReturn:
    try:
        last: tuple[int, Any] = (_END, None)
        try:
            for item in items:
                pickle.dump((_ITEM, item), pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()
        except Exception as error:
            import traceback

            error.add_note(traceback.format_exc())  # pickling drops the traceback itself
            last = (_ERROR, error)
        pickle.dump(last, pipe)
        pipe.flush()
    finally:
        os._exit(0)  # the child must not run the parent's clean-up


def _receive(pipe: IO[bytes]) -> Iterator[Any]:
    while True:
        try:
            kind, value = pickle.load(pipe)
        except (EOFError, pickle.UnpicklingError):
            raise PemsdError("The process that read the input ended suddenly. Memory may have run out.") from None
        if kind == _END:
            return
        if kind == _ERROR:
            raise value
        yield value
