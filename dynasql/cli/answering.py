"""What `run`, `outside` and the derivation commands have in common: one run, or else a job."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from dynasql.cli import jobs
from dynasql.cli import options as flags

if TYPE_CHECKING:
    from dynasql.chart.checked import Checked
    from dynasql.cli.output import Destination
    from dynasql.engine.settings import Settings
    from dynasql.jobs.inputs import Inputs
    from dynasql.jobs.questions import Question


def add_options(parser: argparse.ArgumentParser) -> None:
    flags.add_profile(parser)
    flags.add_output(parser)
    flags.add_evaluation(parser)
    flags.add_resources(parser)
    jobs.add_job(parser)


def answer(
    options: argparse.Namespace, checked: Checked, question: Question, settings: Settings
) -> int:
    from dynasql.chart.binding import bind
    from dynasql.chart.profile import profile_rows
    from dynasql.cli.inputs import read_inputs
    from dynasql.cli.machines import names_machine
    from dynasql.cli.output import Destination
    from dynasql.cli.profile import print_profile
    from dynasql.engine.database import OutOfMemoryError

    if options.retry_failed and not options.resume:
        raise flags.UsageError("--retry-failed goes with --resume")
    destination = Destination(options, len(question.queries), takes_folder=True)
    target = destination.target
    is_known = target.format == "folder" or bool(target.records and target.records.exists())
    is_asked = jobs.is_asked_for(options) or options.resume or is_known
    is_machine = bool(target.path and names_machine(target.path))
    if is_asked and is_machine:
        raise flags.UsageError("a transducer is written by one run, not by a job")
    if is_asked or (not is_machine and jobs.is_large(options, checked)):
        inputs = jobs.read_streams(options, checked)
        return _as_job(options, checked, question, settings, destination, inputs, is_asked)
    tables = read_inputs(options, checked)
    bound = bind(checked, options.db, tables, settings)
    question = question.resolved(bound, settings)
    destination = Destination(options, len(question.queries))
    try:
        results, approximations, reports = question.answer(bound, settings)
    except OutOfMemoryError:
        if len(bound.store.live_examples) < 2 or is_machine:
            raise
        from dynasql.jobs.inputs import Inputs

        # A job splits up whatever does not fit.
        bound.store.database.close()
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
    from dynasql.cli.inputs import input_files
    from dynasql.cli.output import as_usage
    from dynasql.cli.profile import print_profile
    from dynasql.jobs.running import Running, Writing

    target = destination.target
    if (options.resume or options.shard) and not target.records:
        raise flags.UsageError("--resume and --shard need --out, with a file or a folder")
    read = inputs.files(with_db=target.format == "folder")
    target.check_writable(read)
    jobs.check_summary(
        options, [*read, *input_files(options), *filter(None, [options.db, options.out])]
    )
    running = Running(
        checked, inputs, settings, jobs.terms(options), options.summary or "--summary FILE"
    )
    writing = Writing(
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
    return jobs.conclude(options, running.summary, is_asked or bool(target.path))
