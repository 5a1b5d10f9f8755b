"""The figures of all engines on one data set, and the ratios between them."""

import statistics
from dataclasses import dataclass

from harness import Json
from peers_work import Query, Timing, Work

NAMES = {"adhash": "AdHash", "serdi": "serdi -b", "virtuoso": "Virtuoso", "oxigraph": "Oxigraph", "duckdb": "DuckDB"}
# How each peer is asked. It is compared only with AdHash asked in the same way.
WAYS = {"virtuoso": "http", "oxigraph": "in_process", "duckdb": "in_process"}


@dataclass
class Speedup:
    """A peer's time over AdHash's, for each query that both answered or ran into the cap on."""

    ratios: dict[str, float]
    # The peer ran into the cap, so the true mean is higher.
    lower_bound: bool

    def mean(self) -> float:
        return statistics.geometric_mean(self.ratios.values())

    def worst(self) -> str:
        return min(self.ratios, key=self.ratios.__getitem__)


@dataclass
class Results:
    work: Work
    engines: dict[str, Json]

    @property
    def name(self) -> str:
        return self.work.data.name

    @property
    def triples(self) -> int:
        return int(self.engines["adhash"]["triples"])

    def peers(self) -> list[str]:
        return [peer for peer in WAYS if peer in self.engines]

    def timing(self, engine: str, way: str, query: Query) -> Timing:
        return Timing(**self.engines[engine][way][query.name])

    def timings(self, query: Query) -> dict[str, Timing]:
        """Of every engine, in every way that it was asked."""
        ways = [("adhash", way + mode) for way in ("http", "in_process") for mode in ("", "_adapting")]
        ways += [(peer, WAYS[peer]) for peer in self.peers()]
        return {f"{NAMES[engine]} ({way})": self.timing(engine, way, query) for engine, way in ways}

    def median(self, engine: str, figure: str) -> float | None:
        values = self.engines.get(engine, {}).get(figure)
        return float(statistics.median(values)) if values else None

    def speedup(self, peer: str, queries: list[Query], adapting: bool = False) -> Speedup | None:
        if peer not in self.engines:
            return None
        way, ratios, capped = WAYS[peer], {}, False
        for query in queries:
            ours, theirs = self.timing("adhash", way + "_adapting" * adapting, query), self.timing(peer, way, query)
            if ours.seconds and theirs.seconds:
                ratios[query.name] = theirs.median() / ours.median()
                capped |= theirs.capped
        return Speedup(ratios, capped) if ratios else None

    def contests(self, peer: str) -> dict[str, list[Query]]:
        """The sets of queries on which there is a target against a peer."""
        if peer == "duckdb":
            return {"heavy": [query for query in self.work.queries if query.heavy]}
        return self.work.groups()
