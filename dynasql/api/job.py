"""Jobs from Python."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dynasql import file_access
from dynasql.api.program import Program, checked_of
from dynasql.corpus.job_inputs import Inputs, Text
from dynasql.corpus.job_options import JobOptions, share_of
from dynasql.corpus.job_run import JobRun, OutputOptions
from dynasql.corpus.output.target import Target
from dynasql.corpus.questions import DerivationsQuestion, OutsideQuestion, Question, ValuesQuestion
from dynasql.engine.settings import Settings
from dynasql.errors import DynaError, one_of
from dynasql.formats.format_names import CORPORA
from dynasql.formats.tables.parquet_files import parquet_files
from dynasql.formats.text import rereadable
from dynasql.inference.checked import with_agenda
from dynasql.inference.gradients.criteria import criterion_named
from dynasql.inference.gradients.outside import OUTSIDE_COLUMNS
from dynasql.inference.queries import Query, default_queries

if TYPE_CHECKING:
    import pandas as pd

File = str | os.PathLike[str]


class JobSetup(NamedTuple):
    program: Program
    inputs: Inputs
    settings: Settings
    job_options: JobOptions


class Job:
    """A program and a corpus of any size, to be run a shard at a time.

    Its methods are those of a `Chart`, but give results that are computed as they are read.
    `dynasql.train` takes a job in place of a program.

    Args:
        db: As in `Program.run`.
        facts: As there, or the name of a Parquet file, a folder of them or a pattern for them.
        text: Files by format: `sentences`, `conllu`, `lattices`, `brackets`, `trees`, which are
            labelled brackets, or `parallel`, which may be a pair.
        encoding: That of `text`.
        scheduler: A Dask `Client`, or a scheduler's address. By default, processes on this machine.
        shard_size: Examples per shard. By default, as many as make a few seconds' work.
        example_timeout: The seconds after which an example counts as failed.
        options: Those of `Program.run`. `threads` and `memory_limit` are for the whole job.
    """

    def __init__(
        self,
        program: Program,
        db: File | Any = None,
        facts: Mapping[str, Any] | None = None,
        *,
        text: Mapping[str, File | Sequence[File]] | None = None,
        encoding: str | None = None,
        scheduler: Any = None,
        shard_size: int | None = None,
        example_timeout: float | None = None,
        **options: Any,
    ) -> None:
        if not isinstance(program, Program):
            raise DynaError(f"a Job takes a Program, not a {type(program).__name__}")
        if not isinstance(facts or {}, Mapping) or not isinstance(text or {}, Mapping):
            hint = 'such as  facts={"word": "words/*.parquet"}  or  text={"sentences": "a.txt"}'
            raise DynaError("facts and text must be dictionaries", hint=hint)
        settings = Settings().with_options(options)
        job_options = JobOptions(scheduler, shard_size, example_timeout, settings.progress)
        tables = {
            name: parquet_files(os.fspath(data)) if isinstance(data, str | os.PathLike) else data
            for name, data in (facts or {}).items()
        }
        texts = [_text(kind, files, encoding) for kind, files in (text or {}).items()]
        self._setup = JobSetup(program, Inputs(db, tables, texts), settings, job_options)
        self._checked, self._settings = checked_of(program), settings

    def query(self, pattern: str | None = None) -> Results:
        """The items that match; by default, the one output."""
        settings = with_agenda(self._checked, self._settings)
        return Results(self._setup, ValuesQuestion([self._read(pattern)]), settings)

    def outside(self, pattern: str, *, goal: str | None = None, objective: str = "log") -> Results:
        """Gradients and expected counts. Shared items come as one DataFrame, at the end."""
        checked = self._checked
        query = Query.read(pattern, checked, OUTSIDE_COLUMNS)
        question = OutsideQuestion([query], goal, criterion_named(objective))
        return Results(self._setup, question, with_agenda(checked, self._settings))

    def best(
        self,
        k: int = 1,
        pattern: str | None = None,
        *,
        form: str = "tree",
        items: str | None = None,
    ) -> Results:
        """`form` is `tree` or `rows`."""
        return self._listed(pattern, "best", k, one_of(form, ("tree", "rows"), "form", None), items)

    def sample(
        self,
        n: int = 1,
        pattern: str | None = None,
        *,
        seed: int = 0,
        form: str = "tree",
        items: str | None = None,
    ) -> Results:
        one_of(form, ("tree", "rows"), "form", None)
        return self._listed(pattern, "sample", n, seed, form, items)

    def entropy(self, pattern: str | None = None) -> Results:
        return self._listed(pattern, "entropy")

    def _listed(self, pattern: str | None, method: str, *arguments: object) -> Results:
        return Results(
            self._setup,
            DerivationsQuestion([self._read(pattern)], method, arguments),
            self._settings,
        )

    def _read(self, pattern: str | None) -> Query:
        checked = self._checked
        queries = default_queries(checked) if pattern is None else [Query.read(pattern, checked)]
        if len(queries) != 1:
            choices = queries or list(checked.aggregators)[:10]
            raise DynaError(
                "say which items to show", hint=f"such as {', '.join(map(str, choices))}"
            )
        return queries[0]


def setup_of(job: Job) -> JobSetup:
    return job._setup  # noqa: SLF001


def _text(kind: str, given: File | Sequence[File], encoding: str | None) -> Text:
    one_of(kind, (*CORPORA, "trees"), "format", None)
    files = [given] if isinstance(given, str | os.PathLike) else list(given)
    if not 1 <= len(files) <= 1 + (kind == "parallel"):
        raise DynaError("a format takes one file, and parallel one or two")
    names = [rereadable(os.fspath(file)) for file in files]
    return Text("brackets" if kind == "trees" else kind, names, encoding, kind == "trees")


class Results:
    """Iterate for DataFrames in the order of the examples, or `write`. Either runs the job.

    Attributes:
        summary: Once a run has ended, its versions, fingerprints, counts, failures and timings.
    """

    def __init__(self, job: JobSetup, question: Question, settings: Settings) -> None:
        self._job, self._question, self._settings = job, question, settings
        self.summary: dict[str, Any] | None = None

    def _running(self) -> JobRun:
        job, self.summary = self._job, None
        checked = checked_of(job.program)
        return JobRun(checked, job.inputs, self._settings, job.job_options, 'summary["failures"]')

    def __iter__(self) -> Iterator[pd.DataFrame]:
        running = self._running()
        yield from running.frames(self._question)
        self.summary = running.summary

    def write(
        self,
        out: File,
        *,
        resume: bool = False,
        overwrite: bool = False,
        shard: tuple[int, int] | None = None,
        retry_failed: bool = False,
    ) -> dict[str, Any]:
        """Write what `--out` would, and give the summary. A folder's name ends in a slash."""
        if not isinstance(out, str | os.PathLike):
            raise DynaError(f"out must be a path, not a {type(out).__name__}")
        with file_access.FileAccess().entered():
            file_access.note_named(checked_of(self._job.program).source.texts)
            self._job.inputs.note_named()
            target, share = Target.named(os.fspath(out), None), share_of(shard or (0, 1))
            target.check_writable()
            running = self._running()
            running.write(
                self._question, OutputOptions(target, resume, overwrite, share, True, retry_failed)
            )
        self.summary = running.summary
        return running.summary
