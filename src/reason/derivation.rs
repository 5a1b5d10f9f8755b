//! One derivation of a triple, and the search that finds one without a cycle.
//!
//! Nothing records how a triple was inferred. So the search goes backwards, breadth first, over rules whose premises
//! all hold, and a triple counts as proven only once the premises of one of its rules are.

use std::collections::VecDeque;
use std::fmt;

use hashbrown::HashMap;
use serde::Serialize;

use super::{PARENT, SAME_AS};
use crate::sparql::internal::{PREFIXES, ROOT};
use crate::term::text::RESERVED;

/// The canonical texts of a subject, a predicate and an object.
pub(crate) type TextTriple = [String; 3];

/// Why a triple holds. It displays as `adhash why` shows it, and serialises as the endpoint's `/why` does.
#[derive(Clone, Debug, Serialize)]
pub struct Derivation {
    /// The triple that was asked about comes first.
    steps: Vec<DerivationStep>,
}

#[derive(Clone, Debug, Serialize)]
struct DerivationStep {
    triple: TextTriple,
    /// The rule that concludes the triple; `None` if it is asserted.
    rule: Option<String>,
    /// The positions of the steps that the rule needs.
    premises: Vec<usize>,
}

impl Derivation {
    /// The name of the rule that concludes the triple, such as `cax-sco`; `None` if the triple is asserted.
    pub fn rule(&self) -> Option<&str> {
        self.steps[0].rule.as_deref()
    }

    /// The asserted triples that the derivation rests on.
    pub fn asserted(&self) -> impl Iterator<Item = oxrdf::Triple> {
        self.steps.iter().filter(|step| step.rule.is_none()).filter_map(|step| {
            let [subject, predicate, object] =
                step.triple.each_ref().map(|text| crate::term::text::to_term(text));
            oxrdf::Triple::from_terms(subject?, predicate?, object?).ok()
        })
    }
}

impl fmt::Display for Derivation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut pending, mut is_shown) = (vec![(0, 0)], vec![false; self.steps.len()]);
        while let Some((at, depth)) = pending.pop() {
            let DerivationStep { triple, rule, premises } = &self.steps[at];
            write!(f, "{:indent$}{}", "", show_triple(triple), indent = 2 * depth.min(40))?;
            match rule {
                None => writeln!(f, "  [asserted]")?,
                Some(_) if std::mem::replace(&mut is_shown[at], true) => writeln!(f, "  [as above]")?,
                Some(rule) => {
                    writeln!(f, "  [by {rule}]")?;
                    pending.extend(premises.iter().rev().map(|&premise| (premise, depth + 1)));
                }
            }
        }
        Ok(())
    }
}

/// A triple for people, with the usual prefixes of the W3C's vocabularies.
pub(crate) fn show_triple(triple: &TextTriple) -> String {
    let short = |text: &String| {
        let known = PREFIXES.iter().find_map(|(name, iri)| {
            Some((name, text.strip_prefix('<')?.strip_prefix(iri)?.strip_suffix('>')?))
        });
        known.map_or_else(|| text.clone(), |(prefix, name)| format!("{prefix}:{name}"))
    };
    triple.each_ref().map(short).join(" ")
}

/// The triples that the search has met, and the rules that it has found for them. The goal is the first.
#[derive(Default)]
pub(crate) struct DerivationSearch {
    numbers: HashMap<TextTriple, usize>,
    vertices: Vec<SearchVertex>,
    /// Each application of a rule: its conclusion, and the step without its triple.
    applications: Vec<(usize, String, Vec<usize>)>,
    open: VecDeque<usize>,
}

struct SearchVertex {
    triple: TextTriple,
    /// The application that has proven the triple, or `Some(None)` if it is asserted.
    proof: Option<Option<usize>>,
    /// The applications that have the triple as a premise.
    uses: Vec<usize>,
}

impl DerivationSearch {
    pub(crate) fn new(goal: TextTriple, is_asserted: bool) -> Self {
        let mut search = Self::default();
        search.number((goal, is_asserted));
        search
    }

    pub(crate) fn len(&self) -> usize {
        self.vertices.len()
    }

    fn number(&mut self, (triple, is_asserted): (TextTriple, bool)) -> usize {
        *self.numbers.entry(triple).or_insert_with_key(|triple| {
            self.open.extend((!is_asserted).then_some(self.vertices.len()));
            self.vertices.push(SearchVertex {
                triple: triple.clone(),
                proof: is_asserted.then_some(None),
                uses: Vec::new(),
            });
            self.vertices.len() - 1
        })
    }

    /// The next triple to find rules for; `None` if the goal is proven, or there is none.
    pub(crate) fn next_open(&mut self) -> Option<TextTriple> {
        self.open
            .pop_front()
            .filter(|_| self.vertices[0].proof.is_none())
            .map(|at| self.vertices[at].triple.clone())
    }

    pub(crate) fn is_proven(&self, triple: &TextTriple) -> bool {
        self.vertices[self.numbers[triple]].proof.is_some()
    }

    /// Notes that `rule` concludes `triple` from `premises`, each of which comes with whether it is asserted.
    pub(crate) fn add(&mut self, triple: &TextTriple, rule: &str, premises: Vec<(TextTriple, bool)>) {
        let premises = Vec::from_iter(premises.into_iter().map(|premise| self.number(premise)));
        let mut pending = vec![self.applications.len()];
        premises.iter().for_each(|&premise| self.vertices[premise].uses.push(pending[0]));
        self.applications.push((self.numbers[triple], rule.into(), premises));
        while let Some(at) = pending.pop() {
            let (conclusion, _, premises) = &self.applications[at];
            if self.vertices[*conclusion].proof.is_none()
                && premises.iter().all(|&premise| self.vertices[premise].proof.is_some())
            {
                self.vertices[*conclusion].proof = Some(Some(at));
                pending.extend(&self.vertices[*conclusion].uses);
            }
        }
    }

    /// The derivation of the goal, if it is proven. A step about a reserved predicate gives way to its premises, unless
    /// it says that two names are the same.
    pub(crate) fn finish(&self) -> Option<Derivation> {
        self.vertices[0].proof?;
        let application = |at: usize| Some(&self.applications[self.vertices[at].proof??]);
        let is_equality = |at: usize| [PARENT, ROOT].contains(&&*self.vertices[at].triple[1]);
        let (mut order, mut positions, mut steps) = (vec![0], HashMap::<_, _>::from([(0, 0)]), Vec::new());
        while let Some(&at) = order.get(steps.len()) {
            let (mut pending, mut premises) =
                (VecDeque::from(application(at).map_or(Vec::new(), |it| it.2.clone())), Vec::new());
            while let Some(premise) = pending.pop_front() {
                if self.vertices[premise].triple[1].starts_with(RESERVED) && !is_equality(premise) {
                    pending.extend(application(premise).iter().flat_map(|it| &it.2));
                    continue;
                }
                let position = *positions.entry(premise).or_insert(order.len());
                order.extend((position == order.len()).then_some(premise));
                premises.extend((!premises.contains(&position)).then_some(position));
            }
            let mut triple = self.vertices[at].triple.clone();
            if is_equality(at) {
                triple[1] = SAME_AS.into();
            }
            steps.push(DerivationStep { triple, rule: application(at).map(|it| it.1.clone()), premises });
        }
        Some(Derivation { steps })
    }
}
