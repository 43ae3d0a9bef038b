"""Computing blocks in forked processes, which unlike threads do not wait for each other between NumPy calls."""

import ctypes
import gc
import math
import mmap
import os
import pickle
import signal
import sys
import threading
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import IO, TYPE_CHECKING, NoReturn, cast

from mcframe.config.plan import Plan
from mcframe.core.deferred import dump_for_this_machine
from mcframe.core.source import Piece
from mcframe.core.threads import keep_freed_memory
from mcframe.runner.block import Block
from mcframe.runner.interrupts import uninterrupted
from mcframe.runner.parts import try_block

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_SLOTS = 3  # For each worker: blocks that are being computed, waiting or being written.
_SMALL_BYTES = 8 << 20  # Fewer of larger blocks are kept waiting.
_SLOT_BYTES = 128 << 20  # Only what is used takes memory.
_M_TRIM_THRESHOLD, _KEPT_BYTES = -1, 256 << 20


def can_fork(plan: Plan) -> bool:
    """A fork is safe only without other threads, and without users' code in the stages."""
    has_fork = sys.platform == "linux" and hasattr(os, "fork")  # On macOS, system libraries do not survive one.
    return has_fork and threading.active_count() == 1 and not plan.inputs.runs_python


def in_processes(plan: Plan, pieces: Iterator[Piece], workers: int) -> Generator[Block, None, None]:
    """As core.threads.in_order, but a block's events last only until the next block is asked for."""
    keep_freed_memory()
    slots = _SLOTS * workers
    with ExitStack() as stack:
        pool: list[_Worker] = []
        # A limit on processes or memory leaves fewer workers. A signal must not unwind a new child's copy of the run.
        with uninterrupted(), suppress(OSError):
            shared = [memoryview(mmap.mmap(-1, _SLOT_BYTES)) for _ in range(slots)]
            while len(pool) < workers:
                pool.append(worker := _Worker(plan, shared))
                stack.callback(worker.stop)
        pending: deque[tuple[_Worker, Piece, int]] = deque()
        free, most_pending = list(range(slots)), workers + 1
        for piece in pieces:
            if not pool:
                yield try_block(plan, piece)
                continue
            # One that shares its core with the writer is slower, and would hold up the others if they took turns.
            worker, slot = min(pool, key=_Worker.backlog), free.pop()
            if not worker.ask(piece, slot):
                while pending:
                    yield _Worker.answer(*pending.popleft())
                free = list(range(slots))
                yield try_block(plan, piece)
                continue
            pending.append((worker, piece, slot))
            while len(pending) >= most_pending:
                free.append(pending[0][2])
                block = _Worker.answer(*pending.popleft())
                is_small = sum(values.nbytes for _, values in block.events.items()) < _SMALL_BYTES
                most_pending = slots if is_small else workers + 1
                yield block
        while pending:
            yield _Worker.answer(*pending.popleft())


def _descriptor_limit() -> int:
    """A number above every open file descriptor."""
    try:
        return max(map(int, os.listdir("/proc/self/fd"))) + 1
    except OSError:
        return os.sysconf("SC_OPEN_MAX")


class _Worker:
    def __init__(self, plan: Plan, shared: list[memoryview]) -> None:
        from multiprocessing import Pipe  # Here, so that a short run does not import it.

        self._plan = plan
        self._shared = shared
        self._unanswered: float = 0
        self._answers: deque[tuple[Block, bytes, list[slice]]] = deque()
        self._link, other_end = Pipe()
        with other_end, warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # It counts the idle threads of BLAS.
            self._pid = os.fork()
            if not self._pid:
                self._serve(other_end)

    def ask(self, piece: Piece, slot: int) -> bool:
        """The piece goes through the slot: a large one would block the pipe while the worker is busy."""
        slot_file = cast(IO[bytes], self._shared[slot].obj)
        slot_file.seek(0)
        try:
            dump_for_this_machine(piece, slot_file)
        except ValueError:  # It does not fit.
            return False
        self._unanswered += 1
        with suppress(OSError):
            self._link.send((slot_file.tell(), slot))
        return True

    def backlog(self) -> float:
        while 0 < self._unanswered < math.inf and self._link.poll():
            self._receive()
        return self._unanswered

    def _receive(self) -> None:
        try:
            self._answers.append(self._link.recv())
            self._unanswered -= 1
        except (OSError, EOFError):
            self._unanswered = math.inf

    def answer(self, piece: Piece, slot: int) -> Block:
        if not self._answers:
            self._receive()
        if not self._answers:
            # The worker failed or was killed. Here, an error comes with its traceback.
            return try_block(self._plan, piece)
        block, events, places = self._answers.popleft()
        shared = pickle.loads(events, buffers=[self._shared[slot][place] for place in places])
        return replace(block, events=shared)

    def stop(self) -> None:
        self._link.close()
        with suppress(OSError):
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)

    def _serve(self, link: "Connection") -> NoReturn:
        """Compute blocks until the parent closes the pipe or dies."""
        try:
            for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(number, signal.SIG_IGN)
            gc.freeze()
            with suppress(AttributeError):  # Otherwise glibc returns a large block's memory, and faults it in again.
                ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            # The output's lock must end with the parent.
            os.closerange(3, link.fileno())
            os.closerange(link.fileno() + 1, _descriptor_limit())
            while True:
                size, slot = link.recv()
                block = try_block(self._plan, pickle.loads(self._shared[slot][:size]))
                link.send((replace(block, events=self._plan.stored.empty()), *self._shared_events(block, slot)))
                del block
        finally:
            os._exit(0)

    def _shared_events(self, block: Block, slot: int) -> tuple[bytes, list[slice]]:
        places: list[slice] = []

        def stays_in_the_message(buffer: pickle.PickleBuffer) -> bool:
            start = -(-places[-1].stop // 64) * 64 if places else 0
            place = slice(start, start + buffer.raw().nbytes)
            if place.stop > _SLOT_BYTES:
                return True
            self._shared[slot][place] = buffer.raw()
            places.append(place)
            return False

        return pickle.dumps(block.events, 5, buffer_callback=stays_in_the_message), places
