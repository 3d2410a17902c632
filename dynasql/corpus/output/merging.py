"""One output from those of the jobs that `--shard I/N` split a corpus among."""

from __future__ import annotations

import time
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from dynasql import file_access
from dynasql.corpus import identity
from dynasql.corpus.output.claims import Claim
from dynasql.corpus.output.gathering import Gathering
from dynasql.corpus.output.ledger import PROBE, SUMMARY, Ledger
from dynasql.corpus.output.summary import Summary, summarise, warn_of_failures
from dynasql.corpus.output.target import Target
from dynasql.corpus.runners.scratch import scratch_folder
from dynasql.errors import DynaError, Place, warn
from dynasql.storage.cancellation import CancellationScope


def merge(outputs: Sequence[str], target: Target, overwrite: bool) -> Summary:
    started, shares = time.monotonic(), _shares(outputs)
    first = shares[0].manifest
    target.check_count(len(first.layouts))
    manifest = replace(first, id=uuid.uuid4().hex, share=(0, 1), replaces=None, is_finished=False)
    with ExitStack() as stack:
        folder = stack.enter_context(scratch_folder())
        claim = Claim(target, False, overwrite, stack) if target.records else None
        if claim:
            claim.begin(manifest)
        else:
            Ledger(folder).save(manifest)
        ledger = claim.ledger if claim else Ledger(folder)

        def copy(index: int) -> None:
            source = shares[index % len(shares)]
            parts = [source.read(index, n) for n in range(len(manifest.layouts))]
            ledger.commit(index, source.records[index], parts)

        copy(PROBE)
        work: Iterator[None] = map(copy, manifest.indexes)
        gathering = Gathering(ledger, work, CancellationScope(folder))
        gathering.write(target)
        summary, notes = summarise(
            ledger, gathering.approximations, {}, {"total": time.monotonic() - started}
        )
        if claim:
            claim.finish(summary, keeps_record=True)
    for note in notes:
        warn(note.problem(summary["counts"]["examples"]), note.is_caveat)
    warn_of_failures(summary, str(target.records / SUMMARY) if target.records else "--summary FILE")
    return summary


def _shares(outputs: Sequence[str]) -> list[Ledger]:
    """In order, once it is certain that they hold every example once."""
    found: dict[int, tuple[str, Ledger]] = {}
    # A pattern such as out* takes in the records too.
    for name in (each for each in outputs if each.removesuffix(".job") not in {*outputs} - {each}):
        ledger, place = _finished(name), Place(name)
        manifest = ledger.manifest
        first_name, first = next(iter(found.values()), (name, ledger))
        changed = identity.changes(first.manifest.fingerprints, manifest.fingerprints)
        if changed or manifest.share[1] != first.manifest.share[1]:
            what = changed or "the N of --shard I/N"
            raise DynaError(
                f"this is not the same job as {first_name}; these differ: {what}", place
            )
        if [n for n, _ in manifest.cuts] != [n for n, _ in first.manifest.cuts]:
            message = f"this job split the corpus into different shards from {first_name}"
            raise DynaError(message, place, "give every job the same --shard-size")
        if manifest.share[0] in found:
            raise DynaError(f"this is the same --shard as {found[manifest.share[0]][0]}", place)
        found[manifest.share[0]] = name, ledger
    count = first.manifest.share[1]
    if missing := [f"{n}/{count}" for n in range(count) if n not in found]:
        hint = f"{count}/{count} is the same as 0/{count}" if 0 not in found else ""
        raise DynaError(f"no output was given for --shard {', '.join(missing[:20])}", hint=hint)
    return [found[n][1] for n in range(count)]


def _finished(name: str) -> Ledger:
    records, place = Target.named(name, None).records, Place(name)
    if not records or not (ledger := Ledger(records)).exists:
        raise DynaError("this is not the output of a job", place, "make it with --shard I/N")
    for path in (Path(name), *Path(name).glob("*.parquet"), *records.iterdir()):
        file_access.note_read(path)
    ledger.load()
    is_kept = ledger.is_in_output or ledger.manifest.share[1] > 1
    if ledger.manifest.is_finished and not is_kept:
        raise DynaError("this is a whole job's output, so there is nothing to merge", place)
    if not ledger.manifest.is_finished or ledger.missing or PROBE not in ledger.records:
        raise DynaError("this job is not finished", place, "run it again with --resume")
    return ledger
