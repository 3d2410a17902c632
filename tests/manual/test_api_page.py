"""The API page is made from docstrings, so they must be complete."""

import inspect
import pkgutil
import re
from importlib.util import find_spec
from pathlib import Path

import dynasql

PAGE = Path(__file__).parents[2] / "docs/reference/api.md"
ENTRY = re.compile(r"^::: dynasql\.(\S+)\n((?: .*\n)*)", re.MULTILINE)


def shown(name, options):
    """Each thing that an entry shows, and whether its arguments are shown."""
    owner = pkgutil.resolve_name(f"dynasql.{name}")
    if inspect.isfunction(owner):
        yield name, owner, True
    elif inspect.isclass(owner):
        has_constructor = inspect.isfunction(owner.__init__)
        yield name, owner, has_constructor and "merge_init_into_class: false" not in options
        for member in re.findall(r"\w+", "".join(re.findall(r"members: \[(.*)\]", options))):
            found = getattr(owner, member)
            yield f"{name}.{member}", found, callable(found)


def test_the_page_has_every_public_name_and_describes_every_argument():
    entries = dict(ENTRY.findall(PAGE.read_text("utf-8")))
    assert {*dynasql.__all__, "torch.LogGoal"} <= entries.keys()
    if not find_spec("torch"):
        del entries["torch.LogGoal"]
    for entry in entries.items():
        for name, thing, has_arguments in shown(*entry):
            assert thing.__doc__, name
            if has_arguments:
                section = re.search(r"^Args:\n((?: .*\n?)+)", inspect.getdoc(thing), re.MULTILINE)
                described = re.findall(r"^    \**(\w+):", section[1] if section else "", re.M)
                taken = [each for each in inspect.signature(thing).parameters if each != "self"]
                assert described == taken, name
