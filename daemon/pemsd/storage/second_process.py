"""Runs a generator in a forked process, so that making its items and using them take one core each.

Threads do not help much here, because both sides spend most of their time in Python.
"""

import os
import pickle
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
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


@contextmanager
def in_second_process(items: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """Gives the same items, and begins to make them at once.

    The generator's side effects may be lost, so it must yield all that the caller needs.
    """
    with ExitStack() as stack:
        if sys.platform == "linux" and _allowed and hasattr(os, "fork") and len(os.sched_getaffinity(0)) > 1:
            with suppress(OSError):  # a lack of memory or of processes only makes it slower
                items = _fork(items, stack)
        yield items


def _fork(items: Iterator[Item], stack: ExitStack) -> Iterator[Item]:
    pipe = stack.enter_context(SharedPipe())
    if not (child := os.fork()):
        _send(items, pipe)
    stack.callback(os.waitpid, child, 0)
    stack.callback(os.kill, child, signal.SIGKILL)
    return _receive(pipe.reader())


def _send(items: Iterator[Any], shared: SharedPipe) -> NoReturn:
    try:
        pipe = shared.writer()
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
