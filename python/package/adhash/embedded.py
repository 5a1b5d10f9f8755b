"""The engine in this process."""

import os
from collections.abc import Iterable
from typing import Literal

from adhash._native import NativeEngine
from adhash.database import AnyPath, Database, checked_timeout
from adhash.errors import UsageError


class Engine(Database):
    """An engine whose workers are threads of this process. Each argument is the command's option of that name.

    Without a `store`, which is a folder, the data is only in memory. `rules` are files of CONSTRUCT queries with
    `#EOQ#` between them, and `rules_text` is such a text. A write that would break `shapes` is refused. `timeout` is
    the seconds that any query may take, and `memory_limit` the bytes that it may hold on each worker.
    """

    def __init__(
        self,
        store: AnyPath | None = None,
        *,
        read_only: bool = False,
        workers: int | None = None,
        threads: int | None = None,
        union_default_graph: bool = False,
        infer: Literal["subclass", "rdfs", "owl-rl"] | None = None,
        rules: AnyPath | Iterable[AnyPath] = (),
        rules_text: str | None = None,
        shapes: AnyPath | None = None,
        allow_service: str | Iterable[str] = (),
        timeout: float | None = 3600,
        memory_limit: int | None = None,
    ) -> None:
        counts = {"workers": workers, "threads": threads, "memory_limit": memory_limit}
        for name, count in counts.items():
            if count is not None and count < 1:
                raise UsageError(f"{name} must be at least 1, not {count}")
        settings: dict[str, object] = {
            **counts,
            "store": store,
            "read_only": read_only,
            "union_default_graph": union_default_graph,
            "infer": infer,
            "rules": [rules] if isinstance(rules, str | os.PathLike) else list(rules),
            "rules_text": rules_text,
            "shapes": shapes,
            "allow_service": [allow_service] if isinstance(allow_service, str) else list(allow_service),
            "timeout": checked_timeout(timeout),
        }
        super().__init__(NativeEngine(settings))
