"""Runs the programs in cases/, each under several configurations.

    %% the name of a case
    x += 1.  x += 0.5 * x.
    %> ?- x
    %> 2

`%>` lines are a transcript (see transcripts.py), in which `under <semiring>` starts a new run.
`%: default plain` lists the configurations: of a file at its top, else of one case.
"""

import re
from pathlib import Path

import pytest
import transcripts

import dynasql

pytestmark = pytest.mark.filterwarnings("ignore::dynasql.DynaWarning")

CONFIGURATIONS = {
    "default": {},
    "plain": {"disable": dynasql.OPTIMISATIONS},
    # For cycles that iteration alone would take minutes over.
    "solver": {"disable": [name for name in dynasql.OPTIMISATIONS if name != "solve"]},
    "shallow": {"max_depth": 30},
    "fifo": {"agenda": "fifo"},
    "lifo": {"agenda": "lifo"},
    "size": {"agenda": "size"},
}


def marked(mark, text):
    return "\n".join(re.findall(rf"^%{mark} (.*)", text, re.MULTILINE))


def cases():
    for path in sorted(Path(__file__).with_name("cases").glob("*.rules")):
        top, *texts = re.split(r"^%% ", path.read_text(encoding="utf-8"), flags=re.MULTILINE)
        for text in texts:
            title, program = text.split("\n", 1)
            first, *rest = re.split(r"^under (\w+)$", marked(">", text), flags=re.MULTILINE)
            runs = [(None, first)] * bool(first or not rest)
            runs += zip(rest[::2], rest[1::2], strict=True)
            for semiring, transcript in runs:
                for name in (marked(":", text) or marked(":", top) or "default").split():
                    label = "-".join(filter(None, [path.stem, *title.split(), semiring, name]))
                    yield pytest.param(program, semiring, transcript, name, id=label)


@pytest.mark.parametrize(("program", "semiring", "transcript", "configuration"), list(cases()))
def test_case(program, semiring, transcript, configuration):
    options = CONFIGURATIONS[configuration]
    transcripts.check(transcript, lambda: dynasql.Program(program, semiring).run(**options))
