//! The shared pool, which uses threads only where they pay.
//!
//! ```text
//!             windows are thick                      some events are costly
//!  gathered ─────────────────────> spread       either ──────────────────────> idle workers take loans
//!           <─────────────────────
//!             it has stopped paying
//! ```
//!
//! While the pool is *gathered*, shard 0 has all entities and runs as a single core does. While it is *spread*, each
//! worker runs its own shard, window by window. In both states a shard can *lend* the costly events of one window. Where
//! the events are too light for that, a spread pool evens out its work by moving entities: see [`balance`].
//!
//! Both decisions rest on accounts of real time: [`credit`] for lending, and [`policy`] for spreading. Each stops what
//! has lost time until that loss is a small share of the run. Neither can change a result.

mod balance;
mod credit;
mod lending;
mod member;
mod overlap;
mod policy;
mod regrouping;
mod stalls;
mod tally;

pub(crate) use balance::Board;
pub(crate) use lending::Ticket;
pub(crate) use member::{Member, PoolSettings, PoolStyle, Progress};
pub(crate) use regrouping::HandoverStart;

/// The figures by which the pool decides, for the analysis that predicts it.
pub(crate) mod thresholds {
    pub(crate) use super::lending::{PER_EVENT_LENT, PER_EVENT_SET_ASIDE};
    pub(crate) use super::member::{LEAST_COST, LEAST_WORK};
    pub(crate) use super::overlap::LEAST_BUSY;
    pub(crate) use super::policy::{MARGIN, PER_MOVE, forecast_work, thick_events, thick_work};
    pub(crate) use super::regrouping::LEAST_STACKS;
}
