"""The queries in SQL, over a table (s, o) of integers for each predicate, and terms (id, term).

Plain patterns are translated mechanically, and the analytic queries are written out. In both, {ub:name} stands for a
predicate's table and {=ub:name} for a term's id. The view triples (s, p, o) is the union of all the tables.
Columns are named after the variables, so that answers can be compared; a plain pattern's have the prefix v_.
"""

import re
from collections.abc import Callable

from peers.suites import Query, QueryError

RDF_TYPE = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>"
TOKEN = re.compile(r"<[^>\s]*>|\?\w+|\w*:\w+|\S")


def decoded(inner: str, columns: list[str], *numbers: str) -> str:
    """Wraps the query `inner`, so that the ids in `columns` become text and the columns `numbers` pass through."""
    joins = "".join(f" JOIN terms d_{column} ON d_{column}.id = r.{column}" for column in columns)
    outputs = [f"d_{column}.term AS {column}" for column in columns] + [f"r.{number}" for number in numbers]
    return f"SELECT {', '.join(outputs)} FROM ({inner}) r{joins}"


# A term's text ends in > or ", which must not take part in its order.
ANALYTIC = {
    "A1": decoded("SELECT o AS advisor, count(*) AS n FROM {ub:advisor} GROUP BY o", ["advisor"], "n")
    + " ORDER BY n DESC, d_advisor.term[:-2] LIMIT 10",
    "A2": decoded(
        """SELECT u.o AS university, count(DISTINCT t.o) AS n FROM {ub:takesCourse} t
        JOIN {ub:memberOf} m ON m.s = t.s JOIN {ub:subOrganizationOf} u ON u.s = m.o GROUP BY u.o""",
        ["university"],
        "n",
    ),
    "A3": decoded(
        """SELECT s AS who FROM {ub:emailAddress} JOIN terms ON id = o
        WHERE contains(term, 'Student77@Department3.')""",
        ["who"],
    ),
    "A4": """SELECT count(*) AS n FROM {a} t ANTI JOIN {ub:publicationAuthor} p ON p.o = t.s
        WHERE t.o = {=ub:GraduateStudent}""",
    "A5": """SELECT mail, term AS advisor FROM (
            SELECT term AS mail, a.o AS advisor FROM {a} t JOIN {ub:emailAddress} e ON e.s = t.s
            JOIN terms ON id = e.o LEFT JOIN {ub:advisor} a ON a.s = t.s
            WHERE t.o = {=ub:UndergraduateStudent} ORDER BY term[:-2] DESC LIMIT 50
        ) r LEFT JOIN terms ON id = r.advisor ORDER BY mail[:-2] DESC""",
    "A6": decoded(
        """WITH RECURSIVE below(unit, university) AS (
            SELECT u.s, u.o FROM {ub:subOrganizationOf} u JOIN {a} t ON t.s = u.o WHERE t.o = {=ub:University}
            UNION SELECT u.s, university FROM below JOIN {ub:subOrganizationOf} u ON u.o = unit
        ) SELECT university, count(*) AS n FROM below GROUP BY university""",
        ["university"],
        "n",
    ),
    "A7": decoded(
        "SELECT x.s AS a, y.s AS b FROM {ub:takesCourse} x JOIN {ub:takesCourse} y ON x.o = y.o LIMIT 100", ["a", "b"]
    ),
    "WA1": decoded(
        "SELECT c.o AS country, j.o AS job, count(*) AS n FROM {wdt:P27} c JOIN {wdt:P106} j ON j.s = c.s GROUP BY ALL",
        ["country", "job"],
        "n",
    )
    + " ORDER BY n DESC, d_country.term[:-2], d_job.term[:-2] LIMIT 20",
    "WA2": decoded(
        """WITH RECURSIVE heirs(who) AS (
            SELECT s FROM {wdt:P737} WHERE o = {=wd:Q859} UNION SELECT s FROM heirs JOIN {wdt:P737} ON o = who
        ) SELECT who FROM heirs""",
        ["who"],
    ),
    "WA3": """SELECT who.term AS who, place.term AS place FROM {wdt:P106} j
        ANTI JOIN {wdt:P69} e ON e.s = j.s
        JOIN terms who ON who.id = j.s LEFT JOIN {wdt:P19} b ON b.s = j.s LEFT JOIN terms place ON place.id = b.o
        WHERE j.o = {=wd:Q36180}""",
    "WA4": """SELECT thing.term AS thing, text.term AS label FROM {wdt:P31} t JOIN {rdfs:label} l ON l.s = t.o
        JOIN terms text ON text.id = l.o JOIN terms thing ON thing.id = t.s
        WHERE suffix(text.term, '"@en') AND regexp_matches(text.term, 'city|town', 'i')""",
    "WA5": decoded(
        """SELECT x.o AS a, count(DISTINCT y.o) AS n FROM {wdt:P161} x JOIN {wdt:P161} y ON x.s = y.s
        WHERE x.o <> y.o GROUP BY x.o""",
        ["a"],
        "n",
    ),
    "WA6": decoded("SELECT p, count(*) AS n FROM triples GROUP BY p", ["p"], "n"),
}


def patterns(body: str) -> list[list[str]]:
    """The triple patterns of a group, with its `;` and `,` written out."""
    found: list[list[str]] = []
    current: list[str] = []
    for token in [*TOKEN.findall(body), "."]:
        if token not in (".", ";", ","):
            current.append(token)
        elif current:
            if len(current) != 3:
                raise QueryError("it is no plain pattern, and has no SQL")
            found.append(current)
            current = current[: ".;,".index(token)]
    return found


def plain(text: str) -> str:
    """The SQL for a SELECT of one basic graph pattern."""
    parts = re.search(r"SELECT\s+((?:\?\w+\s+)+|\*\s*)(?:WHERE\s*)?\{(.*)\}\s*$", text, re.DOTALL)
    if parts is None:
        raise QueryError("it is no plain pattern, and has no SQL")
    tables, conditions = [], []
    bound: dict[str, str] = {}
    for number, (subject, predicate, object_) in enumerate(patterns(parts[2])):
        places = {"s": subject, "o": object_}
        if predicate.startswith("?"):
            places["p"] = predicate
        tables.append(f"triples t{number}" if "p" in places else f"{{{predicate}}} t{number}")
        for place, term in places.items():
            column = f"t{number}.{place}"
            value = bound.setdefault(f"v_{term[1:]}", column) if term.startswith("?") else f"{{={term}}}"
            if value != column:
                conditions.append(f"{column} = {value}")
    names = [f"v_{name}" for name in re.findall(r"\?(\w+)", parts[1])] or list(bound)
    outputs = ", ".join(f"{bound[name]} AS {name}" for name in names)
    return decoded(f"SELECT {outputs} FROM {', '.join(tables)} WHERE {' AND '.join(conditions) or 'true'}", names)


def translate(query: Query, table_of: Callable[[str], str], id_of: Callable[[str], int]) -> str:
    prefixes = dict(re.findall(r"PREFIX\s+(\w*):\s*<([^>]*)>", query.text))

    def resolve(match: re.Match[str]) -> str:
        term = RDF_TYPE if match[2] == "a" else match[2]
        if not term.startswith("<"):
            prefix, local = term.split(":")
            term = f"<{prefixes[prefix]}{local}>"
        return str(id_of(term)) if match[1] else table_of(term)

    return re.sub(r"\{(=?)([^}]+)\}", resolve, ANALYTIC.get(query.name) or plain(query.text))
