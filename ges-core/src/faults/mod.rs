//! Faults as data: a list that says what goes wrong, with whom and when.
//!
//! The list is fixed for a whole run, and every core has it. So what it does to a message is a function of that message alone, and
//! needs no rule for replay or rollback.

mod clocks;
mod fault;
mod schedule;
mod text;

pub use fault::{Action, Fault, FaultKind, Group, Members, WHOLE};
pub use schedule::FaultSchedule;
pub use text::{parse_faults, span_text};
