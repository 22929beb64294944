"""Put a SQL query into a normal form with sqlglot: without layout, comments and the names of its aliases."""

import re
from typing import Any

# sqlglot logs a warning for some other statements, and those are compared by their tokens.
_QUERY = re.compile(r"(?:\s|--[^\n]*\n|\()*+(?:select|with|insert|update|delete)\b", re.IGNORECASE)
_DIALECTS = ("", "mysql", "tsql")


def form(code: str) -> str | None:
    """Return the query's normal form, or None if it does not parse."""
    from sqlglot import parse
    from sqlglot.errors import ErrorLevel, SqlglotError

    for dialect in _DIALECTS if _QUERY.match(code) else ():
        try:
            statements = [_number_aliases(each) for each in parse(code, dialect) if each]
            written = {"normalize": True, "comments": False, "unsupported_level": ErrorLevel.RAISE}
            return ";".join(each.sql(dialect, **written) for each in statements)
        except (SqlglotError, RecursionError):
            continue
    return None


def _number_aliases(statement: Any) -> Any:
    """Number the aliases of tables and of columns. The real names of both stay."""
    from sqlglot import exp

    columns = list(statement.find_all(exp.Column))
    tables = list(statement.find_all(exp.Table))
    of_columns = _numbered(
        "column", [each for each in statement.find_all(exp.Alias) if not _shadows(each)], "alias"
    )
    of_tables = _numbered("table", [each for each in statement.find_all(exp.TableAlias) if each.name], "name")
    common = {each.alias.lower() for each in statement.find_all(exp.CTE)}
    real = {each.alias_or_name.lower() for each in tables if each.name.lower() not in common}
    for column in columns:
        if column.table.lower() not in real:
            _rename(column, "this", of_columns)
        _rename(column, "table", of_tables)
    for table in tables:
        if table.name.lower() in common and not table.db:
            _rename(table, "this", of_tables)
    for alias in list(statement.find_all(exp.Alias)):
        _rename(alias, "alias", of_columns)
    for alias in list(statement.find_all(exp.TableAlias)):
        _rename(alias, "this", of_tables)
    return statement


def _shadows(alias: Any) -> bool:
    """Say whether a column's alias is also the name of a real column of its query."""
    from sqlglot import exp

    query = alias.parent_select
    used = (
        (each for each in query.find_all(exp.Column) if each.name.lower() == alias.alias.lower())
        if query
        else ()
    )
    return any(not each.find_ancestor(exp.Order, exp.Group, exp.Having) for each in used)


def _numbered(prefix: str, nodes: list[Any], attribute: str) -> dict[str, str]:
    names = dict.fromkeys(getattr(node, attribute).lower() for node in nodes)
    return {name: f"#{prefix}{number}" for number, name in enumerate(names)}


def _rename(node: Any, part: str, names: dict[str, str]) -> None:
    from sqlglot import exp

    if new := names.get(node.text(part).lower()):
        node.set(part, exp.to_identifier(new))
