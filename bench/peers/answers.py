"""Reduces an answer to a summary that two engines share exactly if their answers are the same.

The order of rows and columns, escapes, blank node labels and the spelling of numbers may all differ between right
answers. So may the rows that a LIMIT or an OFFSET picks from a tie.
"""

import hashlib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

XSD = "http://www.w3.org/2001/XMLSchema#"
NUMERIC_TYPES = {XSD + name for name in ("integer", "decimal", "double", "float", "int", "long")}
# Doubles that are summed in another order differ in their last digits, and Virtuoso prints only 15.
RELATIVE_TOLERANCE = 1e-12
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
LITERAL = re.compile(r'"(.*)"(?:@([\w-]+)|\^\^<(.*)>)?', re.DOTALL)
ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|.)")
CONTROL_CHARACTERS = {"t": "\t", "n": "\n", "r": "\r", "b": "\b", "f": "\f"}
# The LIMIT and OFFSET of the outermost query, and the ORDER BY before them.
SLICE = re.compile(r"(?:ORDER\s+BY\s+([^{}]*?))?(?:\s*\b(?:LIMIT|OFFSET)\s+\d+)+\s*$", re.IGNORECASE)
SORT_KEY = re.compile(r"(?:ASC|DESC)\s*\(\s*\?(\w+)\s*\)|\?(\w+)", re.IGNORECASE)

Value = str | int | float


@dataclass
class Answer:
    # A hash of the column names and the sorted rows, with a placeholder for each number.
    digest: str
    # The numbers in those rows. They stay out of the hash because they are compared with a tolerance.
    numbers: list[int | float]

    def matches(self, other: "Answer") -> bool:
        return self.digest == other.digest and all(map(same_number, self.numbers, other.numbers))


def same_number(left: float, right: float) -> bool:
    if isinstance(left, int) and isinstance(right, int):
        return left == right
    return math.isclose(left, right, rel_tol=RELATIVE_TOLERANCE)


def unescape(text: str) -> str:
    def character(found: re.Match[str]) -> str:
        code = found[1]
        return chr(int(code[1:], 16)) if len(code) > 1 else CONTROL_CHARACTERS.get(code, code)

    return ESCAPE.sub(character, text) if "\\" in text else text


def canonical(term: str) -> Value:
    """The value of a number, or the one spelling of any other term, from its form in TSV or N-Triples."""
    if term.startswith("<"):
        return unescape(term)
    if term.startswith("_:"):
        return "_:"
    if NUMBER.fullmatch(term):
        return int(term) if term.lstrip("+-").isdigit() else float(term)
    literal = LITERAL.fullmatch(term)
    if literal is None:
        return term
    text, language, datatype = literal.groups()
    if (datatype in NUMERIC_TYPES and NUMBER.fullmatch(text)) or datatype == XSD + "boolean":
        return canonical(text)
    suffix = f"@{language.lower()}" if language else "" if datatype in (None, XSD + "string") else f"^^<{datatype}>"
    return f'"{unescape(text)}"{suffix}'


def mask_ties(query: str, columns: list[str], rows: list[list[Value]]) -> None:
    """Blanks all but the sort keys in the rows that tie at a cut, since an engine may pick any rows of such a tie.

    Without ORDER BY all rows tie, so only their number is left. That goes for a sort by an expression too.
    """
    found = SLICE.search(query)
    if found is None or not rows:
        return
    order = found[1] or ""
    names = [] if SORT_KEY.sub("", order).strip() else [a or b for a, b in SORT_KEY.findall(order)]
    keys = [index for index, column in enumerate(columns) if column in names]
    ends = [row for word, row in (("LIMIT", rows[-1]), ("OFFSET", rows[0])) if word in found[0].upper()]
    tied = [[row[index] for index in keys] for row in ends]
    for row in rows:
        if [row[index] for index in keys] in tied:
            row[:] = [value if index in keys else "" for index, value in enumerate(row)]


def summarize(query: str, columns: Sequence[str], terms: Iterable[Sequence[str]]) -> Answer:
    """Summarizes rows of terms, which must be in the order in which the engine gave them."""
    order = sorted(range(len(columns)), key=columns.__getitem__)
    names = [columns[index] for index in order]
    rows = [[canonical(row[index]) for index in order] for row in terms]
    mask_ties(query, names, rows)
    split = sorted(
        ("\0".join([v if isinstance(v, str) else "#" for v in row]), [v for v in row if not isinstance(v, str)])
        for row in rows
    )
    text = "\n".join([" ".join(names), *(line for line, _ in split)])
    digest = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()
    return Answer(digest, [number for _, numbers in split for number in numbers])


def summarize_tsv(query: str, body: bytes) -> Answer:
    header, *lines = body.decode(errors="replace").removesuffix("\n").split("\n")
    columns = [name.removeprefix("?") for name in header.split("\t")]
    # A short line is padded, so that a malformed answer counts as a difference rather than ending the part.
    padding = "\t" * len(columns)
    return summarize(query, columns, ((line + padding).split("\t") for line in lines))
