//! The descriptions of a model's entity types and methods, and the values that depend on them.
//!
//! These modules define each other: an event names its method, a method handles events for a type of entity, and the
//! registry lists them all. They are the only modules of the crate that may import each other.

pub(crate) mod copy_proof;
pub(crate) mod entity;
pub(crate) mod event;
pub(crate) mod method;
pub(crate) mod registry;
pub(crate) mod route;
pub(crate) mod schema;
pub(crate) mod state;
pub(crate) mod state_copy;

#[cfg(test)]
mod tests;
