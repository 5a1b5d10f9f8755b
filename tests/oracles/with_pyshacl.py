"""For each FILE of shapes, validates FILE.data by pyshacl, and writes a line for each result to FILE.out."""

import sys
from pathlib import Path

import pyshacl
import rdflib
from rdflib.namespace import SH

rdflib.NORMALIZE_LITERALS = False

for name in sys.argv[1:]:
    data, shapes = (rdflib.Graph().parse(file, format="turtle") for file in (f"{name}.data", name))
    _, report, _ = pyshacl.validate(data, shacl_graph=shapes)
    lines = []
    for result in report.objects(None, SH.result):
        terms = [report.value(result, part) for part in (SH.focusNode, SH.sourceShape, SH.sourceConstraintComponent)]
        lines.append(" ".join(term.n3() for term in (*terms, report.value(result, SH.value)) if term is not None))
    Path(f"{name}.out").write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
