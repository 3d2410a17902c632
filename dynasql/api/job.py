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
from dynasql.formats.bundled import find_sample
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

    The methods resemble those of a `Chart`, but return `Results`, which are computed as you read or
    write them. `train` takes a job in place of a program, and as `held_out`.

    Args:
        program: The program to run.
        db: A database, as for `Program.run`.
        facts: Tables by relation, as for `Program.run`. A table may also be the name of a Parquet
            file, of a folder of Parquet files, or a pattern such as `words/*.parquet`.
        text: Corpus files by format, such as `{"sentences": "a.txt"}`. The formats are `sentences`,
            `conllu`, `lattices`, `brackets`, `trees` (labelled brackets) and `parallel`, which
            takes one file or a pair.
        encoding: The encoding of the files in `text`, if it is not UTF-8, UTF-16 or UTF-32.
        scheduler: A Dask `Client`, or a scheduler's address. By default the shards run in processes
            on this machine.
        shard_size: The number of examples in a shard. By default a shard is a few seconds of work.
        example_timeout: The number of seconds after which an example counts as failed.
        **options: Any keyword arguments of `Program.run` except `outputs`. `threads` and
            `memory_limit` are for the whole job.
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
        """Find the items that match a pattern.

        Args:
            pattern: A pattern, as for `Chart.query`. The default is the program's one output.

        Returns:
            Results with the columns of `Chart.query`.
        """
        settings = with_agenda(self._checked, self._settings)
        return Results(self._setup, ValuesQuestion([self._read(pattern)]), settings)

    def outside(self, pattern: str, *, goal: str | None = None, objective: str = "log") -> Results:
        """Find the gradients and expected counts of the items that match a pattern.

        Args:
            pattern: A pattern of any relation, input or computed.
            goal: The item to differentiate, as for `Chart.outside`.
            objective: `log`, `sum` or `loss`, as for `Chart.outside`.

        Returns:
            Results with the columns of `Outside.query`. Items that the examples share come as one
                DataFrame, at the end of the job.
        """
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
        """Find the best derivations of each example.

        Args:
            k: The number of derivations to find for each item.
            pattern: The items whose derivations are wanted. The default is the program's one
                output.
            form: `tree` or `rows`, as for `Chart.best`.
            items: A pattern for the items to list in place of whole derivations.

        Returns:
            Results with the columns of `Chart.best`.
        """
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
        """Draw independent derivations of each example, in proportion to their weights.

        Args:
            n: The number of derivations to draw for each item.
            pattern: The items whose derivations are wanted. The default is the program's one
                output.
            seed: The random seed.
            form: `tree` or `rows`, as for `Chart.best`.
            items: A pattern for the items to list in place of whole derivations.

        Returns:
            Results with the columns of `Chart.sample`.
        """
        one_of(form, ("tree", "rows"), "form", None)
        return self._listed(pattern, "sample", n, seed, form, items)

    def entropy(self, pattern: str | None = None) -> Results:
        """Measure how ambiguous each example is.

        Args:
            pattern: The items whose derivations are measured. The default is the program's one
                output.

        Returns:
            Results with the columns of `Chart.entropy`.
        """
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
    names = [rereadable(find_sample(os.fspath(file))) for file in files]
    return Text("brackets" if kind == "trees" else kind, names, encoding, kind == "trees")


class Results:
    """The results of a method of `Job`. Iterating over them, or calling `write`, runs the job.

    Iteration yields DataFrames in the order of the examples. An example that fails is left out,
    with a warning.

    Attributes:
        summary: The versions, fingerprints, counts, failures and timings of the run, or None until
            a run has ended. `summary["failures"]` lists the examples that failed.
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
        """Run the job, and write its results as the flag `--out` does.

        Args:
            out: A file, a database, or a folder, whose name must end in a slash.
            resume: Whether to do only the work that `out` still lacks.
            overwrite: Whether to replace the output of an earlier job.
            shard: A pair `(i, n)`, to do only share `i` of `n`. `dynasql merge` joins the shares.
            retry_failed: Whether `resume` also repeats each part in which an example failed.

        Returns:
            The `summary`.
        """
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
