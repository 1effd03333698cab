"""The command line: arguments, printing and exit statuses, and nothing else."""

import atexit
import gc
import io
import signal
import sys
from typing import NoReturn

from thiele.cli.allocator import keep_freed_memory
from thiele.errors import InputError, RunError, printable

FAILED, BAD_INPUT, REJECTED_ROWS, DIFFERENT = 1, 2, 3, 4


class _Stopped(BaseException):
    """Ctrl-C or a scheduler's signal. Typer would swallow a KeyboardInterrupt, and its notes with it."""


def _stop(*_: object) -> NoReturn:
    raise _Stopped


def main() -> None:
    # Imports and programs make many objects that live to the end. Searching them took a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    keep_freed_memory()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _stop)
        from thiele.cli.commands import app

        # Patterns are ours to expand: a quoted one must stay one argument on Windows too.
        app(prog_name="thiele", windows_expand_args=False)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(BAD_INPUT)
    except _Stopped as error:
        _fail("Stopped.", error)
    except MemoryError as error:
        _fail("Stopped: there is not enough memory.", error)
    except RunError as error:
        _fail(f"Stopped: {error}.", error)
    except OSError as error:
        _fail(f"Stopped: {error.strerror or error}.", error)


def _fail(message: str, error: BaseException) -> NoReturn:
    print(*map(printable, [message, *getattr(error, "__notes__", [])]), sep="\n", file=sys.stderr)
    sys.exit(FAILED)
