"""Examples that fail, statements and writes that fail, and outputs that must not be lost."""

import errno
import itertools
import json
import os
import tempfile
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pandas as pd
import pytest
import tiny_jobs as tiny

import dynasql
from dynasql.atomic import Lock
from dynasql.corpus import questions, sharded
from dynasql.corpus.runners import worker as shards
from dynasql.storage.database import Connection, DiskError, OutOfMemoryError, StatementError

RUN = f"run {tiny.INPUTS} --threads 1 --shard-size 4"


@pytest.fixture(autouse=True)
def _inputs_are_untouched_and_nothing_is_left(folder, monkeypatch):
    tiny.write_inputs()
    (folder / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder / "tmp"))
    before = {name: (folder / name).stat().st_mtime_ns for name in ("p.csv", "tiny.rules")}
    yield
    assert before == {name: (folder / name).stat().st_mtime_ns for name in before}
    assert not list((folder / "tmp").glob("dynasql-job-*"))


@pytest.fixture
def remembered(monkeypatch):
    """Each shard is computed once, so that the driver can be run many times."""
    known, attempt = {}, shards.Worker.attempt

    def remembering(worker, site, task, shard):
        key = (repr(task), *shard.ids)
        if key not in known:
            known[key] = attempt(worker, site, task, shard)
        return known[key]

    monkeypatch.setattr(shards.Worker, "attempt", remembering)


@contextmanager
def failing(owner, name, nth, error):
    """Gives the list of calls so far."""
    calls, original = [], getattr(owner, name)

    def counting(*arguments, **options):
        calls.append(arguments)
        if len(calls) == nth:
            raise error
        return original(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(owner, name, counting)
        yield calls


def test_an_example_that_diverges_is_recorded_and_the_rest_go_on(cli, write):
    write("loop.rules", "goal += 1 * ?rate. goal += rate * goal.")
    write("rate.csv", "example,weight\n1,0.5\n2,2\n3,0.75\n")
    line = "run loop.rules --table rate=rate.csv --threads 1 --out r/"
    done = cli(line)
    assert done.status == 3 and "1 of 3 examples failed" in done.err
    assert tiny.read("r/") == [(1, pytest.approx(2)), (3, pytest.approx(4))]
    (failure,) = json.loads(Path("r/_job/summary.json").read_text())["failures"]
    assert failure["example"] == 2 and "goal" in failure["reason"]
    assert cli(f"{line} --resume").status == 3


def test_a_fault_of_the_program_ends_the_job_at_once(cli, write):
    write("bad.rules", "x = 1. x = 1 + y. y = 1. goal += x * word(_,_,_) * end(1).")
    assert "bad.rules:1" in cli("run bad.rules --sentences s.txt --threads 1 --out r/").error
    assert not Path("r").exists()


def test_an_example_that_passes_the_timeout_is_stopped(monkeypatch):
    monkeypatch.setattr(sharded, "_PROBED", 1)
    program = dynasql.Program("n(0) :- stop(_). n(I+1) :- n(I), stop(K), I < K. goal += ?n(1).")
    facts = {"stop": pd.DataFrame({"example": [1, 2], "k": [1, 10**9]})}
    limits = {"max_depth": 10**9, "max_items": 10**9, "threads": 1, "shard_size": 1}
    results = dynasql.Job(
        program, facts=facts, example_timeout=2, memory_limit="1GB", **limits
    ).query()
    with pytest.warns(dynasql.DynaWarning, match="failed"):
        assert [list(frame["example"]) for frame in results] == [[1]]
    assert results.summary["failures"] == [
        {"example": 2, "reason": "it took more than the timeout of 2 s"}
    ]


def test_what_runs_out_of_memory_is_split_even_in_a_plain_run(cli, monkeypatch):
    answer = questions.ValuesQuestion.answer

    def cramped(self, bound, settings):
        if len(bound.store.live_examples) > 4:
            raise OutOfMemoryError("out of memory")
        return answer(self, bound, settings)

    monkeypatch.setattr(questions.ValuesQuestion, "answer", cramped)
    assert not cli(f"run {tiny.INPUTS} --threads 1 --out r.parquet").status
    assert tiny.read("r.parquet") == tiny.EXPECTED


def test_the_nth_statement_of_a_shard_fails(monkeypatch):
    """Example N is a shard, whose first try fails at statement N."""
    attempt, tried, failed = shards.Worker.attempt, set(), []

    def first_try_fails(worker, site, task, shard):
        nth = shard.ids[0] if task.layouts and shard.ids[0] not in tried else 0
        tried.add(nth)
        with failing(Connection, "_translated", nth, StatementError("an accident")) as calls:
            try:
                return attempt(worker, site, task, shard)
            finally:
                failed.extend([nth] * (0 < nth <= len(calls)))

    def job(examples):
        facts = {"n": pd.DataFrame({"example": examples, "weight": examples})}
        return dynasql.Job(dynasql.Program("goal += n."), facts=facts, threads=1, shard_size=1)

    monkeypatch.setattr(shards.Worker, "attempt", first_try_fails)
    for n, frame in enumerate(job(range(1, 500)).query(), 1):
        assert frame[["example", "weight"]].to_numpy().tolist() == [[n, n]]
        if n not in failed:
            break
    assert 10 < len(failed) == n - 1


def test_the_nth_statement_of_the_driver_fails(cli, remembered, write, sql):
    write("n.rules", "goal += n.")
    sql("in.duckdb", "CREATE TABLE n AS SELECT range AS example, 0.5 AS weight FROM range(2)")
    before = Path("in.duckdb").read_bytes()
    line = "run n.rules --db in.duckdb --threads 1 --shard-size 1 --out"
    assert not cli(line, "undisturbed.duckdb").status
    for nth in itertools.count(1):
        out = f"r{nth}.duckdb"
        with failing(Connection, "_translated", nth, DiskError("no space left")) as calls:
            done = cli(line, out)
        if done.status:
            assert "no space left" in done.error and not Path(out).exists()
            if not Path(f"{out}.job").exists():
                continue
            assert not cli(line, out, "--resume").status
        assert tiny.read(out) == [(0, 0.5), (1, 0.5)]
        if len(calls) < nth:
            break
    assert nth > 20 and Path("in.duckdb").read_bytes() == before


@pytest.mark.parametrize("out", ["r/", "r.csv"])
def test_the_nth_write_of_a_replacement_fails(cli, remembered, out):
    """Until the new output is whole, the old one is."""
    old, new = "--query 'p(W)'", "--overwrite"
    for nth in itertools.count(1):
        assert not cli(f"{RUN} --out {out} {old} --overwrite").status
        with failing(os, "fsync", nth, OSError(errno.ENOSPC, "No space left")) as calls:
            done = cli(f"{RUN} --out {out} {new}")
        if len(calls) < nth:
            break
        assert "No space left" in done.error
        assert len(tiny.read(out, "*")) in (len(tiny.WEIGHTS), len(tiny.WORDS))
        assert not cli(f"{RUN} --out {out} {new} --resume").status
        assert tiny.read(out) == tiny.EXPECTED
    assert nth > 8 and not done.status and not list(Path().glob(".*"))


def test_resume_does_only_what_is_missing_and_refuses_changes(cli, write):
    with failing(shards.Worker, "attempt", 3, KeyboardInterrupt()):
        stopped = cli(f"{RUN} --out r/")
    assert stopped.status == 130 and "1 of 2 shards done" in stopped.err
    assert tiny.read("r/") == tiny.EXPECTED[:4]
    assert "go on with --resume" in cli(f"{RUN} --out r/").error
    line = f"{RUN} --out r/ --resume"
    assert "changed: the rules" in cli(f"{line} --semiring viterbi").error
    assert "changed: the command" in cli(f"{line} --query 'end(N)'").error
    write("other.txt", "b\n" * 8)
    assert "changed: the table word/3\n" in cli(line.replace("s.txt", "other.txt")).error
    with failing(Path, "replace", 0, None) as calls:
        assert "1 were done before" in cli(line).err
    assert [path.name for _, path in calls if path.suffix == ".parquet"] == ["part-000001.parquet"]
    assert tiny.read("r/") == tiny.EXPECTED


def test_outputs_are_guarded(cli, remembered, write):
    assert not cli(f"{RUN} --out r/").status and not cli(f"{RUN} --out r.csv").status
    assert "--overwrite replaces it" in cli(f"{RUN} --out r/").error
    assert "--overwrite replaces it" in cli(f"run {tiny.INPUTS} --out r.csv").error
    with closing(Lock(Path("r/_job/lock"), Path("r"))):
        assert "another job is writing" in cli(f"{RUN} --out r/ --overwrite").error
    write("r/notes.txt", "mine")
    assert "holds notes.txt" in cli(f"{RUN} --out r/ --overwrite").error
    Path("theirs").mkdir()
    write("theirs/part-000000.parquet", "")
    assert "no job wrote" in cli(f"{RUN} --out theirs").error
    assert "holds an input" in cli(f"{RUN} --out ./").error
    manifest = Path("r/_job/job.json")
    manifest.write_text(json.dumps({**json.loads(manifest.read_text()), "format_version": 2}))
    assert "format version 2" in cli(f"{RUN} --out r/ --resume").error
    assert tiny.read("r/") == tiny.EXPECTED


@pytest.fixture
def nfs(monkeypatch):
    """As on NFS, a file that is deleted while open stays under another name."""
    unlink = os.unlink

    def silly_rename(path, *, dir_fd=None):
        status = os.stat(path, dir_fd=dir_fd, follow_symlinks=False)
        for descriptor in Path("/proc/self/fd").iterdir():
            with suppress(OSError):
                if os.path.samestat(os.fstat(int(descriptor.name)), status):
                    hidden = Path(path).with_name(f".nfs{status.st_ino:x}")
                    return os.rename(path, hidden, src_dir_fd=dir_fd, dst_dir_fd=dir_fd)
        return unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(os, "unlink", silly_rename)


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="open files are found in /proc")
def test_no_file_is_deleted_while_it_is_open(cli, folder, nfs):
    before = set(folder.iterdir())
    assert not cli(f"{RUN} --out r/").status
    assert not cli(f"{RUN} --out r/ --overwrite").status
    assert tiny.read("r/") == tiny.EXPECTED
    assert (
        "nothing" in cli(f"{RUN} --out bad/ --table nothing=missing.parquet --query nothing").error
    )
    assert not cli(f"train {tiny.INPUTS} --shard-size 9 --iterations 0 --out t.duckdb").status
    assert {path.name for path in set(folder.iterdir()) - before} == {"r", "t.duckdb"}
    assert not list(folder.rglob(".nfs*"))


@pytest.mark.parametrize("out", ["r/", "r.csv"])
def test_failed_examples_are_tried_again_only_if_asked(cli, monkeypatch, out):
    answer = questions.ValuesQuestion.answer

    def cramped(self, bound, settings):
        if 8 in bound.store.example_ids:
            raise OutOfMemoryError("out of memory")
        return answer(self, bound, settings)

    with monkeypatch.context() as patch:
        patch.setattr(questions.ValuesQuestion, "answer", cramped)
        assert cli(f"{RUN} --out {out}").status == 3
    assert cli(f"{RUN} --out {out} --retry-failed").status == 2
    assert cli(f"{RUN} --out {out} --resume").status == 3
    assert tiny.read(out) == tiny.EXPECTED[:-1]
    assert cli(f"{RUN} --out {out} --resume --retry-failed").status == 0
    assert tiny.read(out) == tiny.EXPECTED
