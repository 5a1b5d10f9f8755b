"""Loads, updates and transactions, with rules and shapes."""

import gzip
from pathlib import Path

import pytest
from support import PREFIXES, Opener, count, rows

import adhash
from adhash import IRI

SHAPES = f"""{PREFIXES} PREFIX sh: <http://www.w3.org/ns/shacl#>
    [] sh:targetClass :Person ; sh:property [ sh:path :age ; sh:minInclusive 0 ] ."""
A, B = IRI("urn:a"), IRI("urn:b")


def test_files_load_into_their_graphs(database: adhash.Database, tmp_path: Path) -> None:
    (tmp_path / "a.ttl.gz").write_bytes(gzip.compress(b"<urn:a> <urn:p> 1 ."))
    (tmp_path / "b.nq").write_text("<urn:b> <urn:p> <urn:o> <urn:quads> .")
    (tmp_path / "c").write_text('{"@id": "urn:c", "urn:p": 3}')
    assert database.load(tmp_path / "a.ttl.gz") == (1, 0)
    database.load(str(tmp_path / "b.nq"))
    database.load(tmp_path / "c", format="json-ld", graph="urn:named")
    everything = database.query("SELECT ?s ?g { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } }")
    assert rows(everything) == [("urn:a", None), ("urn:b", "urn:quads"), ("urn:c", "urn:named")]


def test_a_bad_load_changes_nothing_unless_it_is_lenient(database: adhash.Database, tmp_path: Path) -> None:
    data = "<urn:a> <urn:p> <urn:b> .\n<urn:a> <urn:p> .\n"
    with pytest.raises(adhash.ParseError) as caught:
        database.load(data=data, format="nt")
    assert (caught.value.line, count(database)) == (2, 0)
    with pytest.raises(adhash.FileError, match=r"missing\.ttl"):
        database.load(tmp_path / "missing.ttl")
    with pytest.raises(adhash.UsageError, match="no format csv"):
        database.load(data=data, format="csv")
    with pytest.warns(adhash.AdHashWarning) as warned:
        assert database.load(data=data, format="nt", lenient=True) == (1, 0)
    assert "skipped 1 bad statement" in str(warned[0].message)


def test_a_string_is_not_taken_for_an_iri(database: adhash.Database) -> None:
    with pytest.raises(adhash.UsageError, match=r"adhash\.IRI"):
        database.insert([(A, B, 1), ("urn:a", B, 1)])
    with pytest.raises(adhash.ParseError):
        database.insert([(A, B, 1), (A, B, IRI("urn:%"))])
    assert count(database) == 0


def test_a_transaction_shows_all_of_its_writes_at_its_commit(database: adhash.Database) -> None:
    with database.transaction() as transaction:
        transaction.update("INSERT DATA { <urn:a> <urn:b> 1, 2 };")
        transaction.update("INSERT { ?s ?p 3 } WHERE { ?s ?p 2 } # a comment")
        transaction.insert([(A, B, "four")])
        transaction.delete([(A, B, 1)])
        transaction.load_frame({"id": ["a"], "b": ['"five"\n']}, subject="urn:{id}", predicates="urn:")
        assert count(database) == 0
        with pytest.raises(adhash.UsageError, match="has a transaction open"):
            database.update("CLEAR ALL")
    assert transaction.changes == (5, 1)
    assert rows(database.query("SELECT ?o { ?s ?p ?o }")) == [('"five"\n',), ("2",), ("3",), ("four",)]
    with pytest.raises(adhash.UsageError, match="has ended"):
        transaction.update("CLEAR ALL")


def test_a_transaction_that_does_not_commit_leaves_nothing(database: adhash.Database) -> None:
    with pytest.raises(ZeroDivisionError), database.transaction() as transaction:
        transaction.insert([(A, B, 1)])
        raise ZeroDivisionError
    with pytest.raises(adhash.ConflictError), database.transaction() as transaction:
        transaction.insert([(A, B, 2)])
        transaction.update("DROP GRAPH <urn:missing>")
    database.transaction().insert([(A, B, 3)])
    assert database.insert([(A, B, 4)]) == (1, 0)
    assert count(database) == 1


def test_an_embedded_transaction_reads_its_own_writes(engine: adhash.Engine, tmp_path: Path) -> None:
    (tmp_path / "a.ttl").write_text("<urn:a> <urn:b> 1, 2 .")
    with pytest.raises(adhash.UsageError, match="rolled back"), engine.transaction() as transaction:
        transaction.load(tmp_path / "a.ttl")
        assert (count(transaction), count(engine)) == (2, 0)
        with pytest.raises(adhash.ParseError):
            transaction.update("INSERT")
    assert count(engine) == 0


def test_a_store_outlives_its_engine(tmp_path: Path) -> None:
    with adhash.Engine(tmp_path / "db") as engine:
        engine.insert([(A, B, 1)])
    with adhash.Engine(store=tmp_path / "db", read_only=True) as engine:
        assert count(engine) == 1
        with pytest.raises(adhash.UsageError):
            engine.update("CLEAR ALL")


def test_rules_infer_and_explain(open_database: Opener, tmp_path: Path) -> None:
    (tmp_path / "rules.rq").write_text(f"{PREFIXES} CONSTRUCT {{ ?s :needs :food }} {{ ?s a :Animal }}")
    database = open_database(infer="rdfs", rules=tmp_path / "rules.rq")
    database.load(data=f"{PREFIXES} :Cat <http://www.w3.org/2000/01/rdf-schema#subClassOf> :Animal . :tom a :Cat .")
    assert rows(database.query("SELECT ?s { ?s <urn:needs> ?o }")) == [("urn:tom",)]
    assert not database.query("ASK { ?s <urn:needs> ?o }", infer=False)
    assert "<urn:Cat>  [asserted]" in str(database.why(IRI("urn:tom"), IRI("urn:needs"), IRI("urn:food")))
    assert database.why(IRI("urn:tom"), IRI("urn:needs"), "a walk") is None


def test_rules_may_be_text_and_bad_options_are_refused() -> None:
    with adhash.Engine(rules_text="CONSTRUCT { ?o ?p ?s } { ?s <urn:a> ?o BIND(<urn:b> AS ?p) }") as engine:
        engine.insert([(A, A, B)])
        assert engine.query("ASK { <urn:b> <urn:b> <urn:a> }")
    with pytest.raises(adhash.ParseError):
        adhash.Engine(rules_text="CONSTRUCT")
    with pytest.raises(adhash.UsageError, match="workers"):
        adhash.Engine(workers=-1)


def test_validation_gives_a_row_for_each_violation(database: adhash.Database, tmp_path: Path) -> None:
    (tmp_path / "shapes.ttl").write_text(SHAPES)
    database.load(data=f"{PREFIXES} :ada a :Person ; :age 36 .")
    assert database.validate(tmp_path / "shapes.ttl").conforms
    database.load(data=f"{PREFIXES} :bob a :Person ; :age -1 .")
    report = database.validate(data=SHAPES)
    assert not report
    assert [row[:5] for row in report.results] == [("urn:bob", "urn:age", -1, "Violation", "MinInclusive")]


def test_shapes_refuse_a_write_with_their_report(open_database: Opener, tmp_path: Path) -> None:
    (tmp_path / "shapes.ttl").write_text(SHAPES)
    database = open_database(shapes=tmp_path / "shapes.ttl")
    with pytest.raises(adhash.ValidationError) as caught:
        database.update(f"{PREFIXES} INSERT DATA {{ :bob a :Person ; :age -1 }}")
    assert "sh:MinInclusiveConstraintComponent" in caught.value.report
    assert count(database) == 0
