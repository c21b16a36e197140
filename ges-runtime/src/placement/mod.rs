//! Which core has which entity: at the start, and as the run goes on.

pub(crate) mod cut;
pub(crate) mod dynamic;
pub(crate) mod initial;
pub(crate) mod migrator;
mod shuffle;
