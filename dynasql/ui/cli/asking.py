"""What `run`, `outside` and the derivation commands have in common: one run, or else a job."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from dynasql.ui.cli import job_flags
from dynasql.ui.cli import options as flags

if TYPE_CHECKING:
    from dynasql.corpus.job_inputs import Inputs
    from dynasql.corpus.questions import Question
    from dynasql.engine.settings import Settings
    from dynasql.inference.checked import Checked
    from dynasql.ui.cli.destination import Destination


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_profile(parser)
    flags.add_output(parser)
    flags.add_evaluation(parser)
    flags.add_resources(parser)
    job_flags.add_job(parser)


def answer(
    options: argparse.Namespace, checked: Checked, question: Question, settings: Settings
) -> int:
    from dynasql.corpus.whole import load_whole
    from dynasql.inference.profile import profile_rows
    from dynasql.storage.database import OutOfMemoryError
    from dynasql.ui.cli.destination import Destination
    from dynasql.ui.cli.input_flags import read_inputs
    from dynasql.ui.cli.machines import names_machine
    from dynasql.ui.cli.profile_table import print_profile

    if options.retry_failed and not options.resume:
        raise flags.UsageError("--retry-failed goes with --resume")
    destination = Destination(options, len(question.queries), takes_folder=True)
    target = destination.target
    is_known = target.format == "folder" or bool(target.records and target.records.exists())
    is_asked = job_flags.is_asked_for(options) or options.resume or is_known
    is_machine = bool(target.path and names_machine(target.path))
    if is_asked and is_machine:
        raise flags.UsageError("a transducer is written by one run, not by a job")
    if is_asked or (not is_machine and job_flags.is_large(options, checked)):
        inputs = job_flags.read_streams(options, checked)
        return _as_job(options, checked, question, settings, destination, inputs, is_asked)
    tables = read_inputs(options, checked)
    bound = load_whole(checked, options.db, tables, settings)
    question = question.resolved(bound, settings)
    destination.check_count(len(question.queries))
    try:
        results, approximations, reports = question.answer(bound, settings)
    except OutOfMemoryError:
        if len(bound.store.live_examples) < 2 or is_machine:
            raise
        from dynasql.corpus.job_inputs import Inputs

        # A job splits up whatever does not fit.
        bound.store.close()
        inputs = Inputs(options.db, tables)
        return _as_job(options, checked, question, settings, destination, inputs, False)
    destination.write(results, approximations)
    if options.profile:
        print_profile(profile_rows(reports))
    return 0


def _as_job(
    options: argparse.Namespace,
    checked: Checked,
    question: Question,
    settings: Settings,
    destination: Destination,
    inputs: Inputs,
    is_asked: bool,
) -> int:
    from dynasql.corpus.job_run import JobRun, OutputOptions
    from dynasql.ui.cli.destination import as_usage
    from dynasql.ui.cli.profile_table import print_profile

    target = destination.target
    if (options.resume or options.shard) and not target.records:
        raise flags.UsageError("--resume and --shard need --out, with a file or a folder")
    job_flags.check_summary(options, [options.out])
    running = JobRun(
        checked,
        inputs,
        settings,
        job_flags.job_options(options),
        options.summary or "--summary FILE",
    )
    writing = OutputOptions(
        target,
        options.resume,
        options.overwrite,
        options.shard or (0, 1),
        is_asked,
        options.retry_failed,
    )
    with as_usage():
        running.write(question, writing)
    if options.profile:
        print_profile(running.profile)
    return job_flags.conclude(options, running.summary, is_asked or bool(target.path))
