"""The package in its process: threads, Ctrl-C, forks, and the command."""

import json
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from support import ADHASH, ENDLESS, PATIENCE_SECONDS, count, run, serve, wait_until

import adhash

# Interrupts a call once another thread has run during it, which that can do only if the call releases the GIL.
INTERRUPTED = """
import os, signal, sys, threading, time
import adhash

def interrupt():
    while sys._current_frames()[threading.main_thread().ident].f_code.co_name not in ("query", "<lambda>"):
        time.sleep(0.01)
    time.sleep(0.2)
    os.kill(os.getpid(), signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
engine, endless = adhash.Engine(workers=2), sys.argv[1]
threading.Thread(target=interrupt).start()
try:
    {call}
except KeyboardInterrupt:
    print(engine.update("INSERT DATA {{ <urn:a> <urn:b> 2 }}"), len(engine.query("SELECT * {{ ?s ?p ?o }}")))
"""
ENDLESS_UPDATE = '"INSERT DATA { <urn:a> <urn:b> 1 } ; INSERT { <urn:a> <urn:c> ?sum } WHERE {" + endless + "}"'


@pytest.mark.parametrize(
    "call",
    [
        "engine.query(endless)",
        f"engine.update({ENDLESS_UPDATE})",
        f"with engine.transaction() as transaction: transaction.update({ENDLESS_UPDATE})",
    ],
)
def test_ctrl_c_cancels_a_call_and_leaves_the_engine_as_it_was(call: str) -> None:
    done = run("-c", INTERRUPTED.format(call=call), ENDLESS, command=[sys.executable])
    assert done.stdout == b"Changes(inserted=1, deleted=0) 1\n"


def test_ctrl_c_cancels_a_query_on_a_server(tmp_path: Path) -> None:
    def running(url: str) -> list[object]:
        connection = HTTPConnection(url.removeprefix("http://"))
        connection.request("GET", "/queries", headers={"Authorization": "Bearer secret"})
        with connection.getresponse() as reply:
            return list(json.load(reply))

    script = """
import adhash, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    adhash.connect(sys.argv[1]).query(sys.argv[2])
except KeyboardInterrupt:
    sys.stdin.read()
"""
    with (
        serve(tmp_path) as url,
        subprocess.Popen([sys.executable, "-c", script, url, ENDLESS], stdin=subprocess.PIPE) as client,
    ):
        wait_until(lambda: running(url))
        client.send_signal(signal.SIGINT)
        wait_until(lambda: not running(url))
        assert client.poll() is None


def test_threads_share_a_database(database: adhash.Database) -> None:
    def add(number: int) -> None:
        with database.transaction() as transaction:
            transaction.update(f"INSERT DATA {{ <urn:a> <urn:b> {number} }}")
        assert database.query("ASK { ?s ?p ?o }", {"o": number})

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(add, range(40)))
    assert count(database) == 40


def test_a_forked_child_gets_an_error_and_not_a_hang() -> None:
    script = """
import adhash, os
engine = adhash.Engine()
if os.fork() == 0:
    try:
        engine.query("ASK {}")
    except adhash.UsageError as error:
        print(error)
    del engine
else:
    print(os.wait()[1], bool(engine.query("ASK {}")))
"""
    assert run("-c", script, command=[sys.executable]).stdout.endswith(b"after a fork\n0 True\n")


def test_the_command_has_its_output_and_statuses() -> None:
    assert run("query", "--format", "csv", "-e", "SELECT (6 * 7 AS ?answer) {}").stdout == b"answer\r\n42\r\n"
    assert b"did you mean query?" in run("quer", status=2).stderr
    assert b"line 1" in run("query", "-e", "SELECT", status=1).stderr
    assert b"Usage: adhash" in run("--help", command=[sys.executable, "-m", "adhash"]).stdout


def test_ctrl_c_ends_the_command(tmp_path: Path) -> None:
    (tmp_path / "a.nt").write_text("<urn:a> <urn:b> <urn:c> .")
    with subprocess.Popen(
        [ADHASH, "query", "-d", tmp_path / "a.nt", "-e", ENDLESS],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # noqa: PLW1509
    ) as command:
        try:
            assert command.stderr and b"loaded" in command.stderr.readline()
            command.send_signal(signal.SIGINT)
            assert command.wait(PATIENCE_SECONDS) == -signal.SIGINT
        finally:
            command.kill()


def test_a_server_refuses_what_it_must(tmp_path: Path) -> None:
    with serve(tmp_path) as url:
        for token in None, "wrong":
            with pytest.raises(adhash.AccessError):
                adhash.connect(f"{url}/sparql", token).load(data=" " * (20 << 20))
        server = adhash.connect(url, "secret\n")
        with pytest.raises(adhash.UnsupportedError, match="blank node"):
            server.insert([(adhash.BlankNode("a"), adhash.IRI("urn:b"), 1)])
        with pytest.raises(adhash.UnsupportedError, match="cannot be queried"):
            server.transaction().query("ASK {}")
        with pytest.raises(adhash.UnsupportedError, match="cannot load"):
            server.transaction().load(data="} ; DROP ALL ; INSERT DATA {", format="nt")
    with pytest.raises(adhash.NetworkError, match="cannot reach"):
        server.query("ASK {}")


def test_a_write_whose_reply_is_lost_is_sent_once_and_says_so() -> None:
    bodies = []

    class Silent(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            bodies.append(self.rfile.read(int(self.headers["Content-Length"])))

    with HTTPServer(("127.0.0.1", 0), Silent) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with pytest.raises(adhash.NetworkError, match="may or may not have been applied"):
            adhash.connect(f"127.0.0.1:{server.server_port}").update("CLEAR ALL")
        server.shutdown()
    assert bodies == [b"CLEAR ALL"]
