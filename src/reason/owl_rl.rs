//! The rules of OWL 2 RL (OWL 2 Profiles, section 4.3), under their names there.
//!
//! Left out are `eq-ref`, and the datatype rules that would have a literal as a subject. `cls-int2`, `cls-uni`,
//! `cax-eqc` and `prp-eqp` follow from the rules for the schema.
//!
//! `owl:sameAs` is not closed under its rules, which would take the square of the names of an individual. The
//! coordinator joins those names in a tree of [`PARENT`] triples, and the rules copy each triple up that tree. So its
//! root, the *representative*, has them all. For the same reason a functional property does not pair its values: each
//! gets a [`SHARES`] triple, and the coordinator joins those with the same object.

use super::RuleRole::{Constraint, Data, Retraction, Schema};
use super::template::{RuleTemplate, TemplateBody, template};

pub(crate) const SAME_AS: &str = "<http://www.w3.org/2002/07/owl#sameAs>";
pub(crate) const PARENT: &str = "<urn:adhash:parent>";
/// How the text of each predicate starts whose subjects are one individual if they have the same object.
pub(crate) const SHARES: &str = "<urn:adhash:shares:";

const HAS_EQUALITY: &str = "FILTER EXISTS { ?name adhash:parent ?parent }";

/// A body in which `?p` is none of the predicates that hold the trees.
macro_rules! about_data {
    ($body:literal) => {
        concat!($body, " FILTER(?p NOT IN (adhash:parent, adhash:root, adhash:alias, adhash:pinned))")
    };
}

/// A schema pattern in which `$a` and `$b` are two members of the list `$list`.
macro_rules! with_two_members {
    ($schema:literal) => {
        concat!($schema, " . $list rdf:rest* ?one . ?one rdf:first $a . ?one rdf:rest+/rdf:first $b")
    };
}

const fn of_list(
    name: &'static str,
    schema: &'static str,
    body: fn(&[String]) -> String,
    head: &'static str,
) -> RuleTemplate {
    RuleTemplate { name, role: Data, schema, body: TemplateBody::OfList(body), head }
}

fn intersection(classes: &[String]) -> String {
    Vec::from_iter(classes.iter().map(|class| format!("?x a {class}"))).join(" . ")
}

fn chain(properties: &[String]) -> String {
    let vertex = |at| if at == properties.len() { "?last".into() } else { format!("?v{at}") };
    Vec::from_iter(
        properties.iter().enumerate().map(|(at, step)| format!("{} {step} {}", vertex(at), vertex(at + 1))),
    )
    .join(" . ")
}

fn same_key(properties: &[String]) -> String {
    let both = properties.iter().enumerate().map(|(at, key)| format!("?x {key} ?v{at} . ?y {key} ?v{at} . "));
    format!("{}?x a $c . ?y a $c FILTER(!sameTerm(?x, ?y))", String::from_iter(both))
}

const ANNOTATION_PROPERTIES: &str = "
    rdfs:label a owl:AnnotationProperty . rdfs:comment a owl:AnnotationProperty . rdfs:seeAlso a owl:AnnotationProperty .
    rdfs:isDefinedBy a owl:AnnotationProperty . owl:deprecated a owl:AnnotationProperty .
    owl:versionInfo a owl:AnnotationProperty . owl:priorVersion a owl:AnnotationProperty .
    owl:backwardCompatibleWith a owl:AnnotationProperty . owl:incompatibleWith a owl:AnnotationProperty";

const DATATYPES: &str = "VALUES ?d {
    rdf:PlainLiteral rdf:XMLLiteral rdfs:Literal xsd:decimal xsd:integer xsd:nonNegativeInteger xsd:nonPositiveInteger
    xsd:positiveInteger xsd:negativeInteger xsd:long xsd:int xsd:short xsd:byte xsd:unsignedLong xsd:unsignedInt
    xsd:unsignedShort xsd:unsignedByte xsd:float xsd:double xsd:string xsd:normalizedString xsd:token xsd:language
    xsd:Name xsd:NCName xsd:NMTOKEN xsd:boolean xsd:hexBinary xsd:base64Binary xsd:anyURI xsd:dateTime xsd:dateTimeStamp }";

#[rustfmt::skip]
pub(super) const TEMPLATES: &[RuleTemplate] = &[
    // Table 4: equality.
    template("eq-sym", Data, [HAS_EQUALITY, "?x adhash:parent ?y", "?x owl:sameAs ?y"]),
    template("eq-rep-s", Data, [HAS_EQUALITY, about_data!("?x adhash:parent ?y . ?x ?p ?o"), "?y ?p ?o"]),
    template("eq-rep-o", Data, [HAS_EQUALITY, about_data!("?x adhash:parent ?y . ?s ?p ?x"), "?s ?p ?y"]),
    // Every name of a property has all of its triples, so a query need not look for a predicate's representative.
    template("eq-rep-p", Data, [HAS_EQUALITY, "?p adhash:parent ?q . ?s ?p ?o", "?s ?q ?o"]),
    template("eq-rep-p", Data, [HAS_EQUALITY, "?p adhash:parent ?q . ?s ?q ?o", "?s ?p ?o"]),
    // So has a name in one of the user's rules, and each name on its way to the root.
    template("eq-rep", Data, [HAS_EQUALITY, "VALUES ?x { $constants } ?x adhash:parent ?y", "?x adhash:pinned true"]),
    template("eq-rep", Data, [HAS_EQUALITY, "?x adhash:pinned true . ?x adhash:parent ?y", "?y adhash:pinned true"]),
    template("eq-rep-s", Data, [HAS_EQUALITY,
        about_data!("?x adhash:pinned true . ?x adhash:parent ?y . ?y ?p ?o"), "?x ?p ?o"]),
    template("eq-rep-o", Data, [HAS_EQUALITY,
        about_data!("?x adhash:pinned true . ?x adhash:parent ?y . ?s ?p ?y"), "?s ?p ?x"]),
    // A tree that loses any reason for an equality is taken apart, and what is left of it is joined anew.
    template("eq-trans", Retraction, [HAS_EQUALITY,
        "?x ?p ?y . ?x adhash:root ?root FILTER(sameTerm(?p, owl:sameAs) || STRSTARTS(STR(?p), 'urn:adhash:shares:'))",
        "?root adhash:root ?root"]),
    template("eq-trans", Retraction, [HAS_EQUALITY, "?root adhash:root ?root . ?x adhash:root ?root", "?x adhash:root ?root"]),
    template("eq-trans", Retraction, [HAS_EQUALITY, "?x adhash:root ?root . ?x adhash:parent ?y", "?x adhash:parent ?y"]),
    template("eq-trans", Retraction, [HAS_EQUALITY, "?x adhash:root ?root . ?x adhash:alias ?y", "?x adhash:alias ?y"]),
    template("eq-diff1", Constraint, ["", "?x owl:differentFrom ?x", ""]),
    template("eq-diff2", Constraint, [
        "$all a owl:AllDifferent . $all (owl:members|owl:distinctMembers)/rdf:rest* $one . $one rdf:first $a . \
         $other rdf:first $a . FILTER(!sameTerm($one, $other)) FILTER EXISTS { $one rdf:rest+ $other }",
        "$one rdf:first $a . $other rdf:first $a", ""]),

    // Table 5: properties.
    template("prp-ap", Schema, ["", "", ANNOTATION_PROPERTIES]),
    template("prp-dom", Data, ["$p rdfs:domain $c", "?x $p ?y", "?x a $c"]),
    template("prp-rng", Data, ["$p rdfs:range $c", "?x $p ?y", "?y a $c"]),
    template("prp-fp", Data, ["$p a owl:FunctionalProperty",
        "?x $p ?y . ?x $p ?z FILTER(!sameTerm(?y, ?z) && !isLiteral(?z))", "?y $shares ?x"]),
    template("prp-fp", Constraint, ["$p a owl:FunctionalProperty",
        "?x $p ?y . ?x $p ?z FILTER(!sameTerm(?y, ?z)) FILTER(isLiteral(?y) && isLiteral(?z) && ?y != ?z)", ""]),
    template("prp-ifp", Data, ["$p a owl:InverseFunctionalProperty",
        "?x $p ?z . ?y $p ?z FILTER(!sameTerm(?x, ?y))", "?x $shares ?z"]),
    template("prp-irp", Constraint, ["$p a owl:IrreflexiveProperty", "?x $p ?x", ""]),
    template("prp-symp", Data, ["$p a owl:SymmetricProperty", "?x $p ?y", "?y $p ?x"]),
    template("prp-asyp", Constraint, ["$p a owl:AsymmetricProperty", "?x $p ?y . ?y $p ?x", ""]),
    template("prp-trp", Data, ["$p a owl:TransitiveProperty", "?x $p ?y . ?y $p ?z", "?x $p ?z"]),
    template("prp-spo1", Data, ["$p rdfs:subPropertyOf $q . FILTER(!sameTerm($p, $q))", "?x $p ?y", "?x $q ?y"]),
    of_list("prp-spo2", "$p owl:propertyChainAxiom $list", chain, "?v0 $p ?last"),
    template("prp-pdw", Constraint, ["$p owl:propertyDisjointWith $q", "?x $p ?y . ?x $q ?y", ""]),
    template("prp-adp", Constraint, [with_two_members!("$all a owl:AllDisjointProperties . $all owl:members $list"),
        "?x $a ?y . ?x $b ?y", ""]),
    template("prp-inv1", Data, ["$p owl:inverseOf $q", "?x $p ?y", "?y $q ?x"]),
    template("prp-inv2", Data, ["$p owl:inverseOf $q", "?x $q ?y", "?y $p ?x"]),
    of_list("prp-key", "$c owl:hasKey $list", same_key, "?x owl:sameAs ?y"),
    template("prp-npa1", Constraint, [
        "$not owl:sourceIndividual $x . $not owl:assertionProperty $p . $not owl:targetIndividual $y", "$x $p $y", ""]),
    template("prp-npa2", Constraint, [
        "$not owl:sourceIndividual $x . $not owl:assertionProperty $p . $not owl:targetValue $y", "$x $p $y", ""]),

    // Table 6: classes.
    template("cls-thing", Schema, ["", "", "owl:Thing a owl:Class"]),
    template("cls-nothing1", Schema, ["", "", "owl:Nothing a owl:Class"]),
    template("cls-nothing2", Constraint, ["", "?x a owl:Nothing", ""]),
    of_list("cls-int1", "$c owl:intersectionOf $list", intersection, "?x a $c"),
    template("cls-com", Constraint, ["$c owl:complementOf $d", "?x a $c . ?x a $d", ""]),
    template("cls-svf1", Data, ["$c owl:someValuesFrom $d . $c owl:onProperty $p", "?x $p ?y . ?y a $d", "?x a $c"]),
    template("cls-svf2", Data, ["$c owl:someValuesFrom owl:Thing . $c owl:onProperty $p", "?x $p ?y", "?x a $c"]),
    template("cls-avf", Data, ["$c owl:allValuesFrom $d . $c owl:onProperty $p", "?x a $c . ?x $p ?y", "?y a $d"]),
    template("cls-hv1", Data, ["$c owl:hasValue $v . $c owl:onProperty $p", "?x a $c", "?x $p $v"]),
    template("cls-hv2", Data, ["$c owl:hasValue $v . $c owl:onProperty $p", "?x $p $v", "?x a $c"]),
    template("cls-maxc1", Constraint, ["$c owl:maxCardinality $n . $c owl:onProperty $p . FILTER($n = 0)",
        "?x a $c . ?x $p ?y", ""]),
    template("cls-maxc2", Data, ["$c owl:maxCardinality $n . $c owl:onProperty $p . FILTER($n = 1)",
        "?x a $c . ?x $p ?y . ?x $p ?z FILTER(!sameTerm(?y, ?z) && !isLiteral(?z))", "?y $shares ?x"]),
    template("cls-maxc2", Constraint, ["$c owl:maxCardinality $n . $c owl:onProperty $p . FILTER($n = 1)",
        "?x a $c . ?x $p ?y . ?x $p ?z FILTER(isLiteral(?y) && isLiteral(?z) && ?y != ?z)", ""]),
    template("cls-maxqc1", Constraint, [
        "$c owl:maxQualifiedCardinality $n . $c owl:onProperty $p . $c owl:onClass $d . FILTER($n = 0)",
        "?x a $c . ?x $p ?y . ?y a $d", ""]),
    template("cls-maxqc2", Constraint, [
        "$c owl:maxQualifiedCardinality $n . $c owl:onProperty $p . $c owl:onClass owl:Thing . FILTER($n = 0)",
        "?x a $c . ?x $p ?y", ""]),
    template("cls-maxqc3", Data, [
        "$c owl:maxQualifiedCardinality $n . $c owl:onProperty $p . $c owl:onClass $d . FILTER($n = 1)",
        "?x a $c . ?x $p ?y . ?y a $d . ?x $p ?z . ?z a $d FILTER(!sameTerm(?y, ?z))", "?y $shares ?x"]),
    template("cls-maxqc4", Data, [
        "$c owl:maxQualifiedCardinality $n . $c owl:onProperty $p . $c owl:onClass owl:Thing . FILTER($n = 1)",
        "?x a $c . ?x $p ?y . ?x $p ?z FILTER(!sameTerm(?y, ?z) && !isLiteral(?z))", "?y $shares ?x"]),
    template("cls-oo", Schema, ["$c owl:oneOf $list . $list rdf:rest*/rdf:first $x", "", "$x a $c"]),

    // Table 7: class axioms.
    template("cax-sco", Data, ["$c rdfs:subClassOf $d . FILTER(!sameTerm($c, $d))", "?x a $c", "?x a $d"]),
    template("cax-dw", Constraint, ["$c owl:disjointWith $d", "?x a $c . ?x a $d", ""]),
    template("cax-adc", Constraint, [with_two_members!("$all a owl:AllDisjointClasses . $all owl:members $list"),
        "?x a $a . ?x a $b", ""]),

    // Table 8: datatypes.
    template("dt-type1", Schema, ["", DATATYPES, "?d a rdfs:Datatype"]),

    // Table 9: the schema.
    template("scm-cls", Schema, ["", "?c a owl:Class",
        "?c rdfs:subClassOf ?c . ?c owl:equivalentClass ?c . ?c rdfs:subClassOf owl:Thing . owl:Nothing rdfs:subClassOf ?c"]),
    template("scm-sco", Schema, ["",
        "?c rdfs:subClassOf ?d . ?d rdfs:subClassOf ?e FILTER(!sameTerm(?c, ?d) && !sameTerm(?d, ?e))",
        "?c rdfs:subClassOf ?e"]),
    template("scm-eqc1", Schema, ["", "?c owl:equivalentClass ?d", "?c rdfs:subClassOf ?d . ?d rdfs:subClassOf ?c"]),
    template("scm-eqc2", Schema, ["", "?c rdfs:subClassOf ?d . ?d rdfs:subClassOf ?c", "?c owl:equivalentClass ?d"]),
    template("scm-op", Schema, ["", "?p a owl:ObjectProperty", "?p rdfs:subPropertyOf ?p . ?p owl:equivalentProperty ?p"]),
    template("scm-dp", Schema, ["", "?p a owl:DatatypeProperty", "?p rdfs:subPropertyOf ?p . ?p owl:equivalentProperty ?p"]),
    template("scm-spo", Schema, ["",
        "?p rdfs:subPropertyOf ?q . ?q rdfs:subPropertyOf ?r FILTER(!sameTerm(?p, ?q) && !sameTerm(?q, ?r))",
        "?p rdfs:subPropertyOf ?r"]),
    template("scm-eqp1", Schema, ["", "?p owl:equivalentProperty ?q", "?p rdfs:subPropertyOf ?q . ?q rdfs:subPropertyOf ?p"]),
    template("scm-eqp2", Schema, ["", "?p rdfs:subPropertyOf ?q . ?q rdfs:subPropertyOf ?p", "?p owl:equivalentProperty ?q"]),
    template("scm-dom1", Schema, ["", "?p rdfs:domain ?c . ?c rdfs:subClassOf ?d", "?p rdfs:domain ?d"]),
    template("scm-dom2", Schema, ["", "?q rdfs:domain ?c . ?p rdfs:subPropertyOf ?q", "?p rdfs:domain ?c"]),
    template("scm-rng1", Schema, ["", "?p rdfs:range ?c . ?c rdfs:subClassOf ?d", "?p rdfs:range ?d"]),
    template("scm-rng2", Schema, ["", "?q rdfs:range ?c . ?p rdfs:subPropertyOf ?q", "?p rdfs:range ?c"]),
    template("scm-hv", Schema, ["",
        "?c owl:hasValue ?v ; owl:onProperty ?p . ?d owl:hasValue ?v ; owl:onProperty ?q . ?p rdfs:subPropertyOf ?q",
        "?c rdfs:subClassOf ?d"]),
    template("scm-svf1", Schema, ["",
        "?c owl:someValuesFrom ?x ; owl:onProperty ?p . ?d owl:someValuesFrom ?y ; owl:onProperty ?p . ?x rdfs:subClassOf ?y",
        "?c rdfs:subClassOf ?d"]),
    template("scm-svf2", Schema, ["",
        "?c owl:someValuesFrom ?x ; owl:onProperty ?p . ?d owl:someValuesFrom ?x ; owl:onProperty ?q . ?p rdfs:subPropertyOf ?q",
        "?c rdfs:subClassOf ?d"]),
    template("scm-avf1", Schema, ["",
        "?c owl:allValuesFrom ?x ; owl:onProperty ?p . ?d owl:allValuesFrom ?y ; owl:onProperty ?p . ?x rdfs:subClassOf ?y",
        "?c rdfs:subClassOf ?d"]),
    template("scm-avf2", Schema, ["",
        "?c owl:allValuesFrom ?x ; owl:onProperty ?p . ?d owl:allValuesFrom ?x ; owl:onProperty ?q . ?p rdfs:subPropertyOf ?q",
        "?d rdfs:subClassOf ?c"]),
    template("scm-int", Schema, ["$c owl:intersectionOf $list . $list rdf:rest*/rdf:first $d", "", "$c rdfs:subClassOf $d"]),
    template("scm-uni", Schema, ["$c owl:unionOf $list . $list rdf:rest*/rdf:first $d", "", "$d rdfs:subClassOf $c"]),
];
