"""Statements about a database as a whole: settings, macros, other databases and files."""

from __future__ import annotations

from collections.abc import Sequence

from sqlglot import exp

from dynasql.semirings.algebra import Form
from dynasql.sql.build import (
    Sql,
    Statement,
    column,
    create_as,
    fill,
    integer,
    name,
    named,
    once,
    quoted,
    select,
    statement,
    subquery,
    table,
    text,
    typed,
)
from dynasql.tables import Column

# The name under which a user's database is attached.
ATTACHED = "attached"
RESULTS_SCHEMA = "results"
_OWN_SCHEMA = "dynasql"
_METADATA = "metadata"
# By default DuckDB 2 writes files that DuckDB 1 cannot open.
_STORAGE = "v1.0.0"

BEGIN = Statement("BEGIN")
COMMIT = Statement("COMMIT")
ROLLBACK = Statement("ROLLBACK")
DETACH = Statement(f"DETACH DATABASE IF EXISTS {ATTACHED}")
USE_ATTACHED = Statement(f"USE {ATTACHED}")
NO_PROGRESS_BAR = Statement("SET enable_progress_bar = false")
OPTIMISERS = Statement("SELECT name FROM duckdb_optimizers()")
THREADS = Statement("SELECT current_setting('threads')")
MEMORY_LIMIT = Statement("SELECT current_setting('memory_limit')")
TRANSACTION = Statement("SELECT txid_current()")
LOG_FILES = Statement("CALL enable_logging('FileSystem', storage = 'memory')")
STOP_LOGGING = Statement("CALL disable_logging()")
CLEAR_LOG = Statement("CALL truncate_duckdb_logs()")
# Our own spill files are left out.
LOGGED_FILES = Statement(
    "SELECT DISTINCT message ->> 'path' AS path FROM duckdb_logs WHERE type = 'FileSystem'"
    " AND NOT starts_with(path, current_setting('temp_directory')) ORDER BY path"
)
_REPLANNING = ("join_order", "build_side_probe_side", "partial_aggregate_pushdown")
# It takes long to find nothing in our statements.
_FRUITLESS = ("common_subplan",)


def keep_our_plans(optimisers: Sequence[str]) -> Statement:
    """The planner knows the sizes of tables and folds far better than DuckDB's estimates do."""
    chosen = ",".join(each for each in (*_REPLANNING, *_FRUITLESS) if each in optimisers)
    return Statement(f"SET disabled_optimizers = '{chosen}'")


def set_threads(count: int) -> Statement:
    return Statement(f"SET threads = {count:d}")


def confine(folders: Sequence[str]) -> list[Statement]:
    """No other file can be opened afterwards, and that cannot be undone."""
    listed = statement(exp.Array(expressions=[text(each) for each in folders])).text
    return [
        Statement(f"SET allowed_directories = {listed}"),
        Statement("SET enable_external_access = false"),
    ]


def view_definition(view: str) -> Statement:
    return statement(fill("SELECT sql FROM duckdb_views() WHERE view_name = :a", a=text(view)))


def temporary_view(view: str, query: str) -> Statement:
    """The query is a user's own text, which must be one statement."""
    return Statement(f"CREATE TEMPORARY VIEW {view} AS {query}")


def every_value(query: Sql) -> Statement:
    """A statement that computes all of the query's values, and keeps none."""
    return statement(select([fill("max(hash(whole))")], subquery(query, "whole")))


def macro(signature: str, body: str) -> Statement:
    """A macro that evaluates each of its operands once, however often its body uses them."""
    operands = signature[signature.index("(") + 1 : -1].split(", ")
    tree = once(body, f"{signature.split('(')[0]}_of", **{each: column(each) for each in operands})
    return Statement(f"CREATE OR REPLACE MACRO {signature} AS {statement(tree).text}")


def try_operation(template: str, form: Form, operation: str) -> Statement:
    """A query with no rows, in which DuckDB must still make sense of a semiring's operation."""
    operand = form.one if operation in ("plus", "times", "total") else "1e0"
    value = fill(template, **{each: fill(operand) for each in "abcdefgh"})
    return statement(fill("SELECT :a LIMIT 0", a=typed(value, form.type)))


def attach(path: str, read_only: bool, is_new: bool) -> Statement:
    options = [exp.AttachOption(this=exp.var("TYPE"), expression=exp.var("DUCKDB"))]
    options += [exp.AttachOption(this=exp.var("READ_ONLY"))] * read_only
    if is_new:
        options += [exp.AttachOption(this=exp.var("STORAGE_VERSION"), expression=text(_STORAGE))]
    return statement(exp.Attach(this=named(text(path), ATTACHED), expressions=options))


def users_table(catalog: str, schema: str, table_name: str) -> Sql:
    return exp.Table(this=quoted(table_name), db=quoted(schema), catalog=quoted(catalog))


def list_columns(attached: bool) -> Statement:
    """The catalog, schema, table and name of each column that may be read, or is our own, and
    whether it is a view's."""
    inputs = (
        fill("database_name = :a AND schema_name = 'main'", a=text(ATTACHED))
        if attached
        else fill(
            "database_name = 'temp'"
            " OR (database_name = current_database() AND schema_name = current_schema())"
        )
    )
    catalog = text(ATTACHED) if attached else fill("current_database()")
    return statement(
        fill(
            "SELECT database_name, schema_name, table_name, column_name,"
            " table_oid IN (SELECT view_oid FROM duckdb_views()) FROM duckdb_columns()"
            " WHERE NOT internal AND (:inputs OR (database_name = :catalog AND schema_name = :own))"
            " ORDER BY table_name, database_name, column_index",
            inputs=inputs,
            catalog=catalog,
            own=text(_OWN_SCHEMA),
        )
    )


def list_all_columns(attached: bool) -> Statement:
    """The same for every schema, and whether the catalog is the one that goes without saying."""
    catalog = text(ATTACHED) if attached else fill("current_database()")
    return statement(
        fill(
            "SELECT database_name, schema_name, table_name, column_name,"
            " table_oid IN (SELECT view_oid FROM duckdb_views()), database_name = :catalog AS own"
            f" FROM duckdb_columns() WHERE NOT internal AND (own OR {not attached})"
            " ORDER BY database_name, schema_name, table_name, column_index",
            catalog=catalog,
        )
    )


def is_metadata(schema: str, table_name: str) -> bool:
    return (schema, table_name) == (_OWN_SCHEMA, _METADATA)


def read_metadata(catalog: str) -> Statement:
    source = users_table(catalog, _OWN_SCHEMA, _METADATA)
    return statement(select([column("key"), column("value")], source))


def create_schemas(with_results: bool) -> list[Statement]:
    schemas = [_OWN_SCHEMA, RESULTS_SCHEMA][: 1 + with_results]
    targets = (exp.Table(db=name(schema), catalog=name(ATTACHED)) for schema in schemas)
    return [statement(exp.Create(this=each, kind="SCHEMA", exists=True)) for each in targets]


def write_metadata(uploaded: str) -> Statement:
    return save(_OWN_SCHEMA, _METADATA, retitled(uploaded, ["key", "value"]))


def retitled(uploaded: str, titles: Sequence[str]) -> Sql:
    columns = [exp.Alias(this=column(f"c{n}"), alias=quoted(t)) for n, t in enumerate(titles)]
    return select(columns, table(uploaded))


def save(schema: str, table_name: str, query: Sql) -> Statement:
    target = users_table(ATTACHED, schema, table_name)
    return statement(exp.Create(this=target, kind="TABLE", replace=True, expression=query))


def drop_saved(table_name: str) -> Statement:
    return statement(fill("DROP TABLE :t", t=users_table(ATTACHED, "main", table_name)))


def upload(table_name: str, types: Sequence[str], temporary: bool, appends: bool) -> Statement:
    """A table of columns `c0`, `c1`, ... from one parameter each, a JSON array.

    JSON is much faster than binding lists, and needs neither numpy nor pandas.
    """
    columns = []
    for n, type_name in enumerate(types):
        depth = type_name.count("[]") + 1
        shape = f'{"[" * depth}"{type_name.replace("[]", "")}"{"]" * depth}'
        values = exp.Anonymous(this="from_json", expressions=[exp.Placeholder(), text(shape)])
        unnested = exp.Anonymous(this="unnest", expressions=[values])
        columns.append(named(typed(unnested, type_name), f"c{n}"))
    if appends:
        return statement(exp.Insert(this=table(table_name), expression=select(columns)))
    return statement(create_as(table_name, select(columns), temporary))


def _files(paths: Sequence[str]) -> Sql:
    """The files themselves, even if a name looks like a pattern."""
    literals = ["".join(f"[{c}]" if c in "*?[" else c for c in path) for path in paths]
    return exp.Array(expressions=[text(each) for each in literals])


def parquet_file(*paths: str, alike: bool = False, partitions: Sequence[Column] = ()) -> Sql:
    """Unless the files are known to be `alike`, a column gets a type that holds its values in all
    of them. Only `partitions` add columns: DuckDB would also take them from the folders above."""
    options = "hive_partitioning = false" + ", union_by_name = true" * (
        len(paths) > 1 and not alike
    )
    query = fill(f"SELECT * FROM read_parquet(:files, {options})", files=_files(paths))
    for each in partitions:
        cells = [exp.Null() if value is None else text(value) for value in each.values]
        values = typed(exp.Array(expressions=cells), f"{each.type}[]")
        own = fill("list_extract(:a, CAST(file_index AS BIGINT) + 1)", a=values)
        query.append("expressions", exp.Alias(this=own, alias=quoted(each.name)))
    return query


def parquet_notes(path: str) -> Statement:
    """The keys and values that the file's writer has left in it."""
    return statement(fill("SELECT key, value FROM parquet_kv_metadata(:a)", a=_files([path])))


def all_rows(source: Sql) -> Sql:
    return select([exp.Star()], source)


def column_of(query: Sql, title: str) -> Statement:
    return statement(select([exp.Column(this=quoted(title))], subquery(query, "whole")))


def to_parquet(query: Sql, path: str, is_plain: bool = False) -> Statement:
    """Written in place: the caller sees to it that a file is replaced whole.

    A plain file is not compressed, so its size tells how much it holds.
    """
    options = [
        exp.CopyParameter(this=exp.var("FORMAT"), expression=exp.var("parquet")),
        exp.CopyParameter(this=exp.var("USE_TMP_FILE"), expression=exp.false()),
    ]
    if is_plain:
        options += [
            exp.CopyParameter(this=exp.var("COMPRESSION"), expression=text("uncompressed")),
            exp.CopyParameter(this=exp.var("DICTIONARY_SIZE_LIMIT"), expression=integer(0)),
        ]
    return statement(exp.Copy(this=exp.Subquery(this=query), files=[text(path)], params=options))


def describe(query: Sql) -> Statement:
    return statement(exp.Describe(this=query))


def checksum(table_name: str) -> Statement:
    """The number of rows, and a digest that does not depend on their order."""
    digest = fill("sum(md5_number_lower(CAST(whole AS VARCHAR)))")
    return statement(select([fill("count(*)"), digest], table(table_name, "whole")))


def create_schema(schema: str) -> Statement:
    return statement(exp.Create(this=exp.Table(db=name(schema)), kind="SCHEMA"))


def drop_schema(schema: str) -> Statement:
    return Statement(f"DROP SCHEMA IF EXISTS {schema} CASCADE")


def search_first(schema: str) -> Statement:
    """New tables then go in this schema, and hide any of the same names in the main one."""
    return Statement(f"SET search_path = '{schema},main'")
