"""A chain's state as a file of gzipped JSON."""

from __future__ import annotations

import gzip
import json
import math
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from dynasql.atomic import check_writable, write_file
from dynasql.errors import DynaError, Place
from dynasql.formats.grammars.grammar import Symbol
from dynasql.fragments.base import Base, Priors
from dynasql.fragments.chain import Chain, Tokens, TraceRow
from dynasql.fragments.sampler_options import SamplerOptions
from dynasql.fragments.structures import RestaurantTable

FORMAT = "dynasql fragment grammar"
FORMAT_VERSION = 1


def _numbered(chain: Chain) -> dict[RestaurantTable, int]:
    """Every open table, after its children."""
    numbers: dict[RestaurantTable, int] = {}
    waiting = [t for seating in (*chain.fixed, *chain.corpus.seatings) for t in seating or ()]
    while waiting:
        if children := [child for child in waiting[-1].children if child not in numbers]:
            waiting += children
        else:
            numbers.setdefault(waiting.pop(), len(numbers))
    return numbers


def save(chain: Chain, path: Path) -> None:
    check_writable(path)
    base, restaurants, numbers = chain.base, chain.restaurants, _numbered(chain)
    corpus = {each.name: getattr(chain.corpus, each.name) for each in fields(Tokens)}
    corpus["seatings"] = [s and [numbers[table] for table in s] for s in chain.corpus.seatings]
    tables = []
    for table in numbers:
        parts = iter(table.children)
        slots = [child and numbers[next(parts)] for child in table.fragment.children]
        tables.append([table.fragment.rule, slots])
    state = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "rules": base.shapes,
        "starts": [base.categories[start] for start in base.starts],
        "priors": asdict(restaurants.priors),
        # Each is a rule and, by slot, the table that expands it.
        "tables": tables,
        # Later draws depend on the order in which the restaurants list their tables.
        "served": [numbers[table] for own in restaurants.served.values() for table in own],
        "fixed": [[numbers[table] for table in seating] for seating in chain.fixed],
        "corpus": corpus,
        "log_score": restaurants.score,
        "trace": [[None if cell != cell else cell for cell in row] for row in chain.trace],
        "origin": chain.origin,
        "options": asdict(chain.options),
    }
    text = json.dumps(state, separators=(",", ":"), default=lambda number: number.item())
    write_file(path, gzip.compress(text.encode(), compresslevel=1, mtime=0))


def load(path: Path) -> Chain:
    place = Place(str(path))
    try:
        packed = path.read_bytes()
    except OSError as error:
        raise DynaError(f"cannot read the file: {error.strerror}", place) from None
    try:
        state = json.loads(gzip.decompress(packed))
        if state["format"] == FORMAT and (version := state["format_version"]) != FORMAT_VERSION:
            message = f"this file has format version {version}; this dynasql reads {FORMAT_VERSION}"
            raise DynaError(message, place, "upgrade dynasql")
        return _restored(state)
    except (OSError, EOFError, zlib.error, ValueError, LookupError, TypeError):
        raise DynaError("this file is not a saved fragment grammar, or is damaged", place) from None


def _restored(state: dict[str, Any]) -> Chain:
    shapes = [(parent, tuple(Symbol(*child) for child in side)) for parent, side in state["rules"]]
    base, priors = Base(shapes, state["starts"]), Priors(**state["priors"])
    priors.check(base)
    chain = Chain(base, priors)
    tables: list[RestaurantTable] = []
    for rule, slots in state["tables"]:
        children = tuple(None if n is None else tables[n].fragment for n in slots)
        tables.append(RestaurantTable(chain.fragments.make(rule, children)))
        tables[-1].children = [tables[n] for n in slots if n is not None]
    chain.corpus = corpus = Tokens(**state["corpus"])
    corpus.forms = list(map(tuple, corpus.forms))
    corpus.seatings = [own and [tables[n] for n in own] for own in state["corpus"]["seatings"]]
    chain.fixed = [[tables[n] for n in seating] for seating in state["fixed"]]
    chain.trace = [
        TraceRow._make(math.nan if c is None else c for c in row) for row in state["trace"]
    ]
    chain.origin, chain.options = state["origin"], SamplerOptions(**state["options"])
    chain.recount()
    restaurants = chain.restaurants
    counted, restaurants.served = restaurants.served, {}
    for table in (tables[n] for n in state["served"]):
        restaurants.served.setdefault(table.fragment, {})[table] = counted[table.fragment][table]
    score = state["log_score"]
    if restaurants.served != counted or not math.isclose(
        restaurants.score, score, rel_tol=1e-7, abs_tol=1e-4
    ):
        raise ValueError
    restaurants.score = score
    return chain
