from __future__ import annotations

import argparse
import math
import sys
import time
from contextlib import closing
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING

from dynasql.errors import DynaError, Place, Problem, counted, warn
from dynasql.formats.format_names import FORMATS
from dynasql.fragments.sampler_options import INITIALISATIONS, SamplerOptions
from dynasql.ui.cli import options as flags

if TYPE_CHECKING:
    from dynasql.fragments.chain import Chain, TraceRow
    from dynasql.fragments.observations import Data

HELP = "learn a fragment grammar or an adaptor grammar, from trees or strings"
EXAMPLES = """\
  dynasql fragments --treebank trees.mrg --sweeps 50 --fragments found.csv --export found.txt
  dynasql fragments --adaptor --grammar unigram.lt --sentences phonemes.txt --discount 0 \\
    --concentration 100 --sweeps 100 --seed 1 --format csv
"""
_PRIORS = [
    ("--discount", 0.5, "the Pitman-Yor discount; at 1, no fragment is stored"),
    ("--concentration", 1.0, "the Pitman-Yor concentration"),
    ("--pseudocount", 1.0, "the pseudocount of each rule"),
    ("--expand-pseudocount", 1.0, "the pseudocount of extending a fragment at a nonterminal"),
    ("--stop-pseudocount", 0.05, "the pseudocount of ending a fragment at a nonterminal"),
]
_FILES = {
    "fragments": "the stored fragments and their counts, as a table",
    "trace": "each sweep's score and acceptance rate, as a table",
    "draw": "the most used fragments as trees, in HTML",
    "export": "the approximating PCFG, as .lt, .cfg or .pcfg, or else one rule per line",
    "checkpoint": "the sampler's state, saved periodically and at the end",
}
_SECONDS_BETWEEN_SAVES = 30


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(inputs=[], fst=[], fact_folders=[], parallel=[], table=[])
    group = parser.add_argument_group("inputs (- is standard input; text may be gzipped)")
    for flag, help_ in (
        (
            "--grammar",
            "the base grammar, as `[weight [discount [concentration]]] parent --> children` "
            "(default: the rules of the treebank)",
        ),
        ("--treebank", "Penn trees to analyse: a file or a folder"),
        ("--sentences", "strings to analyse, one per line, with spaces between their symbols"),
    ):
        group.add_argument(flag, action=flags.InputAction, metavar="FILE", help=help_)
    formats = [*FORMATS["grammar"], *FORMATS["sentences"]]
    help_ = "the format of the preceding file (default: detected); one of %(choices)s"
    group.add_argument(
        "--read-as", action=flags.AboutInput, choices=formats, metavar="FORMAT", help=help_
    )
    group.add_argument(
        "--held-out",
        action=flags.Once,
        type=flags.input_path,
        metavar="FILE",
        help="held-out trees or strings, to score at the end",
    )
    group.add_argument(
        "--rare",
        type=flags.whole,
        metavar="N",
        help="replace treebank words seen at most N times by their classes (default: 0)",
    )
    group.add_argument("--encoding", help="the encoding of text files (default: UTF-8, -16 or -32)")

    group = parser.add_argument_group("the model (values in the grammar file take precedence)")
    group.add_argument(
        "--adaptor",
        action="store_true",
        help="learn an adaptor grammar, which stores only complete subtrees",
    )
    group.add_argument(
        "--adapted",
        action="append",
        metavar="CATEGORY",
        help="a category that stores fragments; repeatable (default: all)",
    )
    group.add_argument(
        "--start",
        action="append",
        default=[],
        metavar="CATEGORY",
        help="a start symbol; repeatable (default: the first parent)",
    )
    for flag, default, help_ in _PRIORS:
        group.add_argument(
            flag, type=float, default=default, metavar="X", help=f"{help_} (default: {default:g})"
        )

    group = parser.add_argument_group("sampling")
    group.add_argument(
        "--sweeps",
        type=flags.whole,
        default=100,
        metavar="N",
        help="the total number of sweeps (default: 100)",
    )
    group.add_argument(
        "--seed", type=int, default=0, metavar="N", help="the random seed (default: 0)"
    )
    group.add_argument(
        "--block-size",
        type=flags.count,
        metavar="N",
        help="draw proposals for N examples at once (default: half the examples)",
    )
    group.add_argument(
        "--no-shuffle", dest="shuffle", action="store_false", help="keep the examples in order"
    )
    group.add_argument(
        "--initialise",
        choices=INITIALISATIONS,
        default="batch",
        help="start from random analyses (batch, the default) or from single rules (shallow)",
    )
    group.add_argument(
        "--temperature",
        type=float,
        default=1.0,
        metavar="T",
        help="the temperature of the first sweep (default: 1)",
    )
    group.add_argument(
        "--cooling",
        type=float,
        default=0.9,
        metavar="C",
        help="multiply the temperature by C each sweep, down to 1 (default: 0.9)",
    )
    group.add_argument(
        "--resample", action="store_true", help="also learn each discount and concentration"
    )
    group.add_argument("--resume", action="store_true", help="continue from the checkpoint")

    flags.add_output(parser)
    group = parser.add_argument_group("other files to write")
    for name, help_ in _FILES.items():
        group.add_argument(f"--{name}", action=flags.Once, metavar="FILE", help=help_)
    flags.add_resources(parser)


def run(options: argparse.Namespace) -> None:
    from dynasql.ui.cli.fragment_files import Outputs, read_data

    chosen = _checked_options(options)
    outputs = Outputs(options, list(_FILES))
    data = read_data(options, options.treebank or options.sentences)
    held_out = read_data(options, options.held_out) if options.held_out else None
    chain = _new_chain(options, data)
    outputs.check_export(chain)
    if options.checkpoint:
        chain = _from_checkpoint(options, chain, data, chosen)
    _sample(options, chain, data, chosen)
    if held_out:
        _score(options, chain, held_out)
    outputs.write(chain)


def _checked_options(options: argparse.Namespace) -> SamplerOptions:
    if bool(options.treebank) == bool(options.sentences):
        raise flags.UsageError("give either --treebank or --sentences")
    if options.sentences and not options.grammar:
        raise flags.UsageError("--sentences needs a --grammar")
    if options.rare is not None and options.grammar:
        raise flags.UsageError(
            "--rare applies to a grammar read off a --treebank, so it cannot be used with --grammar"
        )
    if options.resume and not options.checkpoint:
        raise flags.UsageError("--resume needs --checkpoint")
    try:
        return SamplerOptions(
            **{field.name: getattr(options, field.name) for field in fields(SamplerOptions)}
        )
    except DynaError as error:
        raise flags.UsageError(error.message) from None


def _new_chain(options: argparse.Namespace, data: Data) -> Chain:
    from dynasql.fragments.base import build
    from dynasql.fragments.base_sources import read_rules
    from dynasql.fragments.chain import Chain
    from dynasql.fragments.observations import rules_of

    if options.grammar:
        rules = read_rules(options.grammar, options.encoding)
    else:
        rules = rules_of(data, options.rare or 0)
    numbers = options.pseudocount, options.discount, options.concentration
    marks = None if options.adaptor else (options.expand_pseudocount, options.stop_pseudocount)
    return Chain(*build(rules, options.start, options.adapted, numbers, marks))


def _from_checkpoint(
    options: argparse.Namespace, new: Chain, data: Data, chosen: SamplerOptions
) -> Chain:
    from dynasql.fragments.stored import load

    path, place = Path(options.checkpoint), Place(options.checkpoint)
    if not path.exists():
        if options.resume:
            warn(Problem("there is no checkpoint, so sampling starts afresh", place))
        return new
    saved = load(path)
    if not options.resume:
        hint = "go on with --resume, or delete it to start again"
        raise DynaError("this checkpoint holds an earlier run", place, hint)
    before = asdict(saved.options)
    changed = [
        name.replace("_", " ") for name, now in asdict(chosen).items() if now != before[name]
    ]
    changed += ["the grammar or its priors"] * (saved.origin != new.origin)
    changed += ["the data"] * (saved.corpus.fingerprint != data.fingerprint)
    if changed:
        message = f"cannot resume, as these have changed: {', '.join(changed)}"
        raise DynaError(message, place, "undo the change, or delete it to start again")
    if (done := len(saved.trace) - 1) > options.sweeps:
        raise DynaError(f"this checkpoint is already at sweep {done}", place, "raise --sweeps")
    return saved


def _described(row: TraceRow) -> str:
    parts = [f"log score {row.log_score:,.2f}", counted(row.fragments, "fragment")]
    parts += [f"{row.acceptance:.1%} accepted"] * (row.sweep > 0)
    parts += [f"temperature {row.temperature:.3g}"] * (row.temperature > 1)
    return f"sweep {row.sweep}: {', '.join(parts)}"


def _sample(options: argparse.Namespace, chain: Chain, data: Data, chosen: SamplerOptions) -> None:
    from dynasql.display.progress import Progress
    from dynasql.fragments.stored import save

    settings, done, saved_at = flags.settings(options), max(0, len(chain.trace) - 1), -math.inf
    bar = Progress(settings.progress, options.sweeps, unit="sweeps", done=done)
    with closing(bar), closing(chain.run(data, options.sweeps - done, chosen, settings)) as rows:
        for row in rows:
            bar.advance(row.sweep > 0)
            if not options.quiet:
                bar.say(_described(row))
            is_due = time.monotonic() > saved_at + _SECONDS_BETWEEN_SAVES
            if options.checkpoint and (is_due or row.sweep == options.sweeps):
                save(chain, Path(options.checkpoint))
                saved_at = time.monotonic()


def _score(options: argparse.Namespace, chain: Chain, held_out: Data) -> None:
    from dynasql.fragments.observations import report_failures

    logs = chain.log_probabilities(held_out, flags.settings(options))
    pairs = list(zip(held_out.observations, logs, strict=True))
    reasons = {each.example: why for each, why in pairs if isinstance(why, str)}
    report_failures(reasons, len(logs), "are left out of the held-out score")
    total = math.fsum(each.frequency * log for each, log in pairs if not isinstance(log, str))
    examples = counted(len(logs) - len(reasons), "example")
    print(f"held-out log likelihood: {total!r}, over {examples}", file=sys.stderr)
