"""Measures a peer that is a library, in a process of its own and in the Python that has it installed."""

import importlib
import json
import os
import pickle
import subprocess
import sys

from harness import TARGET, Json
from peers_work import Work

PYTHON = TARGET / "peers" / "bin" / "python"


def installed() -> bool:
    return (PYTHON.parent.parent / "requirements").exists()


def figures(engine: str, work: Work) -> Json:
    done = subprocess.run([PYTHON, __file__, engine], input=pickle.dumps(work), stdout=subprocess.PIPE, check=False)
    if done.returncode != 0:
        sys.exit(f"error: status {done.returncode} from {engine} on {work.data.name}")
    found: Json = json.loads(done.stdout)
    return found


if __name__ == "__main__":
    peer = importlib.import_module(f"peers_{sys.argv[1]}")
    print(json.dumps(peer.figures(pickle.load(sys.stdin.buffer))), flush=True)
    os._exit(0)
