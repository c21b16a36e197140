//! Properties of a whole run: what entities state about it, and what checks that.
//!
//! ```text
//! agree, sometimes, emit ──> Statement ── with the log, in event order ──> Properties ──> the model's checkers
//! ```
//!
//! No entity reads a statement. So the check costs no lookahead, and may lag behind the cores. A run that has gone on beyond a
//! violation still ends as of that event.

mod agreements;
mod checker;
mod ledger;
mod statement;

pub use checker::{CheckerFactory, Fact};
pub use ledger::{Properties, PropertyViolation};
pub(crate) use statement::{Content, agreement_text};
pub use statement::{Records, Statement};
