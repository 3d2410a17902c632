"""From flags to a program and its data."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial

from dynasql import formats
from dynasql.corpus.job_inputs import Text, spool_text
from dynasql.corpus.large_tables import LargeFiles
from dynasql.display.progress import waiting
from dynasql.errors import DynaError, Problem, raise_all
from dynasql.formats.format_names import CORPORA
from dynasql.formats.rule_files import load_checked, read_rule_text
from dynasql.formats.tables.columns import IGNORED
from dynasql.formats.text import source_name
from dynasql.inference.checked import GOAL, Checked
from dynasql.inference.column_uses import table_uses
from dynasql.inference.queries import Query, default_queries
from dynasql.semirings.semiring import Semiring
from dynasql.semirings.standard import named
from dynasql.syntax.declarations import word
from dynasql.syntax.source import Fact, read_facts
from dynasql.syntax.tree import Relation, general_item
from dynasql.tables import ParquetFile, Table
from dynasql.ui.cli.options import UsageError, input_files
from dynasql.ui.cli.query_flags import run_queries
from dynasql.ui.cli.table_flag import TableFiles

Tables = Mapping[str, Table | ParquetFile]
Types = Mapping[Relation, Sequence[str]]
_TREES = ("tree_node/4", "tree_child/3")
_GOES_WITH = {
    "labelled": "brackets",
    "markov": "treebank",
    "rare": "treebank",
    "split": "treebank",
    "undirected": "graph",
}


def has_data(options: argparse.Namespace) -> bool:
    return bool(options.db or set(input_files(options)) - {options.rules})


def texts_of(options: argparse.Namespace) -> list[Text]:
    """The files that hold many examples."""
    if len(options.parallel) > 2:
        raise UsageError("--parallel takes one file or two")
    given = {kind: files for kind in CORPORA if (files := getattr(options, kind))}
    return [
        text_of(options, k, files if k == "parallel" else [files]) for k, files in given.items()
    ]


def text_of(options: argparse.Namespace, kind: str, files: Sequence[str]) -> Text:
    return Text(kind, files, options.encoding, options.labelled and kind == "brackets")


def large_files(options: argparse.Namespace) -> LargeFiles:
    return LargeFiles(options.memory_limit, options.cleanup)


def read_semiring(options: argparse.Namespace) -> Semiring | None:
    try:
        return None if options.semiring is None else named(options.semiring)
    except DynaError as error:
        raise UsageError(f"{error.message}: {error.hint}") from None


def read_program(options: argparse.Namespace) -> Checked:
    return read_rules(options).with_facts(read_added_facts(options))


def read_rules(options: argparse.Namespace) -> Checked:
    return load_checked(options.rules, read_semiring(options), {}, options.encoding)


def read_added_facts(options: argparse.Namespace) -> list[Fact]:
    texts = [(read_rule_text(file, options.encoding), source_name(file)) for file in options.facts]
    texts += [(text, "--fact") for text in options.fact]
    return [fact for text, name in texts for fact in read_facts(text, name)]


def read_grammar(options: argparse.Namespace) -> formats.Grammar | None:
    return formats.read_grammar(options.grammar, options.encoding) if options.grammar else None


def read_queries(
    options: argparse.Namespace, checked: Checked, goal_first: bool = False
) -> list[Query]:
    if goal_first and not options.query and GOAL in checked.places:
        return [Query(general_item(GOAL))]
    queries = [Query.read(text, checked) for text in options.query] or default_queries(checked)
    if not queries:
        computed = list(checked.aggregators or checked.places)
        example = f", such as  --query {computed[-1]}" if computed else ""
        message = "the program has no goal and declares no output"
        raise DynaError(message, hint=f"say which items to show with --query{example}")
    return queries


def read_inputs(
    options: argparse.Namespace, checked: Checked, grammar: formats.Grammar | None = None
) -> Tables:
    """A program's tables, with columns as it declares. `grammar` is --grammar, already read."""
    declared = checked.source.declarations.types
    types = {relation: [*map(word, item.args)] for relation, item in declared.items()}
    uses = table_uses(checked)
    for relation, positions in uses.ignored.items():
        types[relation] = [IGNORED if n in positions else "" for n in range(relation.arity)]
    return read_tables(options, checked.semiring, checked.mentioned, types, grammar, uses.computed)


def read_tables(
    options: argparse.Namespace,
    semiring: Semiring,
    relations: Collection[Relation],
    types: Types | None = None,
    grammar: formats.Grammar | None = None,
    computed: Collection[Relation] = (),
) -> Tables:
    """Every file is read, so that all their problems are reported at once."""
    run_queries(options)
    tables: dict[str, Table | ParquetFile] = {}
    problems: list[Problem] = []
    with waiting(not options.quiet, "reading"):
        for read in _readers(options, semiring, relations, types or {}, grammar, computed):
            try:
                for name, table in read().items():
                    if tables.setdefault(name, table) is not table:
                        hint = "a relation has one source"
                        problems.append(Problem(f"{name} is given twice", hint=hint))
            except DynaError as error:
                problems += error.problems
    raise_all(problems)
    if getattr(options, "db", None):
        from dynasql.ui.cli.stale_tables import hiding_stale_tables

        tables |= hiding_stale_tables(options, tables, relations)
    return tables


def _readers(
    options: argparse.Namespace,
    semiring: Semiring,
    relations: Collection[Relation],
    types: Types,
    grammar: formats.Grammar | None,
    computed: Collection[Relation],
) -> Iterator[Callable[[], Tables]]:
    encoding, large = options.encoding, large_files(options)

    def corpus(text: Text) -> Tables:
        """With a program, a large corpus is left to a job wherever there can be one."""
        if "rules" not in options and large.are_large(text.files):
            return spool_text(text, large.new_folder(), ())
        return text.read(list(map(str, relations)))

    def wanted(tables: Tables, *extras: str) -> Tables:
        """A program need not read all that a format offers."""
        unread = set(extras) - set(map(str, relations)) if relations else set()
        return {name: table for name, table in tables.items() if name not in unread}

    def treebank() -> Tables:
        markov, rare = (1 if n is None else n for n in (options.markov, options.rare))
        heads = not relations or any(str(relation) in _TREES for relation in relations)
        read = formats.read_treebank(options.treebank, encoding, markov, rare, heads, options.split)
        # A program that estimates its own weights from the trees need not read the grammar.
        return wanted(read, *(name for name in read if heads or name.startswith("tree_")))

    def arities(name: str) -> list[int]:
        return [relation.arity for relation in relations if relation.name == name]

    def fact_folder(folder: str) -> Tables:
        from dynasql.formats.tables.fact_files import fact_files

        long = {f: name for f, name in fact_files(folder).items() if large.are_large([str(f)])}
        tables: dict[str, Table | ParquetFile] = {}
        for file, name in long.items():
            read = partial(formats.read_table, encoding=encoding, arities=arities(name))
            tables[name] = large.table(str(file), encoding, read)
        return {**tables, **formats.read_fact_folder(folder, encoding, arities, long)}

    for flag, file_flag in _GOES_WITH.items():
        is_given = getattr(options, flag) is not None and getattr(options, flag) is not False
        if is_given and getattr(options, file_flag) is None:
            raise UsageError(f"--{flag} goes with --{file_flag}")
    if options.facts and "rules" not in options:
        raise UsageError(f"with load, --facts takes a folder, which {options.facts[0]} is not")
    if [name for name, _ in options.fst].count("") > 1:
        raise UsageError("several machines need names, as in  --fst a=FILE --fst b=FILE")
    if options.grammar is not None:
        yield lambda: formats.grammar_tables(
            grammar or formats.read_grammar(options.grammar, encoding), semiring.unit_weight
        )
    yield from (partial(corpus, text) for text in texts_of(options))
    if options.treebank is not None:
        yield treebank
    if options.arpa is not None:
        yield partial(formats.read_arpa, options.arpa, encoding)
    if options.graph is not None:
        read = partial(large.graph, options.graph, encoding, options.undirected, options.header)
        yield lambda: wanted(read(), "node/1", "node_number/2")
    for name, file in options.fst:
        yield partial(formats.read_fst, file, encoding, name=name)
    yield from (partial(fact_folder, folder) for folder in options.fact_folders)
    table_files = TableFiles(options, large, relations, types, computed)
    yield from (partial(table_files.read, name, file) for name, file in options.table)
