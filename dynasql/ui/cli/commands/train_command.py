from __future__ import annotations

import argparse
import sys
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

from dynasql.errors import DynaError
from dynasql.formats.format_names import CORPORA, FileName
from dynasql.training.training_options import METHODS, TrainingOptions
from dynasql.ui.cli import job_flags
from dynasql.ui.cli import options as flags

if TYPE_CHECKING:
    from dynasql.corpus.job_inputs import Inputs
    from dynasql.training.session import Training, TrainingOutcome

HELP = "fit a program's parameters to its examples"
EXAMPLES = """\
  dynasql train cky.rules --db corpus.duckdb --method em --iterations 10 --out trained.duckdb
  dynasql train cky.rules --grammar g.lt --sentences s.txt --add 0.1 --restarts 4 --out new.lt
  dynasql train bracketed.rules --grammar g.lt --brackets b.txt --held-out dev.txt --patience 2
  dynasql train crf.rules --db tagged.duckdb --method lbfgs --l2 1 --out trained.duckdb
  dynasql train network.rules --db points.duckdb --objective loss --jitter 1 --out trained.duckdb
"""
_NUMBERS: dict[str, list[tuple[str, type, str, str]]] = {
    "stopping": [
        ("--iterations", int, "N", "run N iterations (default: to convergence, at most 100)"),
        (
            "--min-gain",
            float,
            "SHARE",
            "stop when the objective's relative gain falls to this fraction (default: 1e-9)",
        ),
        ("--patience", int, "N", "stop after N iterations with no held-out gain; keep the best"),
    ],
    "priors": [
        ("--add", float, "K", "smooth by adding K to every count in a group"),
        ("--dirichlet", float, "ALPHA", "a symmetric Dirichlet prior on each group"),
        ("--l1", float, "C", "a penalty of C * |w| on each free weight"),
        ("--l2", float, "C", "a penalty of C * w^2 / 2 on each free weight"),
    ],
    "randomness, minibatches and annealing": [
        ("--restarts", int, "N", "also train from N random starts, and keep the best"),
        (
            "--jitter",
            float,
            "SD",
            "the standard deviation of noise on the initial weights (default: 0; 1 in restarts)",
        ),
        ("--seed", int, "N", "the random seed (default: 0)"),
        ("--minibatch", int, "N", "examples per update of online-em or adam (default: 100)"),
        ("--learning-rate", float, "R", "the step size of adam (default: 0.01)"),
        ("--decay", float, "D", "online-em's step size at update k is (k+2)^-D (default: 0.7)"),
        (
            "--temperature",
            float,
            "T",
            "the initial temperature (default: 3 for annealed-em, else 1)",
        ),
        ("--cooling", float, "C", "multiply the temperature by C each iteration (default: 0.9)"),
    ],
}


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_program(parser)
    flags.add_goal(parser)
    flags.add_objective(parser)
    group = parser.add_argument_group("training")
    group.add_argument(
        "--method",
        choices=METHODS,
        metavar="NAME",
        help=f"{', '.join(METHODS)} (default: em, or lbfgs for a sum or a loss)",
    )
    group.add_argument(
        "--learn",
        action="append",
        default=[],
        metavar="PATTERN[,GROUP]",
        help="the parameters to train, such as 'emit(T,W), T'; overrides the rule file",
    )
    group.add_argument(
        "--held-out",
        action="extend",
        nargs="+",
        default=[],
        type=flags.input_path,
        metavar="FILE",
        help="held-out examples: a database, or text in the format of the training examples",
    )
    group.add_argument(
        "--checkpoint",
        metavar="FILE",
        help="save progress here (default: a file beside --out, removed when training ends)",
    )
    group.add_argument("--resume", action="store_true", help="continue from the checkpoint")
    group.add_argument(
        "--plot", metavar="FILE", help="plot the training history in a .png, .svg or .pdf file"
    )
    for title, numbers in _NUMBERS.items():
        group = parser.add_argument_group(title)
        for flag, kind, metavar, help_ in numbers:
            group.add_argument(flag, type=kind, metavar=metavar, help=help_)
    flags.add_output(parser, "write the trained model: a .duckdb database, or a grammar")
    flags.add_evaluation(parser)
    flags.add_resources(parser)
    job_flags.add_job(parser, with_results=False)


def run(options: argparse.Namespace) -> int:
    from dynasql.corpus.output.summary import warn_of_failures
    from dynasql.formats.tables.printing import write_rows
    from dynasql.training import plot, session

    chosen = _checked_options(options)
    if options.plot:
        plot.blank_figure(Path(options.plot))
    training = _training(options, chosen)
    outcome = session.run(training)
    if training.checkpoint and not options.checkpoint:
        training.checkpoint.unlink(missing_ok=True)
    if options.plot:
        plot.plot(outcome.rows, Path(options.plot))
    if not options.quiet:
        _summarise(training, outcome)
    if sys.stdout:
        rows = [list(row.values()) for row in outcome.rows]
        write_rows(sys.stdout, options.format or "table", list(outcome.rows[0]), rows)
    if not outcome.summary:
        return 0
    warn_of_failures(outcome.summary, options.summary or "--summary FILE")
    return job_flags.conclude(options, outcome.summary, is_told=False)


def _checked_options(options: argparse.Namespace) -> TrainingOptions:
    if options.search:
        raise flags.UsageError("training needs every item, so --search cannot be used")
    if options.patience is not None and not options.held_out:
        raise flags.UsageError("--patience goes with --held-out")
    if options.resume and not (options.checkpoint or options.out):
        raise flags.UsageError("--resume needs --checkpoint or --out")
    if "" in (options.checkpoint, options.plot):
        raise flags.UsageError("the path after --checkpoint or --plot is empty")
    written = [Path(file) for file in (options.out, options.checkpoint, options.plot) if file]
    if len({path.resolve() for path in written}) < len(written):
        raise flags.UsageError("--out, --checkpoint and --plot must name different files")
    job_flags.check_summary(options, map(str, written))
    try:
        return TrainingOptions(
            **{field.name: getattr(options, field.name) for field in fields(TrainingOptions)}
        )
    except DynaError as error:
        raise flags.UsageError(": ".join(filter(None, [error.message, error.hint]))) from None


def _training(options: argparse.Namespace, chosen: TrainingOptions) -> Training:
    from dynasql.corpus.job_inputs import Inputs
    from dynasql.inference.checked import with_agenda
    from dynasql.training.priors import with_pseudocounts
    from dynasql.training.session import Training
    from dynasql.ui.cli.input_flags import read_added_facts, read_grammar, read_inputs, read_rules

    rules, facts = read_rules(options), read_added_facts(options)
    checked, grammar = with_pseudocounts(rules).with_facts(facts), read_grammar(options)
    if is_job := job_flags.is_asked_for(options) or job_flags.is_large(options, checked):
        data = job_flags.read_streams(options, checked, grammar)
    else:
        data = Inputs(options.db, read_inputs(options, checked, grammar))
    checkpoint = options.checkpoint or (options.out and f"{options.out}.checkpoint")
    return Training(
        checked,
        data,
        chosen,
        with_agenda(checked, flags.settings(options)),
        options.learn,
        options.goal,
        _held_out(options) if options.held_out else None,
        Path(checkpoint) if checkpoint else None,
        options.resume,
        Path(options.out) if options.out else None,
        grammar,
        facts,
        job_flags.job_options(options) if is_job else None,
    )


def _held_out(options: argparse.Namespace) -> Inputs:
    """Text is read as the training text is."""
    from dynasql.corpus.job_inputs import Inputs
    from dynasql.storage.database_files import is_database
    from dynasql.ui.cli.input_flags import text_of
    from dynasql.ui.cli.query_flags import as_file, is_query

    if len(options.held_out) == 1 and is_query(options.held_out[0]):
        query = FileName(options.held_out[0])
        query.read_as = "tokens" if getattr(options.sentences, "read_as", "") == "tokens" else None
        rows = as_file(options, query, "the query for --held-out")
        return Inputs(None, {}, [text_of(options, "sentences", [rows])])
    files = [FileName(file) for file in options.held_out]
    kind = next((kind for kind in CORPORA if getattr(options, kind)), "sentences")
    if len(files) > 1 + (kind == "parallel"):
        raise flags.UsageError("--held-out takes one file, or two of parallel text")
    if is_database(Path(files[0])):
        return Inputs(files[0], {})
    given = options.parallel[0] if kind == "parallel" else getattr(options, kind)
    files[0].read_as = getattr(given, "read_as", None)
    files[0].symbols = getattr(given, "symbols", ())
    return Inputs(None, {}, [text_of(options, kind, files)])


def _summarise(training: Training, outcome: TrainingOutcome) -> None:
    from dynasql.storage.database_files import is_database
    from dynasql.training.method import CONVERGED
    from dynasql.training.training_loop import no_better

    row = outcome.rows[outcome.kept]
    run = f" of restart {row['restart']}" if "restart" in row else ""
    fate = f"are in {training.out}" if training.out else "were not saved, as there is no --out"
    # Any other reason for stopping has had its warning.
    why = f"{outcome.stop}; " if outcome.stop in (CONVERGED, no_better(outcome.criterion)) else ""
    print(f"{why}the weights of iteration {row['iteration']}{run} {fate}", file=sys.stderr)
    if training.out and training.facts and is_database(training.out):
        print(
            "the database also holds the facts of --facts and --fact,"
            " so omit those flags when using it",
            file=sys.stderr,
        )
