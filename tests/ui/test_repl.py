"""`dynasql repl`, from a pipe and at a terminal."""

import io
import signal
import sys

import pytest
from prompt_toolkit.application import create_app_session
from prompt_toolkit.document import Document
from prompt_toolkit.input import create_pipe_input
from prompt_toolkit.output import DummyOutput

import dynasql
from dynasql.syntax.tree import Relation
from dynasql.ui.repl import prompt_state, terminal

PATHS = """
path(a).
path(B) += path(A)   % a rule may go on.

           * edge(A,B).
edge(a,b) += 2. edge(b,c) += 3.
"""


@pytest.fixture
def repl(cli, monkeypatch):
    def run(script, flags=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(script))
        return cli(f"repl {flags}")

    return run


def values(outcome):
    """The weight that each query of one item printed."""
    lines = outcome.out.splitlines()
    return [
        float(lines[n + 1].split()[0])
        for n, line in enumerate(lines)
        if line.split()[:1] == ["weight"]
    ]


@pytest.mark.parametrize("before", ["", "goal += cost.", "cost += 1. retract cost."])
def test_retracted_facts_free_their_aggregator(repl, before):
    entries = before.replace(". ", ".\n")
    outcome = repl(f"{entries}\ncost += 2.\nretract cost += 2.\n? cost\ncost min= 7.\n? cost\n")
    assert (outcome.status, values(outcome)) == (0, [0, 7]), outcome.err


def test_rules_and_facts_come_and_go(repl):
    outcome = repl(
        PATHS
        + """? path(c)
        edge(a,c) += 10.
        ?- path(c).
        retract edge(b,c)
        query path(c)
        path(Y) += 100 * edge(a,Y).
        ? path(c)
        retract path(Z)+=100*edge(a,Z).
        ? path(c)
        list
        retract 1
        ? path(c)
        ? edge(a,b)
        quit
        ? path(a)
        """
    )
    assert (outcome.status, values(outcome)) == (0, [6, 16, 10, 1010, 10, 0, 2])
    assert outcome.err == "warning: edge/2 has no rules and no facts yet\n"
    assert "  1  path(B) += path(A)" in outcome.out
    assert "  2  " not in outcome.out.split("% a rule")[1].split("facts")[0]
    assert "edge/2: 2 facts" in outcome.out


def test_files_are_read_and_the_chart_is_saved(repl):
    script = """best -k 2
        why constit("PP", 4, 7) --example 3 --depth 2
        spans += constit(_,_,_).
        retract constit(X,I,K) += unary(X,Y) * constit(Y,I,K).
        save chart.duckdb
        """
    outcome = repl(script, "cky.rules --grammar owls.lt --sentences owls.txt --semiring viterbi")
    assert outcome.out.count("(S (NP") == 7
    assert "from line 8: constit(X,I,K)" in outcome.out
    assert (outcome.status, outcome.err) == (0, "")
    assert len(dynasql.Chart.open("chart.duckdb").query("spans")) == 5


def test_tables_can_be_queried_before_any_rule(repl, write, sql):
    write("roads.csv", "a,b,weight\n1,2,5\n")
    sql("toll.duckdb", "CREATE TABLE toll_1 AS SELECT 2 AS n, 3 AS weight")
    script = "? edge(1,2)\ngoal += edge(_,B) * toll(B) * on.\n?\n"
    outcome = repl(script, "--table edge=roads.csv --db toll.duckdb --fact on")
    assert (values(outcome), outcome.err) == ([5, 15], "")


def test_names_of_commands_are_still_names(repl):
    outcome = repl("list(1) += 2.\nbest max= list(_).\nquit += best.\n? quit\nquit.\n? best\n")
    assert values(outcome) == [2]


def test_a_fact_may_bring_its_aggregator(repl):
    outcome = repl("p(X+1) += d(X).\nd(1) min= 5.\nd(1) min= 3.\nd(1) min= 4.\n? p(2)\n")
    assert (outcome.status, values(outcome)) == (0, [3])


def test_an_approximate_result_says_so_each_time(repl):
    outcome = repl("goal += 1. goal += 0.5 * goal.\n?\n?\n", "--max-rounds 2 --disable all")
    assert outcome.err.count("the result is approximate") == 2


def test_errors_change_nothing(repl):
    mistakes = {
        "path(X) += (.": "<entry 4>:1:",
        "edge(c,d). p(X) += 1.": "X",
        "path(c) += 1. edge(c,a) += 1.": "path",
        "edge(a,c). path(X) min= 1 + edge(a,X).": "min=",
        "? pth(X)": "did you mean path/1?",
        "why path(c) --deep 2": "did you mean --depth?",
        "best -k 0 path(c)": "-k must be a whole number",
        "retract 9": "no rule 9",
        "retract path(X) += edge(X,X).": "no such rule",
        "save nowhere/chart.duckdb": "folder",
    }
    script = "".join(f"{line}\n? path(c)\n" for line in mistakes)
    outcome = repl(f"{PATHS}{script}path(d)".replace("path(c) += 1.", "? path\npath(c) += 1."))
    assert (outcome.status, values(outcome)) == (1, [6] * len(mistakes))
    errors = outcome.err.split("error: ")[1:]
    for error, said in zip(errors, [*mistakes.values(), "add a full stop"], strict=True):
        assert said in error


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 1), (signal.SIGTERM, 130)])
def test_ctrl_c_undoes_an_entry_and_a_kill_ends_the_loop(repl, monkeypatch, number, status):
    update = prompt_state.update

    def interrupted(answers, text, *rest):
        done = update(answers, text, *rest)
        if "99" in text:
            signal.raise_signal(number)
        return done

    monkeypatch.setattr(prompt_state, "update", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        outcome = repl(PATHS + "edge(a,c) += 99.\n? path(c)\n")
    finally:
        signal.signal(signal.SIGINT, before)
    assert (outcome.status, values(outcome)) == (status, [6] if status == 1 else [])
    assert outcome.err.endswith("interrupted\n")


def test_the_terminal_has_lines_history_and_completion(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    names = [Relation("where", 2), Relation("goal", 0)]
    with create_pipe_input() as keys, create_app_session(keys, DummyOutput()):
        read = terminal.reader(lambda: names)
        keys.send_text("p +=\rq.\rlist\rp(\r\r\x04")
        assert [read(), read(), read()] == ["p +=\nq.", "list", "p(\n"]
        with pytest.raises(EOFError):
            read()
    assert "+list" in (tmp_path / "dynasql" / "history").read_text()

    def completed(text):
        return [
            c.text
            for c in terminal.NameCompleter(lambda: names).get_completions(Document(text), None)
        ]

    assert completed("wh") == ["why", "where("]
    assert completed("p += wh") == ["where("]
    assert completed("?-g") == ["goal"]
    assert completed("why goal --d") == ["--depth"]
