"""The measurements of all engines on one suite: whether their answers agree, and the ratios of their times."""

import itertools
import statistics
from dataclasses import dataclass

from common.harness import Json
from peers.answers import Answer
from peers.suites import INDEX_ANSWERED, Query, Suite, Timing

NAMES = {"adhash": "AdHash", "serdi": "serdi -b", "virtuoso": "Virtuoso", "oxigraph": "Oxigraph", "duckdb": "DuckDB"}
# How each peer is queried. Its times are compared only with those of AdHash queried in the same way.
ACCESS = {"virtuoso": "http", "oxigraph": "in_process", "duckdb": "in_process"}
ADHASH_ACCESS = ("http", "http_adapting", "in_process", "in_process_adapting")


@dataclass
class Speedup:
    """A peer's time over AdHash's, by query."""

    ratios: dict[str, float]
    # Whether the peer ran into the time cap on some query, so that the true mean is higher.
    lower_bound: bool

    def mean(self) -> float:
        return statistics.geometric_mean(self.ratios.values())

    def worst(self) -> str:
        return min(self.ratios, key=self.ratios.__getitem__)


def conflict(left: Timing, right: Timing) -> bool:
    """Whether two runs of a query gave different answers. A run that gave no answer conflicts with none."""
    if left.answer and right.answer:
        return not Answer(**left.answer).matches(Answer(**right.answer))
    return None not in (left.rows, right.rows) and left.rows != right.rows


@dataclass
class Results:
    suite: Suite
    # What each engine's `figures` returned.
    engines: dict[str, Json]

    @property
    def name(self) -> str:
        return self.suite.data.name

    @property
    def triples(self) -> int:
        return int(self.engines["adhash"]["triples"])

    def peers(self) -> list[str]:
        return [peer for peer in ACCESS if peer in self.engines]

    def timing(self, engine: str, access: str, query: Query) -> Timing:
        return Timing(**self.engines[engine][access][query.name])

    def timings(self, query: Query) -> dict[str, Timing]:
        """A query's timing on every engine, in every way that the engine was queried."""
        runs = [("adhash", access) for access in ADHASH_ACCESS] + [(peer, ACCESS[peer]) for peer in self.peers()]
        return {f"{NAMES[engine]} ({access})": self.timing(engine, access, query) for engine, access in runs}

    def median(self, engine: str, figure: str) -> float | None:
        values = self.engines.get(engine, {}).get(figure)
        return float(statistics.median(values)) if values else None

    def answering_peers(self, query: Query) -> list[str]:
        return [peer for peer in self.peers() if self.timing(peer, ACCESS[peer], query).rows is not None]

    def differs(self, peer: str, query: Query) -> bool:
        """Whether a peer's answer differs from AdHash's."""
        return conflict(self.timing("adhash", "http", query), self.timing(peer, ACCESS[peer], query))

    def is_disputed(self, query: Query) -> bool:
        """Whether peers answered the query, and every one of them differs from AdHash."""
        peers = self.answering_peers(query)
        return bool(peers) and all(self.differs(peer, query) for peer in peers)

    def is_outvoted(self, query: Query) -> bool:
        """Whether AdHash is the odd one out: no peer agrees with it, and two agree with each other."""
        theirs = [self.timing(peer, ACCESS[peer], query) for peer in self.answering_peers(query)]
        return self.is_disputed(query) and any(not conflict(*pair) for pair in itertools.combinations(theirs, 2))

    def is_inconsistent(self, query: Query) -> bool:
        """Whether AdHash's own answers differ, between HTTP and in-process or with adaptivity off and on."""
        ours = [self.timing("adhash", access, query) for access in ADHASH_ACCESS]
        return any(conflict(*pair) for pair in itertools.combinations(ours, 2))

    def speedup(self, peer: str, queries: list[Query], adapting: bool = False) -> Speedup | None:
        """The speedup on those of `queries` that neither engine failed, and on whose answers they do not differ."""
        if peer not in self.engines:
            return None
        access, ratios, capped = ACCESS[peer], {}, False
        for query in queries:
            ours = self.timing("adhash", access + "_adapting" * adapting, query)
            theirs = self.timing(peer, access, query)
            if ours.seconds and theirs.seconds and not self.differs(peer, query):
                ratios[query.name] = theirs.median() / ours.median()
                capped |= theirs.capped
        return Speedup(ratios, capped) if ratios else None

    def query_sets(self, peer: str) -> dict[str, list[Query]]:
        """The sets of queries that have a mean and a target against a peer, by name."""
        groups = self.suite.groups()
        if peer != "duckdb" or self.suite.typed:
            return groups
        # DuckDB's fixed cost for each query would inflate any mean that had selective queries in it.
        heavy = [query for query in self.suite.queries if query.heavy]
        sets = {next((name for name, group in groups.items() if group == heavy), "heavy"): heavy}
        scanning = [query for query in heavy if query.name not in INDEX_ANSWERED]
        if scanning != heavy:
            sets[f"heavy, without {' and '.join(INDEX_ANSWERED)}"] = scanning
        return sets
