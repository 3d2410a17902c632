"""Read, run, print, and carry on whatever went wrong."""

from __future__ import annotations

import io
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dynasql.errors import DynaError
from dynasql.syntax.full_stops import statement_spans
from dynasql.ui.repl.prompt_commands import Commands, Show, is_complete, split
from dynasql.ui.repl.prompt_state import PromptState
from dynasql.version import __version__


def converse(workspace: PromptState, show: Show) -> int:
    """The exit status. A script in a pipe has failed if any of its entries did."""
    is_typed = sys.stdin.isatty() and sys.stdout.isatty()
    read: Callable[[], str] = _read_piped
    if is_typed:
        from dynasql.ui.repl.terminal import reader

        read = reader(lambda: workspace.checked.relations)
        print(f"dynasql {__version__}. Type rules, or `help`. Ctrl-D ends.")
    elif isinstance(sys.stdin, io.TextIOWrapper):
        sys.stdin.reconfigure(encoding="utf-8-sig", errors="surrogateescape")
    commands, has_failed, was_stopped = Commands(workspace, show), False, False
    with _noting_kills() as killed:
        while True:
            text = None
            try:
                # Done here, where a second Ctrl-C is caught too.
                if was_stopped:
                    workspace.forget_chart()
                    print("interrupted", file=sys.stderr)
                    was_stopped = False
                text = read()
                if not commands.run(_valid(text)):
                    break
                sys.stdout.flush()
                continue
            except EOFError:
                break
            except KeyboardInterrupt as interrupt:
                for note in getattr(interrupt, "__notes__", ()):
                    print(note, file=sys.stderr)
                if killed.is_set():
                    raise
                if text is None:
                    continue
                was_stopped = True
            except DynaError as error:
                for paragraph in error.paragraphs():
                    print(f"error: {paragraph}", file=sys.stderr)
            except Exception as error:
                # With no input or no output, there is no way to go on.
                if text is None or isinstance(error, BrokenPipeError):
                    raise
                workspace.forget_chart()
                print(f"error: {type(error).__name__}: {error}", file=sys.stderr)
            has_failed = True
    return int(has_failed and not is_typed)


def _valid(text: str) -> str:
    try:
        text.encode()
    except UnicodeError:
        raise DynaError(f"this entry is not UTF-8: {text.strip()[:60]!a}") from None
    return text


def _read_piped() -> str:
    text = ""
    while line := sys.stdin.readline():
        text += line
        if not is_complete(text.rstrip("\r\n")):
            continue
        if split(text)[0] != "add" or any(statement_spans(text)):
            break
        text = ""
    if not text:
        raise EOFError
    return text


@contextmanager
def _noting_kills() -> Iterator[threading.Event]:
    """Being killed arrives as Ctrl-C does, but must end the loop."""
    killed = threading.Event()

    def note(*_: object) -> None:
        killed.set()
        raise KeyboardInterrupt

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [n for n in numbers if signal.getsignal(n) is signal.default_int_handler]
    for number in numbers:
        signal.signal(number, note)
    try:
        yield killed
    finally:
        for number in numbers:
            signal.signal(number, signal.default_int_handler)
