"""For each FILE, writes its OWL 2 RL closure by owlrl to FILE.out, as N-Triples."""

import sys
from pathlib import Path

import owlrl
import rdflib

for name in sys.argv[1:]:
    graph = rdflib.Graph().parse(name)
    owlrl.DeductiveClosure(owlrl.OWLRL_Semantics).expand(graph)
    triples = (triple for triple in graph if not isinstance(triple[0], rdflib.Literal))
    lines = (" ".join(term.n3() for term in triple) + " .\n" for triple in triples)
    Path(f"{name}.out").write_text("".join(lines), encoding="utf-8")
