"""The flags that several commands share."""

from __future__ import annotations

import argparse
import math
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from dynasql import file_access
from dynasql.engine.settings import OPTIMISATIONS, Settings
from dynasql.formats.bundled import find_sample
from dynasql.formats.format_names import FORMATS as INPUT_FORMATS
from dynasql.formats.format_names import FileName
from dynasql.inference.gradients.criteria import CRITERIA
from dynasql.syntax.names import AGENDAS

FORMATS = ("table", "csv", "tsv", "jsonl")
_INPUTS = [
    ("--grammar", "FILE", "a context-free grammar: .lt, NLTK, Berkeley, BUBS or arrowless"),
    ("--treebank", "PATH", "a file or folder of Penn trees, to estimate a grammar from"),
    ("--sentences", "FILE", "text with one sentence per line, Penn trees, or a SELECT on --db"),
    ("--brackets", "FILE", "bracketed sentences"),
    ("--conllu", "FILE", "tagged or parsed sentences, in CoNLL-U or another CoNLL layout"),
    ("--lattices", "FILE", "word lattices, in PLF, HTK SLF or Kaldi's text"),
    ("--arpa", "FILE", "an n-gram language model, in ARPA text"),
    ("--graph", "FILE", "an edge list (text or .xlsx), an adjacency list or a DIMACS graph"),
    ("--fst", "[NAME=]FILE", "a transducer in AT&T text; its tables get the prefix NAME_"),
    ("--facts", "PATH", "a folder of .facts files, or (except with load) facts in rule syntax"),
]


class UsageError(Exception):
    """The flags do not go together."""


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and 0 < int(text) < 2**62):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 1 or more")
    return int(text)


def whole(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) < 19):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)


def amount(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
    return value


def _path(text: str) -> str:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return text


def input_path(text: str) -> str:
    return find_sample(_path(text))


def _named_file(text: str) -> tuple[str, str]:
    name, _, file = text.partition("=")
    if not name or not file:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=FILE, such as edge=roads.csv")
    return name, find_sample(file)


def _optimisations(text: str) -> list[str]:
    names = list(OPTIMISATIONS) if text == "all" else text.split(",")
    for name in names:
        if name not in OPTIMISATIONS:
            raise argparse.ArgumentTypeError(
                f"{name!r} is not an optimisation; choose from all, {', '.join(OPTIMISATIONS)}"
            )
    return names


class Once(argparse.Action):
    """A second file would silently replace the first."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        if not values:
            parser.error(f"the path after {option_string} is empty")
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{option_string} can be given only once")
        setattr(namespace, self.dest, values)


class InputAction(argparse.Action):
    """A file, which the flags that follow may describe."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        named = re.fullmatch(r"(\w+)=(.*)", str(values)) if self.dest == "fst" else None
        file = FileName(find_sample(named[2] if named else str(values)))
        if not file:
            parser.error(f"the path after {option_string} is empty")
        namespace.inputs = [*namespace.inputs, (self.dest, file)]
        if self.dest == "fst":
            namespace.fst = [*namespace.fst, (named[1] if named else "", file)]
        elif self.dest == "facts":
            dest = "fact_folders" if Path(file).is_dir() else "facts"
            setattr(namespace, dest, [*getattr(namespace, dest), file])
        elif getattr(namespace, self.dest) is not None:
            parser.error(f"{option_string} can be given only once")
        else:
            setattr(namespace, self.dest, file)


class _Sides(argparse.Action):
    """The files of parallel text, which a `--read-as` after them describes together."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: Any,
        option_string: str | None = None,
    ) -> None:
        namespace.parallel = [*namespace.parallel, *map(FileName, values)]
        namespace.inputs = [*namespace.inputs, (self.dest, namespace.parallel[0])]


class AboutInput(argparse.Action):
    """`--read-as` and `--symbols` describe the file before them."""

    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        kind, file = namespace.inputs[-1] if namespace.inputs else (None, None)
        wanted = [k for k, names in INPUT_FORMATS.items() if values in names] or ["fst", "lattices"]
        if file is None or kind not in wanted:
            flags = " or ".join(f"--{each} FILE" for each in wanted)
            parser.error(f"this {option_string} must follow {flags}")
        setattr(file, self.dest, values)


def add_program(parser: argparse.ArgumentParser, is_optional: bool = False) -> None:
    parser.add_argument(
        "rules",
        nargs="?" if is_optional else None,
        type=_path,
        metavar="RULES",
        help="a rule file, or a bundled program such as cky.rules",
    )
    add_semiring(parser, "overrides the rule file's semiring")
    group = add_files(parser)
    group.add_argument(
        "--db", action=Once, help="a DuckDB file with a table for each input relation"
    )
    group.add_argument(
        "--fact", action="append", default=[], help="a fact, such as 'source(1)'; repeatable"
    )
    group.add_argument(
        "--no-external-access",
        action="store_true",
        help="refuse an include, view or query that reads outside the folders of your input files",
    )


def add_semiring(parser: argparse.ArgumentParser, purpose: str) -> None:
    choices = "real, viterbi, boolean, tropical, count, maxmin, expectation"
    parser.add_argument("--semiring", metavar="NAME", help=f"{choices}; {purpose}")


def add_files(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    title = "inputs (- is standard input; text may be gzipped; samples/FILE is a bundled sample)"
    group = parser.add_argument_group(title)
    for flag, metavar, help_ in _INPUTS:
        group.add_argument(flag, action=InputAction, metavar=metavar, help=help_)
    parser.set_defaults(inputs=[], fst=[], facts=[], fact_folders=[])
    group.add_argument(
        "--parallel",
        action=_Sides,
        nargs="+",
        default=[],
        type=input_path,
        metavar="FILE",
        help="parallel text: two files, or one file with ||| or a tab between the sides",
    )
    group.add_argument(
        "--read-as",
        action=AboutInput,
        choices=[*dict.fromkeys(name for names in INPUT_FORMATS.values() for name in names)],
        metavar="FORMAT",
        help="the format of the preceding file (default: detected); one of %(choices)s",
    )
    group.add_argument(
        "--symbols",
        action=AboutInput,
        nargs="+",
        type=input_path,
        metavar="FILE",
        help="the input and output symbol tables of the preceding --fst, or Kaldi's words.txt",
    )
    group.add_argument(
        "--markov",
        type=whole,
        metavar="N",
        help="remember N siblings when binarising a treebank's rules (default: 1)",
    )
    group.add_argument(
        "--rare",
        type=whole,
        metavar="N",
        help="replace treebank words seen at most N times by their classes (default: 1)",
    )
    group.add_argument(
        "--split", type=count, metavar="N", help="give each treebank label N latent substates"
    )
    group.add_argument(
        "--undirected", action="store_true", help="add the reverse of each edge of --graph"
    )
    group.add_argument("--labelled", action="store_true", help="read --brackets as Penn trees")
    group.add_argument(
        "--table",
        action="append",
        default=[],
        type=_named_file,
        metavar="NAME=FILE",
        help="a relation's facts, from CSV, TSV, .xlsx, JSON Lines, Parquet or a SELECT on --db",
    )
    group.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether CSV, TSV and .xlsx files have a header row (default: detected)",
    )
    group.add_argument("--encoding", help="the encoding of text files (default: UTF-8, -16 or -32)")
    return group


def add_query(
    parser: argparse.ArgumentParser, default: str = "the declared outputs, else goal"
) -> None:
    help_ = f"the items to show, such as 'constit(np,I,K)' (default: {default})"
    parser.add_argument("--query", action="append", default=[], metavar="PATTERN", help=help_)


def add_profile(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--profile", action="store_true", help="show the time and rows of each rule"
    )


def add_goal(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--goal", metavar="ITEM", help="the item to differentiate (default: goal)")


def add_objective(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--objective",
        choices=tuple(CRITERIA),
        default="log",
        help="log (default) totals ln(goal) over the examples; sum and loss total goal itself, "
        "and training minimises a loss",
    )


def add_output(parser: argparse.ArgumentParser, out: str = "") -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format",
        choices=FORMATS,
        help="the output format (default: from the name of --out, or else table)",
    )
    files = "write to a .csv, .tsv, .jsonl, .xlsx, .parquet or .duckdb file"
    group.add_argument("--out", action=Once, metavar="PATH", help=out or files)
    group.add_argument(
        "--escape-formulas",
        action="store_true",
        help="in CSV and TSV, put ' before text that a spreadsheet would run as a formula",
    )


def add_evaluation(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("evaluation order and early stopping")
    group.add_argument("--agenda", choices=AGENDAS, help="the order in which updates are processed")
    group.add_argument(
        "--search",
        action="store_true",
        help="stop as soon as the goal's value is final, as in uniform-cost search or A*",
    )
    group.add_argument(
        "--tolerance",
        type=amount,
        metavar="SHARE",
        help="stop a loop when no value's relative change exceeds this fraction",
    )
    group.add_argument("--max-rounds", type=count, metavar="N", help="stop a loop after N rounds")
    group.add_argument(
        "--time-limit",
        type=amount,
        metavar="SECONDS",
        help="stop all loops after this time; the result is then approximate",
    )
    group.add_argument(
        "--max-depth",
        type=count,
        metavar="N",
        help="fail if computed arguments are still growing after N rounds",
    )
    group.add_argument(
        "--max-items",
        type=count,
        metavar="N",
        help="fail if growing arguments produce more than N items",
    )
    group.add_argument(
        "--disable",
        action="extend",
        default=[],
        type=_optimisations,
        metavar="NAMES",
        help=f"optimisations to switch off: all, or some of {', '.join(OPTIMISATIONS)}",
    )
    group.add_argument(
        "--batch-size",
        type=count,
        metavar="N",
        help="evaluate N examples together (default: chosen from their size)",
    )


def add_resources(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("resources")
    group.add_argument(
        "--threads", type=count, metavar="N", help="the number of threads (default: one per core)"
    )
    group.add_argument(
        "--memory-limit",
        metavar="SIZE",
        help="a limit such as 4GB, beyond which DuckDB spills to disk",
    )
    group.add_argument(
        "--quiet",
        "-q",
        action="store_true",
        help="hide progress and warnings, except the warning that a result is approximate",
    )


def input_files(options: argparse.Namespace) -> list[str]:
    """Those that give the program and its facts, apart from the database."""
    files = [getattr(options, "rules", None), *(file for _, file in getattr(options, "table", ()))]
    files += getattr(options, "parallel", ())[1:]
    files += [each for _, file in getattr(options, "inputs", ()) for each in (file, *file.symbols)]
    if files.count("-") > 1:
        raise UsageError("only one input can be standard input")
    return [file for file in files if file is not None]


def note_named_files(options: argparse.Namespace) -> None:
    held_out = getattr(options, "held_out", None) or []
    file_access.note_named(input_files(options))
    file_access.note_named([held_out] if isinstance(held_out, str) else held_out)
    file_access.note_named(filter(None, [getattr(options, "db", None)]), by_table=True)


def settings(options: argparse.Namespace) -> Settings:
    given = {f.name: getattr(options, f.name) for f in fields(Settings) if hasattr(options, f.name)}
    return Settings(**given, progress=not options.quiet)
