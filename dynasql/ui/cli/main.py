"""Reading the command line, and reporting how a command ended."""

from __future__ import annotations

import argparse
import gc
import io
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, NoReturn

from dynasql.errors import CaveatWarning, DynaError, DynaWarning
from dynasql.file_access import FileAccess
from dynasql.ui.cli.options import UsageError, note_named_files
from dynasql.version import __version__

_COMMANDS = (
    "run",
    "load",
    "rules",
    "compile",
    "best",
    "sample",
    "entropy",
    "why",
    "view",
    "outside",
    "train",
    "score",
    "fragments",
    "merge",
    "check",
    "repl",
)
_EXAMPLES = """\
  dynasql run cky.rules --grammar grammar.lt --sentences sentences.txt
  dynasql load corpus.duckdb --grammar grammar.lt --sentences sentences.txt
  dynasql run cky.rules --db corpus.duckdb --semiring viterbi

`dynasql COMMAND --help` describes each command. Exit status: 0 success, 1 bad input or
no convergence, 2 wrong command line, 3 finished but some examples failed, 130 interrupted.
"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Without the usage, which would bury the message."""
        self.exit(2, f"error: {message}\n  hint: see `{self.prog} --help`\n")


def _parser(names: Sequence[str] = _COMMANDS) -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        # An abbreviation would stop working when a later version adds a flag.
        "allow_abbrev": False,
    }
    parser = _Parser(
        prog="dynasql",
        description="Dynamic programs, written as a few rules of Dyna and run as SQL on DuckDB.",
        epilog=f"examples:\n{_EXAMPLES}",
        **style,
    )
    parser.add_argument("--version", action="version", version=f"dynasql {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in names:
        module = import_module(f"dynasql.ui.cli.commands.{name}_command")
        description, epilog = (
            f"{module.HELP[0].upper()}{module.HELP[1:]}.",
            f"examples:\n{module.EXAMPLES}",
        )
        command = commands.add_parser(
            name, help=module.HELP, description=description, epilog=epilog, **style
        )
        module.add_options(command)
        command.set_defaults(command=module.run, parser=command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    for stream, errors in ((sys.stdout, "surrogateescape"), (sys.stderr, "backslashreplace")):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors=errors)
    # Start-up makes many objects and little garbage.
    gc.set_threshold(50_000)
    access = FileAccess()
    try:
        with access.entered():
            return _dispatch(list(sys.argv[1:] if argv is None else argv), access)
    except SystemExit as exit_:
        return int(exit_.code or 0)
    except KeyboardInterrupt:
        written = f", after writing {', '.join(access.written)}" if access.written else ""
        print(f"interrupted{written}", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has had enough. Python would complain when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except DynaError as error:
        for paragraph in error.paragraphs():
            print(f"error: {paragraph}", file=sys.stderr)
    except OSError as error:
        print(f"error: {error.filename or 'output'}: {error.strerror or error}", file=sys.stderr)
    except MemoryError:
        print("error: out of memory", file=sys.stderr)
    finally:
        if argv is None:
            # The process is about to end, and need not search its modules for garbage first.
            gc.freeze()
    return 1


def _dispatch(argv: list[str], access: FileAccess) -> int:
    parser = _parser(argv[:1] if argv and argv[0] in _COMMANDS else _COMMANDS)
    if not argv:
        parser.print_help(sys.stderr)
        return 2
    options, unknown = parser.parse_known_args(argv)
    if unknown:
        options.parser.error(f"unrecognized arguments: {' '.join(unknown)}")

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, CaveatWarning) or not options.quiet:
            print(f"warning: {message}", file=sys.stderr)

    is_quiet = getattr(options, "quiet", False)
    logging.getLogger("dynasql").setLevel(logging.ERROR if is_quiet else logging.NOTSET)
    access.allows_external = not getattr(options, "no_external_access", False)
    with _interrupted_by_kill(), warnings.catch_warnings(), ExitStack() as options.cleanup:
        warnings.simplefilter("always", DynaWarning)
        warnings.showwarning = show
        try:
            note_named_files(options)
            status: int = options.command(options) or 0
        except UsageError as error:
            options.parser.error(str(error))
    if sys.stdout:
        sys.stdout.flush()
    return status


@contextmanager
def _interrupted_by_kill() -> Iterator[None]:
    """So that being killed, or losing the terminal, also removes temporary files."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    # One that is ignored, as under nohup, stays so.
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
