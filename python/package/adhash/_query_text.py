"""The changes to a request's text that stand for rdflib's arguments: its prefixes, its base and its graph."""

import re
from collections.abc import Iterator, Mapping

from adhash.terms import IRI, NOT_IN_IRI

_TOKEN = re.compile(
    "|".join(
        [
            r"#[^\r\n]*",
            *(rf"{quote * 3}(?:\\.|[^\\])*?{quote * 3}|{quote}(?:\\.|[^\\{quote}])*{quote}" for quote in "'\""),
            rf"<[^{NOT_IN_IRI[1:]}*>",
            # A variable; and a word or a prefixed name, which may hold an escaped character.
            r"[?$]\w+",
            r"(?:\w[\w.-]*)?:(?:[\w:%-]|\\.|\.(?=[\w%\\-]))*|\w+",
            r"[(){}]",
        ]
    ),
    re.DOTALL,
)


def _tokens(text: str) -> Iterator[re.Match[str]]:
    return (token for token in _TOKEN.finditer(text) if not token[0].startswith("#"))


def variables(text: str) -> set[str]:
    return {token[0][1:] for token in _tokens(text) if token[0][0] in "?$"}


def with_prologue(text: str, prefixes: Mapping[str, object], base: str | None) -> str:
    """Declares the prefixes that `text` may use, on its first line, so that line numbers stay right."""
    used = (f"PREFIX {name}: {IRI(str(iri))} " for name, iri in prefixes.items() if f"{name}:" in text)
    return "".join([f"BASE {IRI(base)} " if base else "", *used, text])


def with_default_graph(query: str, graph: str) -> str:
    """Adds FROM `graph` to a query, unless it has a dataset of its own."""
    depth, previous, place = 0, "", len(query)
    for token in _tokens(query):
        word = token[0].upper()
        if depth == 0 and word == "FROM":
            return query
        starts_pattern = word == "WHERE" or (word == "{" and previous != "CONSTRUCT")
        # DESCRIBE may have no pattern.
        if depth == 0 and (starts_pattern or word in ("GROUP", "HAVING", "ORDER", "LIMIT", "OFFSET", "VALUES")):
            place = token.start()
            break
        depth += (word in ("(", "{")) - (word in (")", "}"))
        previous = word
    # At the end of the text, a comment may be open.
    separator = "\n" if place == len(query) else " "
    return f"{query[:place]}{separator}FROM {graph} {query[place:]}"
