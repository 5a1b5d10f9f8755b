"""Tests that the comparison of answers accepts what may differ between engines, and nothing else."""

import unittest
from dataclasses import asdict
from pathlib import Path

from common.data import DataSet
from peers.answers import XSD, summarize_tsv
from peers.results import ACCESS, Results
from peers.suites import Query, Suite, Timing

ALL = "SELECT * { ?a ?p ?n }"


def same(left: str, right: str, query: str = ALL) -> bool:
    return summarize_tsv(query, left.encode()).matches(summarize_tsv(query, right.encode()))


def counts(**by_engine: int) -> Results:
    """The results of one COUNT query, to which each engine gave the stated answer."""
    engines = {}
    for engine, count in by_engine.items():
        timing = {"q": asdict(Timing([1.0], 1, answer=asdict(summarize_tsv(ALL, b"?n\n%d\n" % count))))}
        ways = [ACCESS[engine]] if engine in ACCESS else ["http", "http_adapting", "in_process", "in_process_adapting"]
        engines[engine] = dict.fromkeys(ways, timing)
    return Results(Suite(DataSet("data", Path(), []), [Query("q", "all", ALL)]), engines)


class Answers(unittest.TestCase):
    def test_order_and_spelling_do_not_matter(self) -> None:
        self.assertTrue(same("?a\t?n\n<x>\t1.50\n<é>\t2\n", f'?n\t?a\n"2"^^<{XSD}integer>\t<\\u00E9>\n1.5\t<x>\n'))
        self.assertTrue(same("?n\n0.648490666666667\n", f'?n\n"6.484906666666666E-1"^^<{XSD}double>\n'))

    def test_values_and_their_multiplicity_matter(self) -> None:
        self.assertFalse(same("?n\n10000000000000001\n", "?n\n10000000000000002\n"))
        self.assertFalse(same("?n\n50000000.01\n", "?n\n50000000.02\n"))
        self.assertFalse(same("?a\n<x>\n<x>\n<y>\n", "?a\n<x>\n<y>\n<y>\n"))
        self.assertFalse(same("?a\t?n\n<x>\t1\n<y>\t2\n", "?a\t?n\n<x>\t2\n<y>\t1\n"))
        self.assertFalse(same('?a\n"x"@en\n', '?a\n"x"\n'))
        self.assertFalse(same('?a\n"1"\n', "?a\n1\n"))

    def test_only_rows_that_tie_at_a_cut_may_differ(self) -> None:
        top, ours = f"{ALL} ORDER BY DESC(?n) LIMIT 2", "?a\t?n\n<x>\t9\n<y>\t5\n"
        self.assertTrue(same(ours, "?a\t?n\n<x>\t9\n<z>\t5\n", top))
        self.assertFalse(same(ours, "?a\t?n\n<z>\t9\n<y>\t5\n", top))
        self.assertFalse(same(ours, "?a\t?n\n<x>\t9\n<y>\t4\n", top))
        self.assertTrue(same(ours, "?a\t?n\n<z>\t9\n<y>\t5\n", f"{top} OFFSET 1"))

    def test_a_limit_without_an_order_leaves_only_the_row_count(self) -> None:
        self.assertTrue(same("?a\n<x>\n", "?a\n<y>\n", f"{ALL} LIMIT 2"))
        self.assertFalse(same("?a\n<x>\n", "?a\n<x>\n<y>\n", f"{ALL} LIMIT 2"))

    def test_a_peer_that_differs_gets_no_speedup(self) -> None:
        results = counts(adhash=1, virtuoso=2, duckdb=1)
        self.assertFalse(results.is_outvoted(results.suite.queries[0]))
        self.assertIsNone(results.speedup("virtuoso", results.suite.queries))
        self.assertIsNotNone(results.speedup("duckdb", results.suite.queries))

    def test_two_peers_that_agree_outvote_adhash(self) -> None:
        results = counts(adhash=1, virtuoso=2, duckdb=2)
        self.assertTrue(results.is_outvoted(results.suite.queries[0]))
