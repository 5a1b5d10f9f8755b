//! Query evaluation: answers, plans, traffic, limits and errors.

mod algebra;
mod coordinator_join;
mod counting;
mod equijoins;
mod inference;
mod large_answers;
mod limits;
mod named_graphs;
mod operators;
mod patterns;
mod plans;

mod scaling;
mod specification;
mod syntax_errors;
mod threads;
mod values;
mod warnings;
