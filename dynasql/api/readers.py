"""The file readers and writers, with DataFrames for `Program.run(facts=...)`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dynasql import formats
from dynasql.atomic import write_text
from dynasql.errors import DynaError
from dynasql.formats.format_names import stated_format
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import named
from dynasql.storage.parquet_reading import read_parquet
from dynasql.tables import Column, ParquetFile, Table, table_name

if TYPE_CHECKING:
    import pandas as pd

_DTYPES = {"BIGINT": "int64", "DOUBLE": "float64", "BOOLEAN": "bool"}


def read_grammar(
    path: str | Path,
    *,
    encoding: str | None = None,
    semiring: str | Semiring = "real",
    format: str | None = None,
) -> dict[str, pd.DataFrame]:
    """`start/1`, `rewrite/2`, `rewrite/3`, `unary/2`, `empty/1` and their pseudocounts.

    Long rules are binarised with helper rules whose weight is the `semiring`'s one.
    """
    grammar = formats.read_grammar(path, encoding, format)
    return as_frames(formats.grammar_tables(grammar, _semiring(semiring).unit_weight))


def read_treebank(
    path: str | Path,
    *,
    encoding: str | None = None,
    markov: int = 1,
    rare: int = 1,
    heads: bool = False,
    split: int | None = None,
) -> dict[str, pd.DataFrame]:
    """The grammar of Penn trees. `heads` adds the trees, as `tree_node/4` and `tree_child/3`.

    A long rule remembers `markov` children. Words seen at most `rare` times become classes.
    `split` gives each label so many latent substates, for `split.rules` to train.
    """
    return as_frames(formats.read_treebank(path, encoding, markov, rare, heads, split))


def read_sentences(
    path: str | Path | Iterable[Any], *, encoding: str | None = None, format: str | None = None
) -> dict[str, pd.DataFrame]:
    """`word/3` and `end/1`, from text with one sentence a line; counts give `example_weight/0`.

    In place of a path it takes a list, a Series or a DataFrame, of texts or of lists of words.
    """
    if isinstance(path, str | os.PathLike):
        return as_frames(formats.read_sentences(path, encoding, format))
    from dynasql.formats.corpora.sentence_rows import read_sentence_rows

    frame, origin = _sentence_frame(path)
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    (tables,) = read_sentence_rows([*map(str, frame.columns)], cells, origin, format)
    return as_frames(tables)


def _sentence_frame(data: Any) -> tuple[pd.DataFrame, str]:
    """The sentences, and what messages call them. An index called `example` names them."""
    import pandas as pd

    from dynasql.storage.ingest.frames import as_frame

    origin = f"the {type(data).__name__}"
    if isinstance(data, pd.Series):
        data = data.to_frame("text")
    elif not hasattr(data, "columns") and not hasattr(data, "collect"):
        if isinstance(data, Mapping | Set | bytes) or not isinstance(data, Iterable):
            message = "sentences come from a path, a list, a Series or a DataFrame"
            raise DynaError(f"{message}, not a {type(data).__name__}")
        cells = data.to_pylist() if hasattr(data, "to_pylist") else data
        cells = data.to_list() if hasattr(data, "to_list") else cells
        return pd.Series(list(cells), dtype=object).to_frame("text"), origin
    if isinstance(data, pd.DataFrame):
        is_named = str(data.index.name).lower() == "example" and data.index.name not in data
        return data.reset_index(drop=not is_named), origin
    return as_frame("the sentences", data), origin


def read_brackets(
    path: str | Path, *, encoding: str | None = None, labelled: bool = False
) -> dict[str, pd.DataFrame]:
    """`word/3`, `end/1`, `bracket/2` and `labelled_bracket/3`. Penn trees are `labelled`."""
    return as_frames(formats.read_brackets(path, encoding, labelled))


def read_conllu(path: str | Path, *, encoding: str | None = None) -> dict[str, pd.DataFrame]:
    """`word/3`, `end/1`, `lemma/3`, `upos/3`, `xpos/3` and `deprel/3`, from any CoNLL file."""
    return as_frames(formats.read_conllu(path, encoding))


def read_lattices(
    path: str | Path,
    *,
    encoding: str | None = None,
    format: str | None = None,
    symbols: str | Path | None = None,
) -> dict[str, pd.DataFrame]:
    """`word/3`, with weights, and `end/1`, from PLF, HTK SLF or Kaldi's text.

    `symbols` is Kaldi's `words.txt`, which turns the numbers of words into words.
    """
    return as_frames(formats.read_lattices(path, encoding, format, symbols))


def read_arpa(path: str | Path, *, encoding: str | None = None) -> dict[str, pd.DataFrame]:
    """`ngram/3`, `backoff/2` and `first_history/1`, from an ARPA language model."""
    return as_frames(formats.read_arpa(path, encoding))


def read_parallel(
    path: str | Path,
    target: str | Path | None = None,
    *,
    encoding: str | None = None,
    format: str | None = None,
) -> dict[str, pd.DataFrame]:
    """`source_word/3`, `source_end/1`, `target_word/3` and `target_end/1`, from one file or two."""
    return as_frames(formats.read_parallel(path, target, encoding, format))


def read_graph(
    path: str | Path,
    *,
    encoding: str | None = None,
    format: str | None = None,
    undirected: bool = False,
    header: bool | None = None,
) -> dict[str, pd.DataFrame]:
    """`edge/2`, `node/1` and `node_number/2`, from an edge list or DIMACS."""
    return as_frames(formats.read_graph(path, encoding, format, undirected, header))


def read_fst(
    path: str | Path,
    *,
    encoding: str | None = None,
    format: str | None = None,
    name: str = "",
    symbols: str | Path | Sequence[str | Path] = (),
) -> dict[str, pd.DataFrame]:
    """`arc/4`, `initial/1` and `final/1`, from AT&T text. With `name="a"`, `a_arc/4` and so on.

    `symbols` is one symbol table for both sides, or a pair.
    """
    files = [symbols] if isinstance(symbols, str | Path) else symbols
    return as_frames(formats.read_fst(path, encoding, format, name, files))


def read_fact_folder(path: str | Path, *, encoding: str | None = None) -> dict[str, pd.DataFrame]:
    """A relation for each `NAME.facts` in the folder, as Soufflé reads them."""
    return as_frames(formats.read_fact_folder(path, encoding))


def read_table(
    path: str | Path, *, encoding: str | None = None, header: bool | None = None
) -> pd.DataFrame:
    """CSV, TSV, JSON Lines or Parquet. Words such as `null` and `NA` stay text."""
    table = formats.read_table(path, encoding, (), header)
    return read_parquet(table) if isinstance(table, ParquetFile) else _frame(table)


def write_grammar(
    facts: Mapping[str, pd.DataFrame], path: str | Path, *, format: str | None = None
) -> None:
    """Write the tables of a grammar, with its long rules put together again.

    By default the format is `cfg`, `pcfg` or `lines` if the file is named so, and else `lt`.
    """
    from dynasql.formats.grammars.grammar_files import format_by_name

    chosen = stated_format("grammar", path, format) or format_by_name(path)
    grammar = replace(formats.grammar_from_tables(_tables(facts)), format=chosen)
    write_text(Path(path), formats.write_grammar(grammar))


def write_fst(
    facts: Mapping[str, pd.DataFrame],
    path: str | Path,
    *,
    name: str = "",
    semiring: str | Semiring = "real",
) -> None:
    """Write `arc/4`, `initial/1` and `final/1` as AT&T text, with a symbol table beside it.

    Under `tropical` a `weight` is a cost; otherwise the cost is its negative log.
    """
    from dynasql.formats.automata.fst import format_fst, symbols_path, warn_of_other_tools

    text, symbols = format_fst(_tables(facts), name, _semiring(semiring).unit_weight == 0)
    warn_of_other_tools(path, text)
    write_text(Path(path), text)
    write_text(symbols_path(path), symbols)


def _semiring(semiring: str | Semiring) -> Semiring:
    return semiring if isinstance(semiring, Semiring) else named(semiring)


def _tables(facts: Mapping[str, pd.DataFrame]) -> dict[str, Table]:
    import pandas as pd

    if not isinstance(facts, Mapping) or not all(
        isinstance(f, pd.DataFrame) for f in facts.values()
    ):
        raise DynaError("facts must map names to DataFrames", hint="as the readers give them")
    tables = {}
    for key, frame in facts.items():
        cells = frame.astype(object).where(frame.notna(), None)
        columns = [Column(str(title), "", values.tolist()) for title, values in cells.items()]
        name, arity = table_name(key, (column.name for column in columns))
        tables[f"{name}/{arity}"] = Table(columns)
    return tables


def as_frames(tables: Mapping[str, Table]) -> dict[str, pd.DataFrame]:
    return {name: _frame(table) for name, table in tables.items()}


def _frame(table: Table) -> pd.DataFrame:
    import pandas as pd  # The command line uses this module too, and must start quickly.

    columns = [pd.Series(c.values, name=c.name, dtype=_DTYPES.get(c.type)) for c in table.columns]
    frame = pd.concat(columns, axis=1)
    if table.unit_weight is not None:
        frame.attrs["unit_weight"] = table.unit_weight
    if table.decimal_marks:
        frame.attrs["decimal_marks"] = table.decimal_marks
    if table.is_corpus:
        frame.attrs["is_corpus"] = True
    return frame
