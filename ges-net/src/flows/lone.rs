//! A flow that has the network to itself.
//!
//! Many models have one message under way for most of the time. Such a flow ends when its narrowest link lets it, so it stays out
//! of the sharing until something else happens. Its end is worked out with the sharing's own arithmetic, and so is the same to the
//! last bit.

use ges_core::Host;
use serde::{Deserialize, Serialize};

use crate::pairs::PairCache;

/// How fast a flow between two hosts is while it is the only one.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    /// The work of one byte: a level times nanoseconds.
    pub per_byte: f64,
    pub level: f64,
}

/// The paces of the pairs of hosts that have had flows lately.
pub(super) type Paces = PairCache<Pace>;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct LoneFlow {
    pub ticket: u32,
    pub ends: [Host; 2],
    pub bytes: f64,
    pub began: f64,
    pub end: f64,
    /// Whether the solver has been asked for the end, which would have had the sharing solved.
    pub is_solved: bool,
}

impl LoneFlow {
    pub fn new(now: f64, ticket: u32, ends: [Host; 2], bytes: f64, pace: Pace) -> Self {
        Self { ticket, ends, bytes, began: now, end: now + bytes * pace.per_byte / pace.level, is_solved: false }
    }
}
