from __future__ import annotations

import argparse
import sys
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from dynasql.cli import options as flags
from dynasql.errors import DynaError, Place
from dynasql.training.options import METHODS, Options

if TYPE_CHECKING:
    from dynasql.chart.checked import Checked
    from dynasql.training.inputs import Data
    from dynasql.training.session import Job, Outcome

HELP = "fit a program's parameters to its examples"
EXAMPLES = """\
  dynasql train cky.rules --db corpus.duckdb --method em --iterations 10 --out trained.duckdb
  dynasql train cky.rules --grammar g.lt --sentences s.txt --add 0.1 --restarts 4 --out new.lt
  dynasql train bracketed.rules --grammar g.lt --brackets b.txt --held-out dev.txt --patience 2
  dynasql train crf.rules --db tagged.duckdb --method lbfgs --l2 1 --out trained.duckdb
"""
_CORPORA = ("brackets", "conllu", "lattices", "parallel", "sentences")
_NUMBERS: dict[str, list[tuple[str, type, str, str]]] = {
    "stopping": [
        ("--iterations", int, "N", "run N iterations (default: to convergence, at most 100)"),
        ("--min-gain", float, "SHARE", "stop at this relative gain (default: 1e-9)"),
        ("--patience", int, "N", "stop after N iterations with no held-out gain; keep the best"),
    ],
    "priors": [
        ("--add", float, "K", "add K to every count in a group"),
        ("--dirichlet", float, "ALPHA", "a symmetric Dirichlet prior on each group"),
        ("--l1", float, "C", "a penalty of C * |w| on each free weight"),
        ("--l2", float, "C", "a penalty of C * w^2 / 2 on each free weight"),
    ],
    "randomness, online EM and annealing": [
        ("--restarts", int, "N", "also train from N random starts, and keep the best"),
        ("--jitter", float, "SD", "noise on every start (default: none, and 1 for restarts)"),
        ("--seed", int, "N", "default: 0"),
        ("--minibatch", int, "N", "examples for each update of online-em (default: 100)"),
        ("--decay", float, "D", "update k has the step (k+2)^-D (default: 0.7)"),
        ("--temperature", float, "T", "at the start (default: 3 for annealed-em, else 1)"),
        ("--cooling", float, "C", "multiplies the temperature each iteration (default: 0.9)"),
    ],
}


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    flags.add_goal(parser)
    group = parser.add_argument_group("training")
    group.add_argument(
        "--method", choices=METHODS, default="em", metavar="NAME", help=", ".join(METHODS)
    )
    group.add_argument(
        "--learn",
        action="append",
        default=[],
        metavar="PATTERN[,GROUP]",
        help="parameters, such as 'emit(T,W), T', in place of the rule file's",
    )
    group.add_argument(
        "--held-out",
        action="extend",
        nargs="+",
        default=[],
        type=flags.input_path,
        metavar="FILE",
        help="other examples: a database, or text in the format of the training examples",
    )
    group.add_argument("--checkpoint", metavar="FILE", help="default: beside --out, until done")
    group.add_argument("--resume", action="store_true", help="go on from the checkpoint")
    group.add_argument("--plot", metavar="FILE", help="draw the history: .png, .svg or .pdf")
    for title, numbers in _NUMBERS.items():
        group = parser.add_argument_group(title)
        for flag, kind, metavar, help_ in numbers:
            group.add_argument(flag, type=kind, metavar=metavar, help=help_)
    flags.add_output(parser, "write the trained model: a .duckdb database, or a grammar")
    flags.add_evaluation(parser)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.formats.printing import write_rows
    from dynasql.training import plot, session

    chosen = _checked_options(options)
    if options.plot:
        plot.blank_figure(Path(options.plot))
    job = _job(options, chosen)
    outcome = session.run(job)
    if job.checkpoint and not options.checkpoint:
        job.checkpoint.unlink(missing_ok=True)
    if options.plot:
        plot.plot(outcome.rows, Path(options.plot))
    if not options.quiet:
        _summarise(job, outcome)
    if sys.stdout:
        rows = [list(row.values()) for row in outcome.rows]
        write_rows(sys.stdout, options.format or "table", list(outcome.rows[0]), rows)


def _checked_options(options: argparse.Namespace) -> Options:
    from dynasql.cli.inputs import input_files

    if options.search:
        raise flags.UsageError("training needs every item, so it cannot --search")
    if options.patience is not None and not options.held_out:
        raise flags.UsageError("--patience goes with --held-out")
    if options.resume and not (options.checkpoint or options.out):
        raise flags.UsageError("--resume needs --checkpoint or --out")
    if "" in (options.checkpoint, options.plot):
        raise flags.UsageError("the path after --checkpoint or --plot is empty")
    written = [Path(file) for file in (options.out, options.checkpoint, options.plot) if file]
    if len({path.resolve() for path in written}) < len(written):
        raise flags.UsageError("--out, --checkpoint and --plot must name different files")
    read = [Path(file) for file in (*input_files(options), *options.held_out)]
    for path in written:
        if path.is_file() and any(each.is_file() and path.samefile(each) for each in read):
            raise DynaError("this file is an input, and would be overwritten", Place(str(path)))
    try:
        return Options(**{field.name: getattr(options, field.name) for field in fields(Options)})
    except DynaError as error:
        raise flags.UsageError(": ".join(filter(None, [error.message, error.hint]))) from None


def _job(options: argparse.Namespace, chosen: Options) -> Job:
    from dynasql import formats
    from dynasql.chart.program import with_agenda
    from dynasql.cli.inputs import read_inputs, read_program
    from dynasql.formats.text import source_name
    from dynasql.syntax.source import read_facts
    from dynasql.training.inputs import Data
    from dynasql.training.priors import with_pseudocounts
    from dynasql.training.session import Job

    def without(**flags_: object) -> argparse.Namespace:
        return argparse.Namespace(**{**vars(options), **flags_})

    # The added facts and the grammar are read here, as --out needs them apart from the rest.
    encoding, checked = options.encoding, read_program(without(facts=[], fact=[]))
    texts = [(formats.read_text(file, encoding), source_name(file)) for file in options.facts]
    texts += [(text, "--fact") for text in options.fact]
    facts = [fact for text, name in texts for fact in read_facts(text, name)]
    checked = with_pseudocounts(checked).with_facts(facts)
    tables = dict(read_inputs(without(grammar=None), checked))
    grammar = formats.read_grammar(options.grammar, encoding) if options.grammar else None
    if grammar:
        for name, table in formats.grammar_tables(grammar, checked.semiring.unit_weight).items():
            if tables.setdefault(name, table) is not table:
                raise DynaError(f"{name} is given twice", hint="a relation has one source")
    checkpoint = options.checkpoint or (options.out and f"{options.out}.checkpoint")
    return Job(
        checked,
        Data(options.db, tables, facts),
        chosen,
        with_agenda(checked, flags.settings(options)),
        options.learn,
        options.goal,
        _held_out(options, checked) if options.held_out else None,
        Path(checkpoint) if checkpoint else None,
        options.resume,
        Path(options.out) if options.out else None,
        grammar,
    )


def _held_out(options: argparse.Namespace, checked: Checked) -> Data:
    """Text is read as the training text is."""
    from dynasql.cli.inputs import read_tables
    from dynasql.engine.files import is_database
    from dynasql.formats.kinds import FileName
    from dynasql.training.inputs import Data

    files = [FileName(file) for file in options.held_out]
    kind = next((kind for kind in _CORPORA if getattr(options, kind)), "sentences")
    if len(files) > 1 + (kind == "parallel"):
        raise flags.UsageError("--held-out takes one file, or two of parallel text")
    if is_database(Path(files[0])):
        return Data(files[0], {})
    given = options.parallel[0] if kind == "parallel" else getattr(options, kind)
    files[0].read_as = getattr(given, "read_as", None)
    parser = argparse.ArgumentParser()
    flags.add_program(parser, is_optional=True)
    alone = parser.parse_args([])
    alone.encoding, alone.labelled = options.encoding, options.labelled and kind == "brackets"
    setattr(alone, kind, files if kind == "parallel" else files[0])
    return Data(None, read_tables(alone, checked.semiring, checked.places))


def _summarise(job: Job, outcome: Outcome) -> None:
    from dynasql.engine.files import is_database
    from dynasql.training.loop import NO_BETTER
    from dynasql.training.method import CONVERGED

    row = outcome.rows[outcome.kept]
    run = f" of restart {row['restart']}" if "restart" in row else ""
    fate = f"are in {job.out}" if job.out else "were not saved, as there is no --out"
    # Any other reason for stopping has had its warning.
    why = f"{outcome.stop}; " if outcome.stop in (CONVERGED, NO_BETTER) else ""
    print(f"{why}the weights of iteration {row['iteration']}{run} {fate}", file=sys.stderr)
    if job.out and job.data.facts and is_database(job.out):
        print("it holds the facts of --facts and --fact too: run it without them", file=sys.stderr)
