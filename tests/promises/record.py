"""Record a release: its public surface, and a small file of each format that it stores.

Run it once for each release, with that release installed:  python tests/promises/record.py NAME
"""

import contextlib
import inspect
import io
import json
import shlex
import shutil
import sys
import tarfile
import tempfile
from importlib import import_module
from pathlib import Path

import dynasql
from dynasql.ui.cli.main import _parser, main

HERE = Path(__file__).resolve().parent
SAMPLES = ("owls.lt", "owls.txt", "fragments.mrg", "unigram.lt", "unspaced.txt")
RULES = """\
:- learn(rewrite(X,W), X), learn(rewrite(X,Y,Z), X), tree(constit(X,_,_), X), tree(word(W,_,_), W).
constit(X,I,K) += rewrite(X,W) * word(W,I,K).
constit(X,I,K) += rewrite(X,Y,Z) * constit(Y,I,J) * constit(Z,J,K).
constit(X,I,K) += unary(X,Y) * constit(Y,I,K).
goal += start(X) * constit(X,0,N) * end(N).
"""
TERMS = 'p(f(a,[1,"B c"])) += 1e-200.  p(2.5) += -1.  q(X) += p(X) * p(X).  goal += q(_).'
OWLS = "parser.rules --grammar owls.lt --sentences owls.txt"
JOB = f"{OWLS} --threads 1 --shard-size 2"
# By what each stores. None of these is left unfinished.
COMMANDS = {
    "database": "load corpus.duckdb --grammar owls.lt --sentences owls.txt",
    "results": f"run {OWLS} --out answers.duckdb",
    "trained database": f"train {OWLS} --iterations 2 --out trained.duckdb",
    "trained grammar": f"train {OWLS} --iterations 2 --out trained.lt",
    "em": f"train {OWLS} --iterations 2 --checkpoint em.checkpoint",
    "lbfgs": f"train {OWLS} --method lbfgs --iterations 2 --checkpoint lbfgs.checkpoint",
    "job": f"run {JOB} --out finished/",
    "first share": f"best {JOB} --shard 0/2 --out share0/",
    "second share": f"best {JOB} --shard 1/2 --out share1/",
    "fragments": "fragments --treebank fragments.mrg --sweeps 3 --checkpoint fragments.state",
    "adaptor": "fragments --adaptor --grammar unigram.lt --sentences unspaced.txt --sweeps 2"
    " --checkpoint adaptor.state",
}
# Each is interrupted as it is about to save its second shard, or the sum of its second pass.
INTERRUPTED = {
    "folder": f"run {JOB} --out unfinished/",
    "text": f"best {JOB} --out unfinished.csv",
    "counts": f"outside {JOB} --query 'rewrite(X,Y,Z)' --out counts.parquet",
    "training": f"train {JOB} --iterations 2 --out unfinished.duckdb",
}
# The classes that public methods give, though `__all__` does not name them.
RETURNED = {
    "Outside": lambda program: program.run().outside(),
    "Explanation": lambda program: program.run().why("goal"),
    "Results": lambda program: dynasql.Job(program).query(),
}


def parameters(function):
    """Each by name, with its kind and its default."""
    with contextlib.suppress(ValueError):
        found = inspect.signature(function).parameters.values()
        return {
            p.name: [p.kind.name, "" if p.default is p.empty else repr(p.default)] for p in found
        }
    return {}


def members(name, value):
    yield name, parameters(value) if callable(value) else {}
    for own, member in vars(value).items() if inspect.isclass(value) else ():
        if not own.startswith("_"):
            is_method = callable(member) or isinstance(member, classmethod)
            yield f"{name}.{own}", parameters(getattr(value, own)) if is_method else {}


def python_surface():
    program = dynasql.Program("goal += 1.")
    values = {name: getattr(dynasql, name) for name in dynasql.__all__}
    values |= {name: type(make(program)) for name, make in RETURNED.items()}
    with contextlib.suppress(ImportError):
        values["torch.LogGoal"] = import_module("dynasql.torch").LogGoal
    found = dict(each for name, value in values.items() for each in members(name, value))
    # Users never call these constructors.
    return found | {name: {} for name in (*RETURNED, "Chart", "Trained")}


def flags(parser):
    """By command and flag: how many values it takes, and its choices."""
    (commands,) = (
        action for action in parser._actions if action.choices and not action.option_strings
    )
    return {
        f"{name} {flag}": [str(action.nargs), sorted(action.choices or ())]
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings or [action.dest]
    }


def _printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([*shlex.split(line), "--quiet"])
    return status, out.getvalue()


def _interrupted(line):
    replace, saved = Path.replace, []

    def stopping(path, target):
        if Path(target).suffix == ".npz" or Path(target).match("shard-*.json"):
            saved.append(target)
            if len(saved) == 2:
                raise KeyboardInterrupt
        return replace(path, target)

    Path.replace = stopping
    try:
        assert _printed(line)[0] == 130
    finally:
        Path.replace = replace


def _store():
    for name in SAMPLES:
        shutil.copy(HERE.parent.parent / "rules/samples" / name, name)
    Path("parser.rules").write_text(RULES)
    printed = {}
    for name, line in COMMANDS.items():
        is_shown = "--checkpoint" in line
        status, printed[name] = _printed(line + " --format csv" * is_shown)
        assert status == 0, line
    Path("printed.json").write_text(json.dumps({k: v for k, v in printed.items() if "," in v[:40]}))
    for line in INTERRUPTED.values():
        _interrupted(line)
    dynasql.Program.load("parser.rules").run(db="corpus.duckdb").save("chart.duckdb")
    dynasql.Program(TERMS).run().save("terms.duckdb")


def _anonymous(member):
    member.uid = member.gid = 0
    member.uname = member.gname = ""
    return member


def record(name):
    surface = {
        "python": python_surface(),
        "flags": flags(_parser()),
        "optimisations": dynasql.OPTIMISATIONS,
        "statistics": list(dynasql.Program("goal.").run().statistics),
    }
    lines = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in own.items())
        + "\n}"
        if isinstance(own, dict)
        else f'"{part}": {json.dumps(own)}'
        for part, own in surface.items()
    )
    (HERE / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _store()
        with tarfile.open(HERE / f"{name}.tar.xz", "w:xz") as archive:
            for path in sorted(Path().iterdir()):
                archive.add(path, filter=_anonymous)


if __name__ == "__main__":
    record(sys.argv[1])
