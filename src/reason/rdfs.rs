//! RDFS entailment (RDF 1.1 Semantics, sections 8 and 9), without the triples that would have a literal as their
//! subject.
//!
//! Of the endless axioms about `rdf:_1`, `rdf:_2` and so on, it has those of the ones that the data uses.

use super::RuleRole::{Data, Schema};
use super::template::{RuleTemplate, template};

const AXIOMS: &str = "
    rdf:type rdfs:domain rdfs:Resource ; rdfs:range rdfs:Class .
    rdfs:domain rdfs:domain rdf:Property ; rdfs:range rdfs:Class .
    rdfs:range rdfs:domain rdf:Property ; rdfs:range rdfs:Class .
    rdfs:subPropertyOf rdfs:domain rdf:Property ; rdfs:range rdf:Property .
    rdfs:subClassOf rdfs:domain rdfs:Class ; rdfs:range rdfs:Class .
    rdf:subject rdfs:domain rdf:Statement ; rdfs:range rdfs:Resource .
    rdf:predicate rdfs:domain rdf:Statement ; rdfs:range rdfs:Resource .
    rdf:object rdfs:domain rdf:Statement ; rdfs:range rdfs:Resource .
    rdfs:member rdfs:domain rdfs:Resource ; rdfs:range rdfs:Resource .
    rdf:first rdfs:domain rdf:List ; rdfs:range rdfs:Resource .
    rdf:rest rdfs:domain rdf:List ; rdfs:range rdf:List .
    rdfs:seeAlso rdfs:domain rdfs:Resource ; rdfs:range rdfs:Resource .
    rdfs:isDefinedBy rdfs:domain rdfs:Resource ; rdfs:range rdfs:Resource ; rdfs:subPropertyOf rdfs:seeAlso .
    rdfs:comment rdfs:domain rdfs:Resource ; rdfs:range rdfs:Literal .
    rdfs:label rdfs:domain rdfs:Resource ; rdfs:range rdfs:Literal .
    rdf:value rdfs:domain rdfs:Resource ; rdfs:range rdfs:Resource .
    rdf:nil a rdf:List .
    rdf:Alt rdfs:subClassOf rdfs:Container .
    rdf:Bag rdfs:subClassOf rdfs:Container .
    rdf:Seq rdfs:subClassOf rdfs:Container .
    rdfs:ContainerMembershipProperty rdfs:subClassOf rdf:Property .
    rdfs:Datatype rdfs:subClassOf rdfs:Class";

#[rustfmt::skip]
pub(super) const TEMPLATES: &[RuleTemplate] = &[
    template("an axiom of RDFS", Schema, ["", "", AXIOMS]),
    template("an axiom of RDFS", Schema, ["",
        "?p a rdf:Property FILTER(REGEX(STR(?p), '^http://www[.]w3[.]org/1999/02/22-rdf-syntax-ns#_[1-9][0-9]*$'))",
        "?p a rdfs:ContainerMembershipProperty . ?p rdfs:domain rdfs:Resource . ?p rdfs:range rdfs:Resource"]),
    template("rdfs1", Schema, ["", "", "xsd:string a rdfs:Datatype . rdf:langString a rdfs:Datatype"]),
    template("rdfD2", Data, ["", "?x ?p ?y FILTER(!STRSTARTS(STR(?p), 'urn:adhash:'))", "?p a rdf:Property"]),
    template("rdfs2", Data, ["$p rdfs:domain $c", "?x $p ?y", "?x a $c"]),
    template("rdfs3", Data, ["$p rdfs:range $c", "?x $p ?y", "?y a $c"]),
    template("rdfs4a", Data, ["", "?x ?p ?y", "?x a rdfs:Resource"]),
    template("rdfs4b", Data, ["", "?x ?p ?y", "?y a rdfs:Resource"]),
    // A reflexive step adds nothing, and with it the loss of any instance would overdelete the hierarchy.
    template("rdfs5", Schema, ["",
        "?p rdfs:subPropertyOf ?q . ?q rdfs:subPropertyOf ?r FILTER(!sameTerm(?p, ?q) && !sameTerm(?q, ?r))",
        "?p rdfs:subPropertyOf ?r"]),
    template("rdfs6", Schema, ["", "?p a rdf:Property", "?p rdfs:subPropertyOf ?p"]),
    template("rdfs7", Data, ["$p rdfs:subPropertyOf $q . FILTER(!sameTerm($p, $q))", "?x $p ?y", "?x $q ?y"]),
    template("rdfs8", Schema, ["", "?c a rdfs:Class", "?c rdfs:subClassOf rdfs:Resource"]),
    // Everything is a resource by rdfs4.
    template("rdfs9", Data, ["$c rdfs:subClassOf $d . FILTER(!sameTerm($c, $d) && !sameTerm($d, rdfs:Resource))",
        "?x a $c", "?x a $d"]),
    template("rdfs10", Schema, ["", "?c a rdfs:Class", "?c rdfs:subClassOf ?c"]),
    template("rdfs11", Schema, ["",
        "?c rdfs:subClassOf ?d . ?d rdfs:subClassOf ?e FILTER(!sameTerm(?c, ?d) && !sameTerm(?d, ?e))",
        "?c rdfs:subClassOf ?e"]),
    template("rdfs12", Schema, ["", "?p a rdfs:ContainerMembershipProperty", "?p rdfs:subPropertyOf rdfs:member"]),
    template("rdfs13", Schema, ["", "?d a rdfs:Datatype", "?d rdfs:subClassOf rdfs:Literal"]),
];
