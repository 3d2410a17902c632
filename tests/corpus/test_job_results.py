"""A job gives what one run gives, whatever its inputs, its output and its shards."""

import gzip
import io
import json
import sys
from pathlib import Path

import pandas as pd
import pytest
import tiny_jobs as tiny
from pandas.testing import assert_frame_equal

import dynasql
from dynasql.corpus import job_inputs
from dynasql.corpus.runners import memory
from dynasql.display import progress
from dynasql.formats import text
from dynasql.formats.format_names import FileName

RUN = f"run {tiny.INPUTS} --threads 1"


@pytest.fixture(autouse=True)
def _inputs(folder):
    tiny.write_inputs()


def whole(results):
    return pd.concat(list(results), ignore_index=True)


@pytest.mark.parametrize("out", ["r/", "r.parquet", "r.duckdb", "r.csv.gz", "r.jsonl"])
def test_each_kind_of_output(cli, out):
    done = cli(f"{RUN} --shard-size 5 --summary s.json --out {out}")
    assert done.status == 0 and "8 examples in 2 shards; 0 failed" in done.err
    assert tiny.read(out) == tiny.EXPECTED
    summary = json.loads(Path("s.json").read_text())
    assert summary["versions"]["dynasql"] == dynasql.__version__
    assert (summary["counts"]["shards"], summary["failures"]) == (2, [])
    assert "the table word/3" in summary["fingerprints"] and summary["seconds"]["total"] > 0


def test_a_large_corpus_streams_unasked_and_leaves_no_records(cli, monkeypatch):
    tiny.write_inputs("abzcz")
    line = "--query goal --query 'p(W)' --format jsonl"
    plain = cli(f"{RUN} {line}")
    monkeypatch.setattr("dynasql.corpus.large_tables.LargeFiles.are_large", lambda *_: True)
    monkeypatch.setattr("dynasql.corpus.cutting.EXAMPLES_PER_SHARD", 3)
    monkeypatch.setattr(progress, "_SECONDS_PER_LINE", 0)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("s.txt").read_bytes())))
    piped = cli(f"{RUN.replace('s.txt', '-')} {line}")
    assert piped.out == plain.out
    assert "2 of 5 examples (40%)" in piped.err and "a second, 0:00:0" in piped.err
    assert "2 of 5 examples have no derivation of goal: 3, 5" in piped.err
    assert "in 2 shards" in cli(f"{RUN} --out r.csv").err
    assert [path.name for path in Path().glob("r.*")] == ["r.csv"]


def test_counts_are_summed_and_parquet_patterns_are_read(cli):
    for name, frame in tiny.facts().items():
        Path(name).mkdir()
        frame[::2].to_parquet(f"{name}/even.parquet")
        frame[1::2].to_parquet(f"{name}/odd.parquet")
    tables = "--table p=p --table 'word=word/*.parquet' --table end=end/"
    rows = cli(f"outside tiny.rules {tables} --shard-size 3 --threads 1 --format csv").rows
    assert [(w, float(count)) for w, *_, count in rows] == [
        (w, pytest.approx(tiny.WORDS.count(w))) for w in "abc"
    ]
    assert "no such Parquet file" in cli("run tiny.rules --table 'word=x*.parquet'").error


def test_every_part_of_a_folder_has_the_same_types(cli, write, sql):
    write("n.rules", "half(X) += n(X).")
    sql("n.duckdb", "CREATE TABLE n AS FROM (VALUES ('x', 1.0), ('y', 2.5)) t(example, n)")
    assert not cli(
        "run n.rules --db n.duckdb --query half --shard-size 1 --threads 1 --out r/"
    ).status
    assert tiny.read("r/", "#1, #2") == [("x", 1), ("y", 2.5)]


def test_samples_and_ties_do_not_depend_on_the_shards():
    program = dynasql.Program("goal += p(T,W) * word(W) * allowed(T).")
    facts = {
        "p": pd.DataFrame([(t, w) for t in "uvwxyz" for w in "ab"], columns=["t", "w"]),
        "word": pd.DataFrame({"example": [1, 2], "w": ["a", "b"]}),
        "allowed": pd.DataFrame({"example": [1, 1, 2, 2], "t": ["y", "u", "y", "z"]}),
    }
    chart = program.run(facts=facts, threads=1)
    job = dynasql.Job(program, facts=facts, threads=1, shard_size=1)
    assert_frame_equal(whole(job.sample(8, seed=3)), chart.sample(8, seed=3))
    assert_frame_equal(whole(job.best(2)), chart.best(2))


def test_initial_tables_come_from_the_whole_corpus():
    """A source that all examples share counts once, not once for each shard."""
    program = dynasql.Program("""
        :- learn(p(W), all), initial(p(W), word(W,_,_)), initial(scale(N), given(N)).
        given(1) += 3.
        goal += p(W) * word(W,0,1) * end(N) * scale(N).
    """)
    facts = {name: frame for name, frame in tiny.facts().items() if name != "p"}
    found = whole(dynasql.Job(program, facts=facts, threads=1, shard_size=5).query())
    assert list(found["weight"]) == pytest.approx([3 * tiny.WORDS.count(w) / 8 for w in tiny.WORDS])


def test_frames_come_a_shard_at_a_time_with_their_python_values():
    facts = {"n": pd.DataFrame({"example": ["x", "y", "z"], "n": [(1, 2), "two", 3]})}
    program = dynasql.Program("m(X) += n(X).")
    results = dynasql.Job(program, facts=facts, threads=1, shard_size=2).query("m(X)")
    assert [list(frame["X"]) for frame in results] == [["[1,2]", "two"], [3]]
    assert results.summary["counts"]["examples"] == 3


def test_shares_are_merged(cli):
    line = f"outside {tiny.INPUTS} --threads 1 --shard"
    assert not cli(f"{line} 1/2 --out shares/1/").status
    assert "no output was given for --shard 0/2" in cli("merge shares/1").error
    assert not cli(f"{line} 2/2 --out two.csv").status
    assert "the same --shard" in cli("merge shares/1 shares/1/").error
    rows = cli("merge shares/1 two.csv --format csv").rows
    assert [float(row[-1]) for row in rows] == pytest.approx([4, 2, 2])
    for n in range(2):
        assert not cli(f"{RUN} --shard {n}/2 --shard-size 3 --out goal{n}/").status
    assert "not the same job" in cli("merge goal0 shares/1").error
    assert not cli("merge goal1 goal0 --out all/").status
    assert tiny.read("all/") == tiny.EXPECTED
    assert cli(f"{RUN} --shard 3/2 --out x/").status == cli(f"{RUN} --shard 1/2").status == 2


WORD = "{}\t{}\t_\tX\t_\t_\t0\troot\t_\t_\n".format
SLF = "VERSION=1.0\nN=2 L=1\nI=0\nI=1\nJ=0 S=0 E=1 W={} a=-1\n".format
TEXTS = {
    "sentences": ("sentences", "a b\n\n\nc é\nd\n\ne f g\nh"),
    "conllu": (
        "conllu",
        f"# x\n{WORD(1, 'a')}\n{WORD(2, 'b')}\n# y\n{WORD(1, 'c')}\n{WORD(1, 'd')}",
    ),
    "brackets": ("brackets", "((a b) c)\n\n(d e)\n(:X f)\n"),
    "trees": ("brackets", "(S\n (A a)\n (B b))\n\n(S (A c))\n(S\n(B d))\n"),
    "plf": ("lattices", "((('a',-1,1),),)\n((('b',0.1,1),),)\n\n\n()\n((('*EPS*',-2,1),),)\n"),
    "slf": ("lattices", SLF("a") + SLF("b") + SLF("c")),
    "kaldi": ("lattices", "a\n0 1 3 1,2,\n1\n\n7\n0 1 4\n1\n\nc\n\n"),
    "columns": ("conllu", "# global.columns = UPOS FORM\nX a\nY b\n\n\nX c\n\nX d\n"),
    "words of trees": ("sentences", "(S (A a)\n (B b\\))\n (C c))\n\n(S (A c))\n(S\n(B d))\n"),
    "parallel": ("parallel", "a ||| x\nb c ||| y\n\nd ||| z\n"),
}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gzip"])
@pytest.mark.parametrize("name", TEXTS)
def test_text_in_stretches_reads_as_it_does_whole(name, encoding, monkeypatch):
    kind, content = TEXTS[name]
    content = content.replace("\n", {"utf-16": "\r\n", "gzip": "\r"}.get(encoding, "\n"))
    data = gzip.compress(content.encode()) if encoding == "gzip" else content.encode(encoding)
    Path("corpus").write_bytes(data)
    source = job_inputs.Text(kind, [FileName("corpus")], labelled=name == "trees")
    expected = source.read(["upos/3"])
    monkeypatch.setattr(text, "_BLOCK_BYTES", 8)
    monkeypatch.setattr(job_inputs, "_CHARACTERS_PER_STRETCH", 1)
    stretches = list(job_inputs._tables(source, ["upos/3"]))
    assert len(stretches) > 1 and stretches[0].keys() == expected.keys()
    for relation, table in expected.items():
        for n, column in enumerate(table.columns):
            found = [cell for each in stretches for cell in each[relation].columns[n].values]
            assert found == list(column.values)


def test_faults_late_in_a_file_name_their_lines(cli, monkeypatch, write):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 8)
    monkeypatch.setattr(job_inputs, "_CHARACTERS_PER_STRETCH", 1)
    line = "run tiny.rules --table p=p.csv --out r/"
    Path("s.txt").write_bytes(b"a\n" * 9 + b"\xe9\n")
    assert "s.txt:10:1: the file is not UTF-8" in cli(f"{line} --sentences s.txt").error
    write("b.txt", "(a)\n(b)\n(c\n")
    assert "b.txt:3:1: this bracket is never closed" in cli(f"{line} --brackets b.txt").error
    write("k.txt", "a\n0\n\nb\n0\n\na\n0\n")
    assert "k.txt:7: the key a is already used" in cli(f"{line} --lattices k.txt").error
    write("two.txt", "a\nb\n")
    assert "ends before line 3" in cli(f"{line} --parallel two.txt b.txt").error
    assert not Path("r").exists()


def test_a_memory_limit_is_shared_among_the_processes():
    for total in (10**9, 4 * 10**9):
        workers, each = memory.share_out(total, 64)
        assert workers >= 2
        assert total * 0.9 < memory._DRIVER + workers * (each + memory._PROCESS) <= total
    assert memory.share_out(300 * 10**6, 64)[0] == 1


def test_wrong_calls_from_python():
    program = dynasql.Program(tiny.RULES)
    for options in ({"shard_size": 0}, {"text": {"poems": "s.txt"}}, {"thread": 1}):
        with pytest.raises(dynasql.DynaError):
            dynasql.Job(program, **options)
    job = dynasql.Job(program, facts={"p": tiny.facts()["p"]}, text={"sentences": "s.txt"})
    with pytest.raises(dynasql.DynaError, match="is an input"):
        job.query().write("s.txt")
