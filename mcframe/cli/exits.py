"""Errors and signals become messages and exit codes."""

import os
import signal
import sys
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from mcframe.cli.display import print_text
from mcframe.errors import McframeError


class _Terminated(KeyboardInterrupt):
    pass


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


@contextmanager
def exiting_cleanly(debug: bool) -> Iterator[None]:
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    except KeyboardInterrupt as interruption:
        print_text("interrupted", sys.stderr)
        # Not sys.exit, which would wait for the blocks still being computed.
        os._exit(143 if isinstance(interruption, _Terminated) else 130)
    except BrokenPipeError:
        raise  # Typer ends quietly on a closed pipe.
    except Exception as error:
        if debug:
            traceback.print_exc()
        if isinstance(error, McframeError):
            print_text(f"error: {error}", sys.stderr)
            sys.exit(error.exit_code)
        print_text(f"error: {type(error).__name__}: {error}\n  Add --debug to see the traceback.", sys.stderr)
        sys.exit(1)
