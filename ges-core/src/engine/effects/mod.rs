//! The one place through which model code affects, or reads, anything outside its own entity.
//!
//! The same code runs in four modes, and only this module knows which. It has one rule for each kind of effect: a
//! [`send`], a [`report`] such as a log line or a metric, an [`irreversible`] change such as a spawn, a [`read`] of
//! shared state, and a [`snapshot`]. The table in `docs/architecture.md` has the rules.
//!
//! A new effect is one of these kinds, and goes through the function for that kind.

mod expanded;
mod irreversible;
mod read;
mod report;
mod scheduled;
mod send;
mod snapshot;
pub(super) mod state;
mod statements;

pub(crate) use irreversible::Origin;
pub(super) use snapshot::Suspended;
