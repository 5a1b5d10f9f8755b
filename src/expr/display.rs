//! Formatting an expression for `explain`.
//!
//! The text reads like SPARQL, but is made to fit a line: IRIs lose their namespaces, and long lists are truncated.

use super::{Expr, Function, GeoFunction, Value, Var};
use crate::search::geometry::WKT_LITERAL;
use crate::term::text::elide_namespace;
use crate::term::{Datatype, rdf_12};

/// The number of list items shown before an ellipsis.
const LIST_ITEMS: usize = 6;
/// The number of characters of a geometry that are shown.
const GEOMETRY_CHARS: usize = 40;

type VariableNamer<'n> = &'n dyn Fn(Var) -> String;

impl Expr {
    pub(crate) fn show(&self, name: &dyn Fn(Var) -> String) -> String {
        self.show_infix(name).unwrap_or_else(|| self.show_operand(name))
    }

    /// Formats a call of an infix operator. `None` for any other expression.
    fn show_infix(&self, name: VariableNamer<'_>) -> Option<String> {
        use Function::{
            Add, And, Divide, Equal, Greater, GreaterOrEqual, In, Less, LessOrEqual, Multiply, Not, Or,
            Subtract,
        };
        let (negated, expr) = match self {
            Self::Call(Not, arguments) if arguments.len() == 1 => (true, &arguments[0]),
            _ => (false, self),
        };
        let Self::Call(function, arguments) = expr else { return None };
        let operator = match (function, &arguments[..]) {
            (In, [needle, members @ ..]) => {
                let (needle, members) =
                    (needle.show_operand(name), list(members, ", ", |member| member.show(name)));
                return Some(format!("{needle} {} ({members})", if negated { "NOT IN" } else { "IN" }));
            }
            (Equal, [_, _]) if negated => "!=",
            _ if negated => return None,
            (Or | And, [_, _, ..])
            | (Equal | Less | LessOrEqual | Greater | GreaterOrEqual, [_, _])
            | (Add | Subtract | Multiply | Divide, [_, _]) => function.name(),
            _ => return None,
        };
        Some(list(arguments, &format!(" {operator} "), |argument| match (function, argument) {
            // Under `&&` or `||`, only another `&&` or `||` needs parentheses.
            (Or | And, Self::Call(inner, _)) if !matches!(inner, Or | And) => argument.show(name),
            _ => argument.show_operand(name),
        }))
    }

    fn show_operand(&self, name: VariableNamer<'_>) -> String {
        if let Some(infix) = self.show_infix(name) {
            return format!("({infix})");
        }
        match self {
            Self::Variable(var) => name(*var),
            Self::Bound(var) => format!("BOUND({})", name(*var)),
            Self::Constant(text) => show_constant(text),
            Self::Call(function, arguments) => match (function, &arguments[..]) {
                (Function::TextScore, [string, query, ..]) => {
                    format!("text:score({}, {})", string.show(name), query.show(name))
                }
                (Function::Or | Function::And, []) => (*function == Function::And).to_string(),
                (Function::Or | Function::And, [only]) => only.show_operand(name),
                (Function::Not | Function::Plus | Function::Minus, [only]) => {
                    format!("{}{}", function.name(), only.show_operand(name))
                }
                _ => {
                    let prefix = match function {
                        Function::Cast(_) => "xsd:",
                        Function::Math(_) => "math:",
                        Function::Geo(GeoFunction::ConvertLatLon) => "spatialF:",
                        Function::Geo(_) => "geof:",
                        Function::TextMatch(_) => "text:",
                        _ => "",
                    };
                    format!(
                        "{prefix}{}({})",
                        function.name(),
                        list(arguments, ", ", |argument| argument.show(name))
                    )
                }
            },
        }
    }
}

fn list(items: &[Expr], separator: &str, show: impl Fn(&Expr) -> String) -> String {
    let cut = (items.len() > LIST_ITEMS).then(|| "…".to_owned());
    items.iter().take(LIST_ITEMS).map(show).chain(cut).collect::<Vec<_>>().join(separator)
}

fn show_constant(text: &str) -> String {
    if text.starts_with(rdf_12::OPEN) {
        let mut shown = String::new();
        rdf_12::write_with(text, &mut shown, |term, out| out.push_str(&show_constant(term)));
        return shown;
    }
    let Some((quoted, iri)) = text.strip_suffix('>').and_then(|text| text.rsplit_once("^^<")) else {
        return elide_namespace(text);
    };
    let lexical = quoted.trim_matches('"');
    let is_bare = |datatype| match datatype {
        Datatype::Boolean => matches!(lexical, "true" | "false"),
        Datatype::Integer => true,
        Datatype::Decimal => lexical.contains('.'),
        Datatype::Double => lexical.contains(['e', 'E']),
        _ => false,
    };
    match Datatype::of(iri) {
        Some(datatype) if is_bare(datatype) && !matches!(Value::parse(text), Value::Opaque(_)) => {
            lexical.to_owned()
        }
        Some(datatype) => format!("{quoted}^^xsd:{}", datatype.name()),
        None if iri == WKT_LITERAL => match lexical.char_indices().nth(GEOMETRY_CHARS) {
            Some((cut, _)) => format!("{}…", &lexical[..cut]),
            None => lexical.to_owned(),
        },
        None => format!("{quoted}^^{}", elide_namespace(&format!("<{iri}>"))),
    }
}
