//! What a core keeps for each of its entities.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand_xoshiro::Xoroshiro128PlusPlus;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::channels::Channels;
use super::ids::{NO_TASK, TaskId};
use super::wait::Expected;
use super::wait_queue::WaitQueue;
use crate::metrics::Meters;
use crate::queue::EventId;
use crate::types::state::{Access, State};
use crate::value::links::Links;
use crate::{EntityId, hash};

/// All of an entity that a plain event touches, in one cache line.
#[repr(align(64))]
pub(crate) struct Slot {
    pub state: State,
    /// One of the entity's suspended tasks, or `NO_TASK`. Most entities have no more than one.
    pub sleeper: TaskId,
    pub rng: Xoroshiro128PlusPlus,
    /// The number of events, tokens and entities that the entity has made.
    pub counter: u64,
    /// A hash of the events that the entity has received.
    pub digest: u64,
    pub extra: Option<Box<Extra>>,
}

const _: () = assert!(size_of::<Slot>() == 64);

/// What only some entities need.
#[derive(Default)]
pub(crate) struct Extra {
    pub wait_queue: Option<Box<WaitQueue>>,
    /// The entity's other suspended tasks, by the token of their wait.
    pub sleepers: FxHashMap<u64, TaskId>,
    /// The answers that the entity's `Reply`s and the like stand for, by token.
    pub expected: FxHashMap<u64, Expected>,
    /// The number of expected answers that have come, which gives each its place in the order of arrival.
    pub arrivals: u64,
    /// The root of the entity's family, if it has one.
    pub family: Option<EntityId>,
    pub meters: Meters,
    pub channels: Option<Box<Channels>>,
    pub snapshot_state: SnapshotState,
    /// The semaphores and queues that stacks refer to, if the entity has a journal.
    pub links: Links,
}

/// The engine's part of a snapshot, beside the random stream and the counter. Checkpoints store this.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct SnapshotState {
    /// The processes that have a handle and have not ended.
    pub processes: BTreeMap<u64, TrackedProcess>,
    /// The entity's counter at its last crash. The events that it had sent itself by then are stale.
    pub crashed_at: u64,
    /// Whether the entity has crashed and not restarted.
    pub down: bool,
}

/// A process that has a handle. A snapshot has its task and its joiners among the waits.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct TrackedProcess {
    #[serde(skip)]
    pub task: Option<TaskId>,
    /// The tokens that the end of the process answers.
    #[serde(skip)]
    pub joiners: Vec<u64>,
    pub interrupted: bool,
}

impl SnapshotState {
    /// A hash that a replay must arrive at. It leaves out task ids, which differ from core to core.
    pub fn fingerprint(&self) -> u64 {
        let mut sum: u64 = hash::fold(self.crashed_at, self.down.into());
        for (&key, process) in &self.processes {
            let flags: u64 = u64::from(process.task.is_some()) | u64::from(process.interrupted) << 1;
            sum = hash::fold_pair(sum, key, flags);
        }
        sum
    }
}

impl Slot {
    /// The slot of a new entity, whose random stream follows from its id and the run's seed.
    pub fn new(id: EntityId, state: State, seed: u64) -> Self {
        let rng = Xoroshiro128PlusPlus::seed_from_u64(hash::finish(hash::fold(hash::finish(seed), id.as_u64())));
        Self::with_stream(state, rng, 0)
    }

    /// The slot of an entity that goes on with this random stream and this counter.
    pub fn with_stream(state: State, rng: Xoroshiro128PlusPlus, counter: u64) -> Self {
        Self { state, sleeper: NO_TASK, rng, counter, digest: 0, extra: None }
    }

    #[inline]
    pub fn extra(&mut self) -> &mut Extra {
        self.extra.get_or_insert_default()
    }

    #[inline]
    pub fn next_counter(&mut self) -> u64 {
        self.counter += 1;
        self.counter - 1
    }

    /// The root of the entity's family, if it has one.
    #[inline]
    pub fn family(&self) -> Option<EntityId> {
        self.extra.as_ref()?.family
    }

    /// The number of the entity's suspended calls and processes. With none, between events, it is at a safe point.
    #[inline]
    pub fn suspended(&self) -> usize {
        usize::from(self.sleeper != NO_TASK) + self.extra.as_ref().map_or(0, |extra| extra.sleepers.len())
    }

    /// Whether the entity can go to another thread as it is: it has no stack, and nothing of it is in the event store.
    #[inline]
    pub fn is_movable(&self) -> bool {
        let is_idle = |extra: &Extra| {
            extra.sleepers.is_empty()
                && extra.expected.values().all(|expected| expected.event.is_none())
                && extra.wait_queue.as_ref().is_none_or(|queue| queue.is_empty())
        };
        self.sleeper == NO_TASK && self.state.admits(Access::Exclusive) && self.extra.as_deref().is_none_or(is_idle)
    }

    /// Whether the entity has ever crashed, so that some events for it may have to be dropped.
    #[inline]
    pub fn has_crashed(&self) -> bool {
        self.snapshot_state().is_some_and(|state| state.crashed_at != 0 || state.down)
    }

    /// Whether a [`CallCopy`](super::call_copy::CallCopy) would have all that a snapshot has, but for the last crash.
    #[inline(always)]
    pub fn can_be_copied(&self) -> bool {
        let is_plain = |extra: &Extra| {
            let SnapshotState { processes, down, .. } = &extra.snapshot_state;
            extra.sleepers.is_empty() && processes.is_empty() && !down && extra.links.next_id() == 0
        };
        self.state.can_be_copied() && self.sleeper == NO_TASK && self.extra.as_deref().is_none_or(is_plain)
    }

    /// Takes the value, the random stream and the counter of `earlier`. Nothing may have the entity.
    pub fn restore(&mut self, earlier: Self) {
        self.state.replace_value(earlier.state);
        self.rng = earlier.rng;
        self.counter = earlier.counter;
    }

    /// Lists a task as suspended in the wait with this token.
    #[inline(always)]
    pub fn add_sleeper(&mut self, token: u64, task: TaskId) {
        if self.sleeper == NO_TASK {
            self.sleeper = task;
        } else {
            self.extra().sleepers.insert(token, task);
        }
    }

    #[inline(always)]
    pub fn remove_sleeper(&mut self, token: u64, task: TaskId) {
        if self.sleeper == task {
            self.sleeper = NO_TASK;
        } else {
            self.extra().sleepers.remove(&token);
        }
    }

    /// The entity's suspended tasks, in no order.
    pub fn sleepers(&self) -> impl Iterator<Item = TaskId> {
        let others = self.extra.iter().flat_map(|extra| extra.sleepers.values().copied());
        others.chain(Some(self.sleeper).filter(|&id| id != NO_TASK))
    }

    /// Whether any call or task is in the entity's wait queue.
    #[inline]
    pub fn is_waited_for(&self) -> bool {
        self.wait_queue().is_some_and(|queue| !queue.is_empty())
    }

    #[inline]
    pub fn wait_queue(&self) -> Option<&WaitQueue> {
        self.extra.as_ref()?.wait_queue.as_deref()
    }

    #[inline]
    pub fn wait_queue_mut(&mut self) -> Option<&mut WaitQueue> {
        self.extra.as_mut()?.wait_queue.as_deref_mut()
    }

    /// The entity's wait queue, which is made if there is none yet.
    #[inline]
    pub fn make_wait_queue(&mut self) -> &mut WaitQueue {
        self.extra().wait_queue.get_or_insert_default()
    }

    /// The calls that wait for the entity, in the order of arrival.
    pub fn waiting_calls(&self) -> Vec<EventId> {
        self.wait_queue().map(WaitQueue::calls).unwrap_or_default()
    }

    #[inline]
    pub fn snapshot_state(&self) -> Option<&SnapshotState> {
        Some(&self.extra.as_ref()?.snapshot_state)
    }
}
