"""The process that holds a job's inputs on disk, and its workers."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path

from dynasql.corpus.job_inputs import Inputs
from dynasql.corpus.job_options import JobOptions
from dynasql.corpus.runners import memory
from dynasql.corpus.runners.pools import InProcess, Pool, Processes
from dynasql.corpus.runners.scratch import scratch_folder
from dynasql.corpus.runners.worker import Site
from dynasql.corpus.spool import limit_memory, memory_in_bytes
from dynasql.display.progress import waiting
from dynasql.engine.settings import Settings
from dynasql.errors import warn
from dynasql.inference.checked import Checked
from dynasql.inference.column_uses import table_uses
from dynasql.inference.input_tables import readable, unasked_additions
from dynasql.storage.cancellation import CancellationScope
from dynasql.storage.ingest.copies import Copies
from dynasql.syntax.tree import Relation

# Bytes of input.
_WORTH_ANTICIPATING = 2_000_000


class Driver:
    def __init__(
        self, checked: Checked, settings: Settings, job_options: JobOptions, stack: ExitStack
    ) -> None:
        self.checked, self.settings, self.job_options, self.stack = (
            checked,
            settings,
            job_options,
            stack,
        )
        self.folder = stack.enter_context(scratch_folder())
        self.scope = CancellationScope(self.folder)
        self._pools: dict[bool, Pool] = {}
        self.early_pool: Pool | None = None
        with self.scope.entered():
            self._memory = memory_in_bytes(settings.memory_limit)
        self.site = Site(self.folder, memory.share_out(self._memory, 1)[1], settings.cores)
        if job_options.scheduler is not None:
            from dynasql.corpus.runners.cluster import Cluster

            cluster = Cluster(
                job_options.scheduler, self._memory if settings.memory_limit else None
            )
            stack.callback(cluster.close)
            self._pools = {False: cluster, True: cluster}

    def copy(
        self, inputs: Inputs, others: Collection[Relation] = (), is_complete: bool = True
    ) -> Copies:
        """The tables that the program reads, and any for `others`."""
        if sum(map(_size, inputs.files(with_db=True))) >= _WORTH_ANTICIPATING:
            # They start up while the corpus is read.
            self.early_pool = self.early_pool or self.pool(is_alone=False)
        checked = self.checked
        places = {**dict.fromkeys(others), **checked.mentioned, **readable(checked)}

        reading = waiting(self.job_options.progress, "reading")
        with self.scope.entered(), scratch_folder(str(self.folder)) as folder, reading:
            tables = inputs.spooled(folder, [str(relation) for relation in places])
            required = checked.required if is_complete else ()
            copies = Copies(
                inputs.db,
                tables,
                places,
                min(2, self.settings.cores),
                f"{memory.FOR_SORTING}B",
                table_uses(checked),
                required,
            )
        self.stack.callback(copies.close)
        limit_memory(copies, memory.FOR_SLICING)
        chosen = {relation: copy.candidate for relation, copy in copies.tables.items()}
        for note in [*copies.notes, *unasked_additions(checked, chosen)] if is_complete else ():
            warn(note)
        return copies

    def pool(self, is_alone: bool) -> Pool:
        """Work that is done `alone` gets every core of this process, unless there is a cluster."""
        if is_alone not in self._pools:
            workers, each = memory.share_out(self._memory, 1 if is_alone else self.settings.cores)
            site = Site(self.folder, each)
            self._pools[is_alone] = (
                Processes(site, workers) if workers > 1 else InProcess(self.site)
            )
            self.stack.callback(self._pools[is_alone].close)
        return self._pools[is_alone]

    @property
    def workers(self) -> int:
        return max((pool.workers for pool in self._pools.values()), default=1)


def _size(file: str) -> int:
    return Path(file).stat().st_size if Path(file).is_file() else 0
