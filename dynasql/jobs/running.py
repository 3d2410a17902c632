"""One whole job: a question put to every example, and its results gathered."""

from __future__ import annotations

import itertools
import time
import uuid
from collections.abc import Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from dynasql.chart.checked import Checked
from dynasql.engine.database import StatementError
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, Place, Problem, counted, warn
from dynasql.jobs import identity
from dynasql.jobs.claims import Claim
from dynasql.jobs.driver import Cut, Driver, Sharded
from dynasql.jobs.gathering import Gathering
from dynasql.jobs.initial import add_initial_tables
from dynasql.jobs.inputs import Inputs
from dynasql.jobs.ledger import PROBE, SUMMARY, Ledger, Manifest, Record
from dynasql.jobs.notes import IN_SHARDS, Note, merged
from dynasql.jobs.parts import Answer, Asking, Layout, ProfileRow, added_profiles, joined
from dynasql.jobs.progress import Meter
from dynasql.jobs.questions import Question
from dynasql.jobs.shards import Done
from dynasql.jobs.summary import Summary, summary_of, warn_of_failures
from dynasql.jobs.target import Target
from dynasql.jobs.terms import Terms

if TYPE_CHECKING:
    import pandas as pd

# The settings that can change a result.
_TELLING = ("agenda", "search", "tolerance", "max_rounds", "time_limit")


@dataclass(frozen=True)
class Writing:
    target: Target
    resume: bool = False
    overwrite: bool = False
    # Of `--shard I/N`, with I below N.
    share: tuple[int, int] = (0, 1)
    # Whether the output is known for a job's once it is finished, even if nothing failed.
    keeps_record: bool = True
    retry_failed: bool = False


class Running:
    """`write` or `frames` does the work, once. `listed` is where a user finds the summary."""

    def __init__(
        self, checked: Checked, inputs: Inputs, settings: Settings, terms: Terms, listed: str
    ) -> None:
        self._checked, self._inputs, self._settings, self._terms = checked, inputs, settings, terms
        self._listed = listed
        self._said: set[str] = set()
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

    def write(self, question: Question, writing: Writing) -> None:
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
                shards = len(ledger.manifest.indexes)
                done = f"{shards - len(ledger.missing):,} of {counted(shards, 'shard')} done"
                warn(Problem(f"stopped with {done}", hint="the same command with --resume goes on"))
            if isinstance(error, BrokenPipeError) or not isinstance(
                error, OSError | StatementError
            ):
                raise
            if isinstance(error, StatementError) and error.file:
                raise
            cause = error.strerror or str(error) if isinstance(error, OSError) else error.message
            file = getattr(error, "filename", None)
            raise DynaError(f"the job cannot go on: {cause}", file and Place(str(file))) from None

    def _start(
        self, question: Question, writing: Writing | None, stack: ExitStack
    ) -> Gathering | None:
        """Gives nothing if an earlier run has finished the job."""
        self._started, claim = time.monotonic(), self._claim
        self._driver = driver = Driver(self._checked, self._settings, self._terms, stack)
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
            "the command or its queries": identity.digest(question),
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
        add_initial_tables(driver, copies)
        sharded = Sharded(driver, self._checked, copies)
        self._seconds["reading"] = time.monotonic() - self._started
        if claim and is_resumed:
            encoding = _encoding_of(claim.ledger.manifest.layouts, encoding)
        probed, rows_per_cost = sharded.probe(Asking(question, encoding), lambda found: found.work)
        layouts = probed.values[0].layouts
        if not sharded.corpus.examples:
            layouts = [replace(layout, is_shared=True) for layout in layouts]
        if writing:
            writing.target.check_count(len(layouts))
        is_needed = not all(layout.is_shared for layout in layouts)
        if not is_resumed:
            cuts = sharded.cuts(rows_per_cost, share[1]) if is_needed else []
            sizes = [(len(cut.places), round(cut.fullness, 3)) for cut in cuts]
            manifest = Manifest(uuid.uuid4().hex, fingerprints, sizes, layouts, share)
            if claim:
                claim.begin(manifest)
            else:
                (driver.folder / "ledger").mkdir()
                Ledger(driver.folder / "ledger").save(manifest)
        self._ledger = ledger = claim.ledger if claim else Ledger(driver.folder / "ledger")
        self._resumed = len(ledger.manifest.indexes) - len(ledger.missing)
        # Where there are shards, they repeat whatever the probe had to say.
        self._commit(PROBE, replace(probed, failures=[], notes=[] if is_needed else probed.notes))
        task = Asking(probed.values[0].question or question, encoding, layouts)
        work = stack.enter_context(closing(self._work(sharded, task)))
        return Gathering(ledger, work, driver.workplace)

    def _work(self, sharded: Sharded, task: Asking) -> Generator[None, None, None]:
        ledger, sizes = self._ledger, self._ledger.manifest.cuts
        starts = [0, *itertools.accumulate(examples for examples, _ in sizes)]
        cuts = {i: Cut(range(starts[i], starts[i + 1]), sizes[i][1]) for i in ledger.missing}
        total = sum(sizes[index][0] for index in ledger.manifest.indexes)
        before = total - sum(len(cut.places) for cut in cuts.values())
        with closing(Meter(self._terms.progress, total, done=before)) as meter:
            for index, done in sharded.each(task, cuts):
                self._commit(index, done)
                meter.advance(done.examples)
                yield

    def _commit(self, index: int, done: Done[Answer]) -> None:
        layouts, answers = self._ledger.manifest.layouts, done.values
        reasons = list(dict.fromkeys(r for answer in answers for r in answer.approximations))
        if index == PROBE:
            parts = answers[0].parts
            reasons *= any(layout.is_shared for layout in layouts)
        else:
            with self._driver.workplace.entered():
                parts = [
                    joined([answer.parts[n] for answer in answers], layout, self._driver.folder)
                    for n, layout in enumerate(layouts)
                ]
        record = Record(done.examples, done.seconds, done.failures, done.notes, reasons)
        self._ledger.commit(index, record, parts)
        self._say([note for note in done.notes if not note.underived], 0)
        is_counted = index != PROBE or not self._ledger.manifest.cuts
        for answer in answers if is_counted else ():
            self.profile = added_profiles(self.profile, answer.profile)

    def _say(self, notes: Sequence[Note], examples: int) -> None:
        is_partial = len(self._ledger.manifest.cuts) > 1
        for note in notes:
            if note.kind not in self._said:
                self._said.add(note.kind)
                problem = note.problem(examples)
                if is_partial and not note.underived:
                    problem = replace(problem, message=IN_SHARDS + problem.message)
                warn(problem, note.is_caveat)

    def _summarise(self, gathering: Gathering) -> None:
        self._seconds["total"] = time.monotonic() - self._started
        counts = {"resumed_shards": self._resumed, "workers": self._driver.workers}
        self.summary, notes = summarise(self._ledger, gathering, counts, self._seconds)
        self._say(notes, self.summary["counts"]["examples"])


def _encoding_of(layouts: Sequence[Layout], otherwise: str) -> str:
    return next((layout.encoding for layout in layouts if not layout.added), otherwise)


def summarise(
    ledger: Ledger, gathering: Gathering, counts: Mapping[str, int], seconds: Mapping[str, float]
) -> tuple[Summary, list[Note]]:
    records = [ledger.records[index] for index in ledger.manifest.indexes]
    notes = merged(note for each in (ledger.records[PROBE], *records) for note in each.notes)
    examples = sum(record.examples for record in records)
    underived = max((note.underived for note in notes), default=0)
    summary = summary_of(
        ledger.manifest.fingerprints,
        {"examples": examples, "underived": underived, "shards": len(records), **counts},
        [failure for record in records for failure in record.failures],
        [note.problem(examples) for note in notes],
        gathering.approximations,
        {**seconds, "shards": sum(record.seconds for record in records)},
    )
    return summary, notes
