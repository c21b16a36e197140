//! The event core, as `ges-runtime` drives it.
//!
//! A [`Core`] owns some entities and runs their events in key order, up to a bound that it is given. What concerns
//! other cores piles up in its [`Outbox`] until the runtime fetches it. An entity is a deterministic machine: all that
//! it does follows from the events delivered to it, which is what lets a journal rebuild it.
//!
//! The modules are in four layers, and each imports only those before it:
//!
//! 1. `data` is what the engine exchanges with the runtime.
//! 2. `parts` own the state of a core, each behind private fields.
//! 3. `core` holds the parts.
//! 4. The other modules are the operations that span several parts. Among them, `effects` has all that model code does
//!    to anything outside its entity.

mod access;
mod batches;
mod blocked;
mod chains;
mod checkpoint;
mod core;
mod cost_tracing;
mod data;
mod dispatch;
mod effects;
mod faults;
mod finish;
mod forecast;
mod frontier;
mod growth;
mod handover;
mod hosts;
mod lifecycle;
mod load;
mod loans;
mod migration;
mod moved_entity;
mod network;
mod observing;
mod packed_entity;
mod parts;
mod prefetch;
mod process;
mod replay;
mod rollback;
mod routing;
mod setup;
mod snapshots;
mod speculation;
mod step;
mod task_snapshots;
mod tasks;
mod timers;
mod trace;
mod transcribe;
mod transfers;
mod unjournalled;
mod view;
mod waits;

pub(crate) use access::{try_with_core, with_core};
pub use batches::Batch;
pub use checkpoint::save::{Listing, Part, Piece, Saver};
pub use data::cost_trace::{CostTrace, NO_CAUSE, TracedEntity, TracedEvent};
pub(crate) use data::errors::not_the_running_entity;
pub use data::final_states::{Census, Entities};
pub use data::load_report::{GroupLoad, LoadReport, MigrationGroup};
pub use data::manifest::Manifest;
pub use data::messages::{
    AntiMessage, Broadcast, Cancellation, Flow, Move, NewEntity, Outbox, RemoteSpawn, SOLVER_CORE,
};
pub(crate) use data::nobody::Nobody;
pub use data::observation::{Feature, Observation, Occasion, RecordedEvent, RecordedKind, Recording};
pub use data::rank_map::RankMap;
pub use data::settings::{Limits, NetworkSettings, Settings};
pub use data::staged::Staged;
pub use data::statistics::{Contention, CoreMetrics, SpeculationCost, Stats};
pub use data::transcript::{ROUND_TRIP, Transcript};
pub(crate) use effects::Origin;
pub use finish::{CoreResult, Results, Snapshot};
pub use frontier::PendingEvent;
pub use handover::{Destination, Handover, Replica, Transfer};
pub use hosts::{AbandonHook, StopCause};
pub use loans::{Borrower, Lender, Loan, Look, NEW_STACK, Repayment, Settlement, Terms, WindowWork};
pub use moved_entity::MovedEntity;
pub use packed_entity::PackedEntity;
pub use parts::run_state::Failure;
pub(crate) use parts::wait::{Park, Woken};
pub use process::ProcessState;
pub(crate) use process::Refusal;
pub use setup::{LookUps, Setup};
pub use speculation::obstacle_to_rollback;
pub use step::Step;
pub use view::{CoreSample, EntityView, Query, WaitView};

pub use self::core::Core;
pub use crate::fiber::ENGINE_STACK_SIZE;
pub use crate::hook::{quietly, silence_panics};
pub use crate::losses::Losses;
pub use crate::metrics::{EntityMeters, MetricSummary};
pub use crate::properties::{CheckerFactory, Properties, PropertyViolation, Records, Statement};
pub use crate::schedule::Schedule;
pub use crate::trace::{TraceAction, TraceFilter, TraceRecord};
pub use crate::types::event::{Event, Key};
pub use crate::types::registry::{can_unwind, check_restart_marks, entity_names, fixed_lookahead, has_durations};
pub use crate::types::schema::{Numbering, Parts, Schema};
pub use crate::value::show::brief;
pub use crate::value::{Outline, hash_tables_seen};
pub use crate::world::{Update, World};
