//! DiploCloud (Wylot and Cudré-Mauroux): molecules and templates.

pub(crate) mod adaptive_molecules;
pub(crate) mod manual_molecules;
pub(crate) mod molecule_allocation;
pub(crate) mod templates;
