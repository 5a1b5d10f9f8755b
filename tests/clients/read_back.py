"""Reads every output format back with rdflib, csv, json and expat. Argument: the adhash command."""

import bz2
import csv
import gzip
import io
import json
import logging
import lzma
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import rdflib
from rdflib import BNode, Dataset, Graph, Literal, URIRef
from rdflib.graph import DATASET_DEFAULT_GRAPH_ID
from rdflib.namespace import RDF, RDFS, XSD
from rdflib.query import Result

rdflib.NORMALIZE_LITERALS = False
logging.disable(logging.WARNING)
E = "http://e/"
STRINGS = ["", " ", " a ", "a,b", 'say "x"', "'", '"""', "\\", "\\u0041", "a\tb", "a\nb", "a\r\nb", "\r", "=1+1"]
STRINGS += ["<a>&amp;]]>", "é😀\u0085\u2028", "\x7f", "_:b0", "@en", "a^^<b>", "1"]
NAMES = ["Acre,_Town", "a&b='c'", "22298006", "", "x.", "-x", "1.2.3", "a:b", "(x)", "%20", "größe", "a#b", "a;b", "😀"]
TYPED = [("1", XSD.integer), ("-1.50", XSD.decimal), ("1.", XSD.decimal), ("1e3", XSD.double), ("true", XSD.boolean)]
TYPED += [("1", XSD.boolean), ("x", XSD.integer), ("", URIRef(E + "t,&")), ("a<b>", URIRef(E + "1"))]
# XML 1.0 cannot hold these characters.
CONTROLS = [Literal("\x01\x08\x0c\x1f")]
OBJECTS = [
    *(Literal(text) for text in STRINGS),
    *(Literal(text, lang="en-gb") for text in STRINGS),
    *(Literal(text, datatype=datatype) for text, datatype in TYPED),
    *(URIRef(E + name) for name in NAMES),
    RDF.nil,
    BNode("only.one"),
]
PREDICATES = [
    RDF.type,
    RDFS.label,
    RDF["_1"],
    *(URIRef(E + name) for name in ["p", "1a", "a&b", "größe", "名前", "p."]),
]
PROLOGUE = f"PREFIX : <{E}> PREFIX rdf: <{E}a> PREFIX true: <{E}g> PREFIX xsd: <{E}Acre,>"


def spelt(term):
    if isinstance(term, Literal):
        text = "".join(c if c.isalnum() else f"\\U{ord(c):08X}" for c in term)
        return f'"{text}"' + (f"@{term.language}" if term.language else f"^^<{term.datatype}>" if term.datatype else "")
    return f"_:{term}" if isinstance(term, BNode) else f"<{term}>"


def key(term):
    """The expected terms. The data has one blank node, whose label may change."""
    if isinstance(term, Literal):
        return "literal", str(term), term.language, term.datatype and str(term.datatype)
    return ("bnode", "", None, None) if isinstance(term, BNode) else ("uri", str(term), None, None)


def adhash(statements, *args):
    Path("data.nq").write_text("".join(" ".join(map(spelt, terms)) + " .\n" for terms in statements), "utf-8")
    command = [sys.argv[1], "--workers", "3", "-q", "-d", "data.nq", *args]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout


def assert_same(what, found, expected):
    found, expected = sorted(found, key=repr), sorted(expected, key=repr)
    assert found == expected, f"{what}: {set(found) - set(expected)} in place of {set(expected) - set(found)}"


def keys(statements):
    return [tuple(map(key, terms)) for terms in statements]


def xml_term(binding):
    kind = binding[0].tag.split("}")[1]
    value = "" if kind == "bnode" else binding[0].text or ""
    return kind, value, binding[0].get("{http://www.w3.org/XML/1998/namespace}lang"), binding[0].get("datatype")


def json_term(term):
    return term["type"], "" if term["type"] == "bnode" else term["value"], term.get("xml:lang"), term.get("datatype")


def check_results():
    def select(objects, result_format, columns="?o"):
        triples = [(URIRef(E + "s,1"), RDFS.label, term) for term in objects]
        return adhash(triples, "query", "--format", result_format, "-e", f"SELECT {columns} {{ ?s ?p ?o }}")

    everything = OBJECTS + CONTROLS
    rows = json.loads(select(everything, "json"))["results"]["bindings"]
    assert_same("json", [json_term(row["o"]) for row in rows], map(key, everything))
    bindings = ElementTree.fromstring(select(OBJECTS, "xml")).iterfind(".//{*}binding")
    assert_same("xml", map(xml_term, bindings), map(key, OBJECTS))
    # rdflib's reader of TSV rewrites a bare decimal, splits lines at Unicode's other line ends, and knows no \u escape.
    simple = [term for term in OBJECTS if not any(part in term for part in ("-1.50", "\u2028", "\x7f"))]
    rows = Result.parse(io.BytesIO(select(simple, "tsv")), format="tsv").bindings
    assert_same("tsv", [key(term) for row in rows for term in row.values()], map(key, simple))
    named = [term for term in everything if not isinstance(term, BNode)]
    for result_format, formula in ("csv", ""), ("csv-safe", "'"):
        cells = [(formula if str(term).startswith(("=", "@", "\r")) else "") + str(term) for term in named]
        for columns, before in ("?o", ()), ("?s ?unbound ?o", (E + "s,1", "")):
            text = io.StringIO(select(named, result_format, columns).decode(), newline="")
            header, *rows = csv.reader(text, strict=True)
            assert header == columns.replace("?", "").split()
            assert_same(result_format, map(tuple, rows), [(*before, cell) for cell in cells])


def triples_of(objects):
    subjects = [term for term in objects if not isinstance(term, Literal)]
    return [
        *((URIRef(E + "s"), predicate, term) for predicate in PREDICATES for term in objects),
        *((subject, RDF.type, URIRef(E + "22298006")) for subject in subjects),
    ]


def check_graphs():
    for ours, theirs in ("nt", "nt"), ("ttl", "turtle"), ("trig", "turtle"), ("jsonld", "json-ld"), ("rdf", "xml"):
        triples = triples_of(OBJECTS if ours == "rdf" else OBJECTS + CONTROLS)
        for command in ["dump"], ["query", "-e", PROLOGUE + " CONSTRUCT WHERE { ?s ?p ?o }"]:
            graph = Graph().parse(io.BytesIO(adhash(triples, *command, "--format", ours)), format=theirs)
            assert_same(f"{command[0]} as {ours}", keys(graph), keys(triples))
            assert len({term for triple in graph for term in triple if isinstance(term, BNode)}) == 1
        assert len(Graph().parse(io.BytesIO(adhash([], "dump", "--format", ours)), format=theirs)) == 0


def check_datasets():
    triples = triples_of(OBJECTS + CONTROLS)
    quads = [(*triple, URIRef(E + name)) for name in NAMES[:3] for triple in triples]
    expected = keys(quads) + keys((*triple, DATASET_DEFAULT_GRAPH_ID) for triple in triples)
    for name, theirs, module in (
        ("a.nq.gz", "nquads", gzip),
        ("a.trig.bz2", "trig", bz2),
        ("a.jsonld.xz", "json-ld", lzma),
    ):
        adhash(triples + quads, "dump", "-o", name)
        dataset = Dataset()
        dataset.parse(data=module.decompress(Path(name).read_bytes()), format=theirs)
        assert_same(name, keys(dataset.quads()), expected)


check_results()
check_graphs()
check_datasets()
