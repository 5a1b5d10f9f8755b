"""Measures a peer that is a library, in a process of its own and in the Python that has it installed."""

import importlib
import json
import os
import pickle
import subprocess
import sys

from common.harness import ROOT, TARGET, BenchmarkError, Json
from peers.suites import Suite

PYTHON = TARGET / "peers" / "bin" / "python"


def installed() -> bool:
    return (PYTHON.parent.parent / "requirements").exists()


def figures(engine: str, suite: Suite) -> Json:
    command = [str(PYTHON), "-m", __name__, engine]
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "bench")}
    done = subprocess.run(command, input=pickle.dumps(suite), stdout=subprocess.PIPE, env=environment, check=False)
    if done.returncode != 0:
        raise BenchmarkError(f"status {done.returncode} from {engine} on {suite.data.name}")
    found: Json = json.loads(done.stdout)
    return found


if __name__ == "__main__":
    peer = importlib.import_module(f"peers.engines.{sys.argv[1]}")
    print(json.dumps(peer.figures(pickle.load(sys.stdin.buffer))), flush=True)
    # Skip the interpreter's shutdown, which would spend a long time freeing the store.
    os._exit(0)
