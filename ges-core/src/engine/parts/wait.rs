//! What a suspended task waits for.
//!
//! Each wait has a token, a number that its entity never uses twice, so a late answer can never be taken for another.
//! A plain call or delay waits on the counter of its own event. Any other wait has a token of its own, and
//! [`Expected`] answers point to that token.

use serde::{Deserialize, Serialize};

use super::ids::{MethodRow, NO_METHOD};
use crate::EntityId;
use crate::deadlock::Source;
use crate::queue::EventId;

/// One suspension.
// The struct is packed, so that a task fits into two cache lines.
#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
pub(crate) struct Park {
    pub token: u64,
    /// For a plain synchronous call: the entity that was called.
    pub callee: EntityId,
    /// For a plain synchronous call: the method that was called.
    pub method: MethodRow,
    /// The number of expected answers that end the wait, if any do.
    pub needed: u32,
    pub interruptible: bool,
    /// Whether the wait is for a condition on the entity's state.
    pub watches: bool,
    /// Whether the task has only evaluated that condition since its last suspension.
    pub unchanged: bool,
}

impl Park {
    /// A wait that only the event with this token can end.
    #[inline]
    pub const fn plain(token: u64) -> Self {
        Self {
            token,
            callee: EntityId::SETUP,
            method: NO_METHOD,
            needed: 0,
            interruptible: false,
            watches: false,
            unchanged: false,
        }
    }

    /// Whether the wait is for the reply to a plain synchronous call.
    #[inline]
    pub fn is_call(&self) -> bool {
        self.method != NO_METHOD
    }
}

/// Why a wait has ended. Checkpoints store this.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Woken {
    Answered,
    Alarm,
    Interrupted,
    /// The condition that the task waits for may hold now.
    Changed,
}

/// An answer that has a handle, such as a `Reply`.
pub(crate) struct Expected {
    pub source: Source,
    /// The token of the wait that counts on the answer. That wait may be long over.
    pub wait: Option<u64>,
    /// Once the answer has come: its place in the order of arrival.
    pub arrival: Option<u64>,
    /// Once the answer has come: the event that carries its value, if it has one.
    pub event: Option<EventId>,
}
