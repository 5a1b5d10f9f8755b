"""Most tests take `open_database` or `database`, and so run on an embedded engine and on a server."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pytest
from support import TOKEN, Opener, serve

import adhash


@pytest.fixture(params=["embedded", "server"])
def open_database(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Opener]:
    """Opens an empty database with two workers. Its options are those of `Engine`, and so of the command."""
    with ExitStack() as stack:

        def open_with(**options: Any) -> adhash.Database:
            options = {"workers": 2, **options}
            if request.param == "embedded":
                return stack.enter_context(adhash.Engine(**options))
            if "memory_limit" in options:
                options["memory_limit"] = f"{options['memory_limit']}B"
            flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
            return adhash.connect(stack.enter_context(serve(tmp_path, *flags)), TOKEN)

        yield open_with


@pytest.fixture
def database(open_database: Opener) -> adhash.Database:
    return open_database()


@pytest.fixture
def engine() -> Iterator[adhash.Engine]:
    with adhash.Engine(workers=2) as opened:
        yield opened


def pytest_sessionfinish(session: pytest.Session) -> None:
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if os.environ.get("CI") == "true" and reporter and reporter.stats.get("skipped"):
        reporter.write_line("\nerror: with CI=true, no test may be skipped")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
