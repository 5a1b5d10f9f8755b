//! Writing triples. N-Triples is the terms' own text, so that is only copying.

use std::io::Write;

use oxrdf::{NamedOrBlankNodeRef, TermRef, TripleRef, Variable};
use oxrdfio::{RdfFormat, RdfSerializer};

use super::Batches;
use crate::error::{Error, Result};
use crate::term::text::Decoded;

pub(super) async fn write_lines(answer: &mut impl Batches, out: &mut dyn Write) -> Result<()> {
    let mut buffer = Vec::new();
    while let Some(rows) = answer.next().await? {
        for row in rows.range.clone() {
            for cells in &rows.columns {
                buffer.extend_from_slice(rows.texts.get(cells.0[row] as usize));
                buffer.push(b' ');
            }
            buffer.extend_from_slice(b".\n");
        }
        out.write_all(&buffer)?;
        buffer.clear();
    }
    Ok(())
}

pub(super) async fn write(answer: &mut impl Batches, format: RdfFormat, out: &mut dyn Write) -> Result<()> {
    let object = Variable::new_unchecked("object");
    let mut writer = RdfSerializer::from_format(format).for_writer(out);
    while let Some(rows) = answer.next().await? {
        for row in rows.range.clone() {
            let terms: Vec<Decoded<'_>> = rows.row(row).map(Decoded::new).collect();
            let triple = triple([0, 1, 2].map(|at| terms[at].as_term()))?;
            if format == RdfFormat::RdfXml {
                super::xml::check(&object, triple.object)?;
                super::xml::check_predicate(triple.predicate)?;
            }
            writer.serialize_triple(triple)?;
        }
    }
    writer.finish()?;
    Ok(())
}

pub(crate) fn triple([subject, predicate, object]: [TermRef<'_>; 3]) -> Result<TripleRef<'_>> {
    let subject: Option<NamedOrBlankNodeRef<'_>> = match subject {
        TermRef::NamedNode(iri) => Some(iri.into()),
        TermRef::BlankNode(node) => Some(node.into()),
        TermRef::Literal(_) => None,
    };
    match (subject, predicate) {
        (Some(subject), TermRef::NamedNode(predicate)) => Ok(TripleRef::new(subject, predicate, object)),
        _ => Err(Error::internal("a query gave a triple that RDF does not allow")),
    }
}
