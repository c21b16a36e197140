//! Lets other threads run some of a core's events, within one window.
//!
//! ```text
//!  lender                                          borrower, on any thread
//!  1. looks for a window with costly events
//!  2. takes its events off the queue, by group
//!  3. packs the groups with no stack ── Loan ────> 4. runs the events, apart from its own
//!  5. runs the rest, and loans nobody took
//!  6. takes back entities and outputs <─ Repayment ┘
//! ```
//!
//! A *group* is an island, a family, or an entity that has neither. The events of two groups are independent within a
//! window, which ends where the first of them could reach another group: one lookahead after its start, plus its
//! duration if it is an expanded call. So durations widen a window, even on a network with no delay.
//!
//! A loan has all that its events need, also a copy of the world. A borrower's own clock, directory and world play no
//! part, and all that the events put out goes through the lender. If a call suspends, its stack ties the loan to the
//! borrower's thread. The loan then *stays*, and the runtime must have a handover before any core runs on.

mod borrower;
mod costs;
mod lender;
mod loan;
mod settlement;
mod window;

pub use borrower::Borrower;
pub use costs::NEW_STACK;
pub use lender::{Lender, Look};
pub use loan::{Loan, Repayment};
pub use settlement::Settlement;
pub use window::{Terms, WindowWork};
