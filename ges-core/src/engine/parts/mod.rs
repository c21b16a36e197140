//! The parts of a core. Each owns its data behind private fields, and none knows the core that holds it.
//!
//! | part | job | made of |
//! |---|---|---|
//! | [`run_state`] | the running event, and when the fast path must be left | |
//! | [`event_set`] | the pending events | |
//! | [`entity_table`] | where each entity is, and what must move together | [`slot`], [`directory`], [`islands`] |
//! | [`tasks`] | fibers and suspended calls | [`wait`], [`wait_queue`] |
//! | [`router`] | the delay, route or loss of one message | |
//! | [`shared_state`] | what all cores must agree on | [`flow_scheduler`] |
//! | [`journals`] | snapshots and journalled inputs | [`journal`], [`segments`], [`unjournalled`] |
//! | [`speculation`] | the undo records of speculative events | [`history`], [`call_copy`], [`event_index`] |
//! | [`measurements`] | counters, metrics, the digest and load samples | [`sampler`] |
//!
//! The tenth part, which holds the outputs of model code, is in [`effects`](super::effects).

pub(super) mod call_copy;
pub(super) mod channels;
pub(super) mod cost_tracer;
pub(super) mod directory;
pub(super) mod entity_table;
pub(super) mod event_index;
pub(super) mod event_set;
pub(super) mod flow_scheduler;
pub(super) mod history;
pub(crate) mod host_schedule;
pub(super) mod ids;
pub(super) mod islands;
pub(super) mod journal;
pub(super) mod journals;
mod lap_clock;
pub(super) mod measurements;
pub(super) mod observer;
pub(super) mod recent_statements;
pub(super) mod recorder;
pub(super) mod router;
pub(super) mod run_state;
pub(super) mod sampler;
pub(super) mod segments;
pub(super) mod shared_state;
pub(super) mod slot;
pub(super) mod speculation;
pub(super) mod tasks;
#[cfg(test)]
pub(super) mod testing;
pub(super) mod unjournalled;
pub(super) mod wait;
pub(super) mod wait_queue;
