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
from dynasql.formats.bundled import find_sample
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
    """Read a weighted context-free grammar, and binarise its long rules.

    Args:
        path: The grammar file.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        semiring: The semiring in which the grammar will be used. The rules that binarisation adds
            get this semiring's one as their weight.
        format: `lt`, `cfg`, `pcfg`, `berkeley`, `bubs`, `lines`, `lines-log` or `lines-plain`. By
            default the format is detected.

    Returns:
        The tables `start/1`, `rewrite/2`, `rewrite/3`, `unary/2` and `empty/1`, and the tables of
            the rules' pseudocounts.
    """
    grammar = formats.read_grammar(_located(path), encoding, format)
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
    """Estimate a PCFG from Penn trees, by relative frequency.

    Args:
        path: A file of trees, or a folder of such files.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        markov: The number of earlier children that a long rule remembers when it is binarised.
        rare: Words seen at most this many times are replaced by their classes.
        heads: Whether to add the trees and their heads, as `tree_node/4` and `tree_child/3`.
        split: The number of latent substates to give each label, for `split.rules` to train.

    Returns:
        The grammar's tables, as from `read_grammar`, and any tables of the trees.
    """
    return as_frames(formats.read_treebank(_located(path), encoding, markov, rare, heads, split))


def read_sentences(
    path: str | Path | Iterable[Any], *, encoding: str | None = None, format: str | None = None
) -> dict[str, pd.DataFrame]:
    """Read sentences, each of which becomes an example.

    Args:
        path: A text file with one sentence a line. It may instead be a list or Series of texts or
            of lists of words, or a DataFrame with the columns that a query for `--sentences` has.
            An index called `example` names the sentences.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        format: `text`, `tokens`, `counted` or `trees`. By default the format is detected.

    Returns:
        The tables `word/3` and `end/1`, and `example_weight/0` if the sentences have counts.
    """
    if isinstance(path, str | os.PathLike):
        return as_frames(formats.read_sentences(_located(path), encoding, format))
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
    """Read partly or fully bracketed sentences.

    Args:
        path: The file of sentences.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        labelled: Whether the file holds Penn trees, in which a label follows each opening bracket.

    Returns:
        The tables `word/3`, `end/1`, `bracket/2` and `labelled_bracket/3`.
    """
    return as_frames(formats.read_brackets(_located(path), encoding, labelled))


def read_conllu(path: str | Path, *, encoding: str | None = None) -> dict[str, pd.DataFrame]:
    """Read annotated sentences from CoNLL-U, or from another CoNLL format.

    Args:
        path: The file, which has one word a line.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.

    Returns:
        The tables `word/3`, `end/1`, `lemma/3`, `upos/3`, `xpos/3` and `deprel/3`, and `chunk/3` or
            `entity/3` if the file has such tags.
    """
    return as_frames(formats.read_conllu(_located(path), encoding))


def read_lattices(
    path: str | Path,
    *,
    encoding: str | None = None,
    format: str | None = None,
    symbols: str | Path | None = None,
) -> dict[str, pd.DataFrame]:
    """Read word lattices from PLF, HTK SLF or Kaldi's text format.

    Args:
        path: The file of lattices.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        format: `plf`, `plf-log`, `plf-plain`, `slf` or `kaldi`. By default the format is detected.
        symbols: Kaldi's `words.txt`, which gives the word for each number.

    Returns:
        The tables `word/3`, which has the weights, and `end/1`.
    """
    return as_frames(formats.read_lattices(_located(path), encoding, format, symbols))


def read_arpa(path: str | Path, *, encoding: str | None = None) -> dict[str, pd.DataFrame]:
    """Read an n-gram language model, for `ngram.rules`.

    Args:
        path: The ARPA file.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.

    Returns:
        The tables `ngram/3`, `backoff/2` and `first_history/1`.
    """
    return as_frames(formats.read_arpa(_located(path), encoding))


def read_parallel(
    path: str | Path,
    target: str | Path | None = None,
    *,
    encoding: str | None = None,
    format: str | None = None,
) -> dict[str, pd.DataFrame]:
    """Read parallel text, in which each pair of lines becomes an example.

    Args:
        path: The file of the source side. Without `target`, it has both sides on each line, with
            `|||` or a tab between them.
        target: The file of the target side.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        format: How a side is split into tokens: `words` (the default), `tokens`, `characters` or
            `lexicon`.

    Returns:
        The tables `source_word/3`, `source_end/1`, `target_word/3` and `target_end/1`.
    """
    return as_frames(
        formats.read_parallel(_located(path), target and _located(target), encoding, format)
    )


def read_graph(
    path: str | Path,
    *,
    encoding: str | None = None,
    format: str | None = None,
    undirected: bool = False,
    header: bool | None = None,
) -> dict[str, pd.DataFrame]:
    """Read a graph from an edge list, an adjacency list or a DIMACS file.

    Args:
        path: The graph file.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        format: `edges`, `adjacency` or `dimacs`. By default the format is detected.
        undirected: Whether to add the reverse of each edge.
        header: Whether the first row names the columns. By default this is detected.

    Returns:
        The tables `edge/2`, `node/1` and `node_number/2`.
    """
    return as_frames(formats.read_graph(_located(path), encoding, format, undirected, header))


def read_fst(
    path: str | Path,
    *,
    encoding: str | None = None,
    format: str | None = None,
    name: str = "",
    symbols: str | Path | Sequence[str | Path] = (),
) -> dict[str, pd.DataFrame]:
    """Read a finite-state transducer or acceptor from AT&T text.

    Args:
        path: The file, as OpenFst's `fstprint` writes it.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        format: `transducer` or `acceptor`. By default the format is detected.
        name: A prefix for the names of the tables. With `"a"`, they are `a_arc/4` and so on.
        symbols: One symbol table for both sides, or a pair for the input and the output.

    Returns:
        The tables `arc/4`, `initial/1` and `final/1`.
    """
    files = [symbols] if isinstance(symbols, str | Path) else symbols
    return as_frames(formats.read_fst(_located(path), encoding, format, name, files))


def read_fact_folder(path: str | Path, *, encoding: str | None = None) -> dict[str, pd.DataFrame]:
    """Read a folder of fact files in Soufflé's format.

    Args:
        path: The folder.
        encoding: The files' encoding, if it is not UTF-8, UTF-16 or UTF-32.

    Returns:
        A table for each file `NAME.facts`.
    """
    return as_frames(formats.read_fact_folder(_located(path), encoding))


def read_table(
    path: str | Path, *, encoding: str | None = None, header: bool | None = None
) -> pd.DataFrame:
    """Read one table as `--table` does. Words such as `null` and `NA` stay text.

    Args:
        path: A CSV, TSV, JSON Lines or Parquet file, or a spreadsheet.
        encoding: The file's encoding, if it is not UTF-8, UTF-16 or UTF-32.
        header: Whether the first row names the columns. By default this is detected.

    Returns:
        The table, to put in `facts` under the name of its relation.
    """
    table = formats.read_table(_located(path), encoding, (), header)
    return read_parquet(table) if isinstance(table, ParquetFile) else _frame(table)


def write_grammar(
    facts: Mapping[str, pd.DataFrame], path: str | Path, *, format: str | None = None
) -> None:
    """Write a grammar to a file, with its binarised rules joined into long rules again.

    Args:
        facts: The grammar's tables, named as `read_grammar` names them.
        path: The file to write.
        format: A format that `read_grammar` takes. The default is `cfg`, `pcfg` or `lines` if the
            file's name ends that way, and otherwise `lt`.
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
    """Write a transducer as AT&T text, with a symbol table beside it.

    Args:
        facts: The tables `arc/4`, `initial/1` and `final/1`, or query results with the same
            arguments.
        path: The file to write, such as `NAME.fst.txt`. The symbol table goes in `NAME.syms`.
        name: The prefix of the tables' names, as for `read_fst`.
        semiring: The semiring of the weights. Under `tropical`, a `weight` is written as the cost.
            Otherwise the cost is the negative log of the weight.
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


def _located(path: str | Path) -> str | Path:
    """As on the command line, `samples/FILE` may be a bundled sample."""
    return find_sample(path) if isinstance(path, str) else path
