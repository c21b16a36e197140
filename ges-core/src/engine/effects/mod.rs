//! The one place through which model code affects, or reads, anything outside its own entity.
//!
//! The same code runs in four modes, and only this module knows which. It has one rule for each kind of effect:
//!
//! | kind | live | speculative | replay | set-up |
//! |---|---|---|---|---|
//! | a [`send`] | is queued | is queued, with an undo record | is only hashed | is staged |
//! | a [`report`], such as a log line or a metric | is published | waits for the commit | is dropped | is published |
//! | an [`irreversible`] change, such as a spawn | is made | defers its event | is dropped | is staged |
//! | a [`read`] of shared state | is journalled | is journalled | comes from the journal | is kept for a dry run |
//! | a [`snapshot`] | replaces the journal | keeps the old journal too | is not taken | |
//!
//! A new effect is one of these kinds, and goes through the function for that kind.

mod irreversible;
mod read;
mod report;
mod send;
mod snapshot;
pub(super) mod state;

pub(crate) use irreversible::Origin;
