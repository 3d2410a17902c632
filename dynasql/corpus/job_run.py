"""One whole job: a question put to every example, and its results gathered."""

from __future__ import annotations

import time
import uuid
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dynasql.corpus import identity
from dynasql.corpus.answering import (
    Answering,
    ProfileRow,
    ResultLayout,
    ResultPart,
    ShardAnswer,
    added_profiles,
)
from dynasql.corpus.datasets import Spooled
from dynasql.corpus.driver import Driver
from dynasql.corpus.initial_totals import add_initial_tables
from dynasql.corpus.job_inputs import Inputs
from dynasql.corpus.job_options import JobOptions
from dynasql.corpus.notes import Announcer, Note
from dynasql.corpus.output.claims import Claim
from dynasql.corpus.output.gathering import Gathering
from dynasql.corpus.output.ledger import PROBE, SUMMARY, Ledger, Manifest, Record
from dynasql.corpus.output.summary import Summary, summarise, warn_of_failures
from dynasql.corpus.output.target import Target
from dynasql.corpus.questions import Question
from dynasql.corpus.sharded import Sharded
from dynasql.corpus.task import Done
from dynasql.display.progress import Progress
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Place, Problem, counted, warn
from dynasql.inference.checked import Checked
from dynasql.storage.database import StatementError

if TYPE_CHECKING:
    import pandas as pd

# The settings that can change a result.
_TELLING = ("agenda", "search", "tolerance", "max_rounds", "time_limit")


@dataclass(frozen=True)
class OutputOptions:
    target: Target
    resume: bool = False
    overwrite: bool = False
    # Of `--shard I/N`, with I below N.
    share: tuple[int, int] = (0, 1)
    # Whether the output is known for a job's once it is finished, even if nothing failed.
    keeps_record: bool = True
    retry_failed: bool = False


class JobRun:
    """`write` or `frames` does the work, once. `listed` is where a user finds the summary."""

    def __init__(
        self,
        checked: Checked,
        inputs: Inputs,
        settings: Settings,
        job_options: JobOptions,
        listed: str,
    ) -> None:
        self._checked, self._inputs, self._settings, self._job_options = (
            checked,
            inputs,
            settings,
            job_options,
        )
        self._listed = listed
        self._announcer = Announcer()
        self._seconds: dict[str, float] = {}
        self._resumed = 0
        self._claim: Claim | None = None
        self.summary: Summary = {}
        self.profile: list[ProfileRow] = []

    def frames(self, question: Question) -> Iterator[pd.DataFrame]:
        with ExitStack() as stack:
            gathering = self._start(question, None, stack)
            assert gathering
            yield from gathering.frames()
            self._summarise(gathering)
        warn_of_failures(self.summary, self._listed)

    def write(self, question: Question, writing: OutputOptions) -> None:
        target = writing.target
        if writing.retry_failed and not writing.resume:
            raise DynaError("failed examples are tried again only when a job is resumed")
        with ExitStack() as stack, self._explaining(target):
            if target.records:
                self._claim = Claim(target, writing.resume, writing.overwrite, stack)
            elif writing.resume or writing.share[1] > 1:
                raise DynaError("--resume and --shard need an --out that is a file or a folder")
            if gathering := self._start(question, writing, stack):
                gathering.write(target)
                self._summarise(gathering)
                if self._claim:
                    keeps_record = writing.keeps_record or bool(self.summary["failures"])
                    self._claim.finish(self.summary, keeps_record)
        warn_of_failures(
            self.summary, str(target.records / SUMMARY) if target.records else self._listed
        )

    @contextmanager
    def _explaining(self, target: Target) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            ledger = self._claim and self._claim.ledger
            if ledger and ledger.records and not ledger.manifest.is_finished:
                done = (
                    f"{ledger.shards(only_done=True):,} of {counted(ledger.shards(), 'shard')} done"
                )
                warn(
                    Problem(
                        f"stopped with {done}",
                        hint="to continue, run the same command with --resume",
                    )
                )
            if isinstance(error, BrokenPipeError) or not isinstance(
                error, OSError | StatementError
            ):
                raise
            if isinstance(error, StatementError) and error.file:
                raise
            cause = error.strerror or str(error) if isinstance(error, OSError) else error.message
            file = getattr(error, "filename", None)
            place, hint = Place(str(file)) if file else None, getattr(error, "hint", "")
            raise DynaError(f"the job cannot go on: {cause}", place, hint) from None

    def _start(
        self, question: Question, writing: OutputOptions | None, stack: ExitStack
    ) -> Gathering | None:
        """Gives nothing if an earlier run has finished the job."""
        self._started, claim = time.monotonic(), self._claim
        self._driver = driver = Driver(self._checked, self._settings, self._job_options, stack)
        copies = driver.copy(self._inputs)
        share = writing.share if writing else (0, 1)
        encoding = (
            "frame"
            if not writing
            else "rows"
            if writing.target.is_text and share[1] == 1
            else "parquet"
        )
        self._fingerprints = fingerprints = {
            **identity.of_rules(self._checked),
            **identity.of_tables(copies.tables, "table"),
            "the command or its queries": question.fingerprint,
            **{f"the option {n}": repr(v) for n in _TELLING if (v := getattr(self._settings, n))},
        }
        is_resumed = bool(
            claim and writing and claim.resumed(fingerprints, share, writing.retry_failed)
        )
        if claim and is_resumed and claim.ledger.manifest.is_finished:
            self.summary = claim.summary()
            counts = self.summary["counts"]
            counts["resumed_shards"] = counts["shards"]
            for reason in self.summary["approximate"]:
                warn(Problem(f"the result is approximate: {reason}"), is_caveat=True)
            return None
        dataset = Spooled(driver, copies)
        add_initial_tables(self._checked, dataset, self._settings)
        sharded = Sharded(driver, self._checked, copies, self._settings)
        self._seconds["reading"] = time.monotonic() - self._started
        if claim and is_resumed:
            encoding = _encoding_of(claim.ledger.manifest.layouts, encoding)
        probed = sharded.probe(Answering(question, encoding))
        assert probed.value
        layouts = probed.value.layouts
        if not sharded.examples:
            layouts = [replace(layout, is_shared=True) for layout in layouts]
        if writing:
            writing.target.check_count(len(layouts))
        is_needed = not all(layout.is_shared for layout in layouts)
        if not is_resumed:
            is_sum = all(layout.added or layout.is_shared for layout in layouts)
            parts = sharded.cut(is_sum, share[1]) if is_needed else []
            sizes = [(len(part.places), part.shards) for part in parts]
            manifest = Manifest(uuid.uuid4().hex, fingerprints, sizes, layouts, share)
            if claim:
                claim.begin(manifest)
            else:
                (driver.folder / "ledger").mkdir()
                Ledger(driver.folder / "ledger").save(manifest)
        self._ledger = ledger = claim.ledger if claim else Ledger(driver.folder / "ledger")
        self._resumed = ledger.shards(only_done=True)
        # Where there are shards, they repeat whatever the probe had to say.
        self._commit(PROBE, replace(probed, failures=[], notes=[] if is_needed else probed.notes))
        task = Answering(probed.value.question, encoding, layouts)
        work = stack.enter_context(closing(self._work(sharded, task)))
        return Gathering(ledger, work, driver.scope)

    def _work(self, sharded: Sharded, task: Answering) -> Generator[None, None, None]:
        ledger, parts = self._ledger, self._ledger.manifest.stretches()
        missing = {index: parts[index] for index in ledger.missing}
        total = sum(len(parts[index].places) for index in ledger.manifest.indexes)
        before = total - sum(len(part.places) for part in missing.values())
        with closing(
            Progress(self._job_options.progress, total, "", "examples", before)
        ) as progress:
            for index, done in sharded.each(task, missing, progress):
                self._commit(index, done)
                yield

    def _commit(self, index: int, done: Done[ShardAnswer]) -> None:
        manifest, answer = self._ledger.manifest, done.value
        is_used = index != PROBE or any(layout.is_shared for layout in manifest.layouts)
        reasons = answer.approximations if answer and is_used else ()
        record = Record(done.examples, done.seconds, done.failures, done.notes, reasons)
        self._ledger.commit(
            index, record, answer.parts if answer else [ResultPart()] * len(manifest.layouts)
        )
        self._say([note for note in done.notes if not note.underived], 0)
        if answer and (index != PROBE or not manifest.cuts):
            self.profile = added_profiles(self.profile, answer.profile)

    def _say(self, notes: Sequence[Note], examples: int) -> None:
        if notes:
            self._announcer.say(notes, examples, self._ledger.shards() > 1)

    def _summarise(self, gathering: Gathering) -> None:
        self._seconds["total"] = time.monotonic() - self._started
        counts = {"resumed_shards": self._resumed, "workers": self._driver.workers}
        self.summary, notes = summarise(
            self._ledger, gathering.approximations, counts, self._seconds
        )
        self._say(notes, self.summary["counts"]["examples"])


def _encoding_of(layouts: Sequence[ResultLayout], otherwise: str) -> str:
    return next((layout.encoding for layout in layouts if not layout.added), otherwise)
