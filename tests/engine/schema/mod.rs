//! DiploCloud's templates and template lists.

mod lists;
mod templates;
