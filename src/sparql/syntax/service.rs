//! `ServiceGraphPattern`. The other endpoint gets the group as it was written, since the algebra has no exact way back
//! to text.

use std::sync::Arc;

use hashbrown::HashMap;
use spargebra::algebra::GraphPattern;

use super::lexer::{self, Token};
use super::parser::SparqlParser;
use crate::error::Result;

/// What lowering needs of a request's text for SERVICE. It is empty if there is none.
#[derive(Clone, Debug, Default)]
pub(crate) struct ServiceSource {
    /// The text of each group that follows an outermost SERVICE, with its IRIs written in full and without comments.
    pub(crate) groups: HashMap<GraphPattern, Arc<str>>,
    /// The names of all variables of the request, by which it asks for Wikidata's labels.
    pub(crate) variables: Arc<[String]>,
}

pub(crate) type ServiceTexts = Arc<ServiceSource>;

impl SparqlParser<'_> {
    /// Reads what follows the keyword.
    pub(super) fn service(&mut self) -> Result<GraphPattern> {
        let (silent, name) = (self.accept("SILENT"), self.var_or_iri()?);
        let (start, is_nested) = (self.span.start, std::mem::replace(&mut self.is_in_service, true));
        let inner = self.group_graph_pattern()?;
        self.is_in_service = is_nested;
        if !is_nested {
            let mut group =
                SparqlParser::new(&self.text[start..self.previous_end], self.unit, &self.prologue);
            let text = group.standalone_text()?;
            let services = Arc::make_mut(&mut self.services);
            if services.variables.is_empty() {
                services.variables = lexer::variables(self.text).into_iter().collect();
            }
            services.groups.insert(inner.clone(), text.into());
        }
        Ok(GraphPattern::Service { name, inner: Box::new(inner), silent })
    }

    /// What has been read since the last call.
    pub(super) fn take_services(&mut self) -> ServiceTexts {
        let services = self.services.clone();
        if !services.groups.is_empty() {
            self.services =
                Arc::new(ServiceSource { groups: HashMap::new(), variables: services.variables.clone() });
        }
        services
    }

    fn standalone_text(&mut self) -> Result<String> {
        let mut text = String::new();
        while self.token != Token::End {
            text.extend((self.span.start > self.previous_end).then_some(' '));
            if self.is_at_iri() {
                text += &self.iri()?.to_string();
            } else {
                text += self.written();
                self.advance();
            }
        }
        Ok(text)
    }
}
