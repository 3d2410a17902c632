from __future__ import annotations

import argparse

from dynasql.ui.cli import job_flags
from dynasql.ui.cli import options as flags

HELP = "join the outputs of jobs that were run with --shard I/N"
EXAMPLES = """\
  dynasql best cky.rules --db corpus.duckdb --shard $SLURM_ARRAY_TASK_ID/8 \\
      --out shares/$SLURM_ARRAY_TASK_ID/
  dynasql merge shares/* --out parses.parquet
"""


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("outputs", nargs="+", metavar="OUTPUT", help="the --out of each job")
    flags.add_output(
        parser, "write to a FOLDER/ of Parquet files, or any file that `run` can write"
    )
    job_flags.add_overwrite(parser)
    job_flags.add_summary(parser)
    parser.add_argument("--quiet", "-q", action="store_true", help="hide progress and warnings")


def run(options: argparse.Namespace) -> int:
    from dynasql.corpus.output.merging import merge
    from dynasql.corpus.output.target import Target
    from dynasql.ui.cli.destination import as_usage

    with as_usage():
        target = Target.named(options.out, options.format, options.escape_formulas)
        target.check_writable()
        job_flags.check_summary(options, [options.out])
        summary = merge(options.outputs, target, options.overwrite)
    return job_flags.conclude(options, summary, bool(target.path))
