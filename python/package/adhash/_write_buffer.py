"""Insertions that wait for the next read, since rdflib's parsers add one triple at a time, and a commit is slow."""

import threading
from collections.abc import Sequence

from adhash.database import Database
from adhash.errors import Error

MAX_QUADS = 10_000


class WriteBuffer:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._quads: list[Sequence[object]] = []
        self._lock = threading.RLock()

    def add(self, quad: Sequence[object]) -> None:
        with self._lock:
            self._quads.append(quad)
            if len(self._quads) >= MAX_QUADS:
                self.flush()

    def flush(self) -> None:
        """Inserts all that waits. If some quads are not RDF, it inserts the others, and raises the first error."""
        with self._lock:
            errors = self._insert(self._quads) if self._quads else []
            self._quads.clear()
        if errors:
            raise errors[0]

    def _insert(self, quads: list[Sequence[object]]) -> list[Error]:
        try:
            self._database.insert(quads)
        except Error as error:
            middle = len(quads) // 2
            return self._insert(quads[:middle]) + self._insert(quads[middle:]) if middle else [error]
        return []
