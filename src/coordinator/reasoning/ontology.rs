//! Reading the ontology from the data, to fill in the templates of the built-in rules.

use std::rc::Rc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::ChosenRules;
use super::rounds::CONCURRENT_RULES;
use crate::coordinator::Coordinator;
use crate::coordinator::snapshot::Snapshot;
use crate::error::Result;
use crate::reason::{RuleChanges, RuleProgram, SchemaMatches};

impl Coordinator {
    /// Fills in the `templates` of `program` at these positions from `snapshot`.
    pub(super) async fn specialise(
        &self,
        program: &mut RuleProgram,
        templates: Vec<usize>,
        snapshot: &Rc<Snapshot>,
    ) -> Result<RuleChanges> {
        let all = program.templates.clone();
        let read = async |at: usize| {
            let ([rows, cells], mut matches) = (all[at].queries.clone(), SchemaMatches::default());
            if let Some(rows) = rows {
                matches.variables =
                    rows.projection.iter().map(|var| rows.names[var.index()][1..].to_owned()).collect();
                matches.rows = self.select(rows, snapshot).await?;
            }
            if let Some(cells) = cells.filter(|_| !matches.rows.is_empty()) {
                matches.cells = self.select(cells, snapshot).await?;
            }
            Ok::<_, crate::Error>((at, matches))
        };
        let (mut found, mut changes) =
            (stream::iter(templates).map(read).buffered(CONCURRENT_RULES), RuleChanges::default());
        while let Some((at, matches)) = found.try_next().await? {
            let RuleChanges { outdated, new } = program.specialise(at, matches)?;
            changes.outdated.extend(outdated);
            changes.new.extend(new);
        }
        Ok(changes)
    }

    /// The program whose conclusions `snapshot` has. A store keeps no instances, so they are read anew after opening.
    pub(super) async fn program_of(
        &self,
        rules: &ChosenRules,
        snapshot: &Rc<Snapshot>,
    ) -> Result<RuleProgram> {
        if let Some(program) = &snapshot.program {
            return Ok(RuleProgram::clone(program));
        }
        let mut program = rules.program.clone();
        self.specialise(&mut program, (0..rules.program.templates.len()).collect(), snapshot).await?;
        Ok(program)
    }
}
