//! What a core produces for the runtime and for other cores.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::memory::prefetch_for_write;
use crate::properties::Records;
use crate::types::event::{Event, Key};
use crate::types::state::State;
use crate::wire::{self, Portable};
use crate::world::Update;
use crate::{EntityId, Host, Result, Time};

/// A list of events is prefetched this many events ahead.
const WRITE_AHEAD: usize = 32;

/// What a core has for the runtime and the other cores. The runtime empties it.
#[derive(Debug, Default)]
pub struct Outbox {
    /// Events, by the core that they go to.
    pub events: Vec<Vec<Event>>,
    /// A bit for each core, which is set when its list of `events` gets its first.
    pub(crate) receivers: Vec<u64>,
    /// The cancellations of speculative events, by the core that they go to. It is empty until the core speculates.
    pub anti_messages: Vec<Vec<AntiMessage>>,
    /// With [`Cancellation::Stamps`], the time at which each of `events` was sent. It is empty until the core
    /// speculates.
    pub stamps: Vec<Vec<Time>>,
    /// Flows, for the [`SOLVER_CORE`].
    pub flows: Vec<Flow>,
    /// The first time at which an event, an anti-message or a flow in this outbox gives its receiver work.
    pub earliest: Option<Time>,
    /// Entities that were made here, on the hosts of other cores.
    pub remote_spawns: Vec<RemoteSpawn>,
    /// What all other cores must learn.
    pub broadcast: Broadcast,
    /// The moves that the model has asked for.
    pub moves: Vec<Move>,
    /// The time from which the model wants no event to run.
    pub stop: Option<Time>,
    /// Log lines and statements.
    pub records: Records,
    /// Warnings for the user.
    pub warnings: Vec<String>,
}

impl Outbox {
    /// An empty outbox of one of so many cores.
    pub(crate) fn new(cores: usize) -> Self {
        let events: Vec<Vec<Event>> = (0..cores).map(|_| Vec::new()).collect();
        Self { events, receivers: vec![0; cores.div_ceil(64)], ..Self::default() }
    }

    /// The list of the events for a core, to which the caller adds one.
    #[inline(always)]
    pub(crate) fn batch_for(&mut self, core: usize) -> &mut Vec<Event> {
        let events: &mut Vec<Event> = &mut self.events[core];
        if events.is_empty() {
            self.receivers[core / 64] |= 1 << (core % 64);
        }
        // The buffer was last read by another core, so each write would otherwise wait for that one's cache.
        prefetch_for_write(events.as_ptr_range().end.wrapping_add(WRITE_AHEAD));
        events
    }

    /// The next core that may have `events` here. The caller takes those. This spares it a look at every core.
    #[inline]
    pub fn next_receiver(&mut self) -> Option<usize> {
        let (at, word) = self.receivers.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
        let bit: u32 = word.trailing_zeros();
        *word &= *word - 1;
        Some(64 * at + bit as usize)
    }
}

/// The changes on one core that every other core must learn of.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Broadcast {
    /// The entities that were made here, each with its core, and those that retired, with `None`. They are in order.
    pub(crate) entities: Vec<(EntityId, Option<u32>)>,
    /// For load reports: the new entities that are children, each with the root of its family.
    pub(crate) roots: Vec<(EntityId, EntityId)>,
    pub(crate) updates: Vec<Update>,
    /// The time from which the model wants no event to run.
    pub(crate) stop: Option<Time>,
}

impl Broadcast {
    /// Whether there is nothing to send.
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0 && self.stop.is_none()
    }

    /// The number of spawns, retirements and changes to the world.
    #[must_use]
    pub fn len(&self) -> usize {
        self.entities.len() + self.updates.len()
    }

    /// The entities that were made.
    pub(crate) fn spawned(&self) -> impl Iterator<Item = EntityId> {
        self.entities.iter().filter_map(|&(entity, core)| core.map(|_| entity))
    }

    /// The time from which the model wants no event to run, if it has just said so.
    #[must_use]
    pub fn stop(&self) -> Option<Time> {
        self.stop
    }
}

/// A request to move an entity, with its family.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Move {
    /// The event that asked. Of two requests for one family, the later wins.
    pub key: Key,
    /// The entity to move.
    pub entity: EntityId,
    /// The core that the entity is to go to.
    pub core: usize,
}

impl Move {
    /// A request from outside the model.
    #[must_use]
    pub fn new(now: Time, entity: EntityId, core: usize) -> Self {
        Self { key: Key::first_at(now), entity, core }
    }
}

/// How an event that has gone to another core is cancelled when its cause is rolled back.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cancellation {
    /// An [`AntiMessage`] follows the event.
    #[default]
    AntiMessages,
    /// The receiver drops the event, going by the time of its sending. No core runs beyond the time of an event that it
    /// has sent away.
    Stamps,
}

/// Cancels the event with this key and this target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AntiMessage {
    pub(crate) key: Key,
    pub(crate) target: EntityId,
}

/// The core that has the flow solver.
pub const SOLVER_CORE: usize = 0;

/// What the network says of a message that is to be a flow.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Path {
    pub from: Host,
    pub to: Host,
    pub bytes: u64,
    /// The latency, in nanoseconds.
    pub latency: f64,
}

/// A message on its way to the solver. The time of its event is the nanosecond in which its transfer begins.
#[derive(Debug)]
pub struct Flow {
    pub(crate) event: Event,
    pub(crate) path: Path,
}

impl Portable for Flow {
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.event.write(out)?;
        wire::write(&self.path, out)
    }

    fn read(bytes: &mut &[u8]) -> Result<Self> {
        Ok(Self { event: Event::read(bytes)?, path: wire::read(bytes)? })
    }
}

/// A new entity that no core has taken yet.
pub struct NewEntity {
    pub(crate) id: EntityId,
    pub(crate) state: State,
    /// An entity without a parent has `SETUP` here, which takes less room than an `Option`.
    parent: EntityId,
}

impl NewEntity {
    pub(crate) fn new(id: EntityId, state: State, parent: Option<EntityId>) -> Self {
        Self { id, state, parent: parent.unwrap_or(EntityId::SETUP) }
    }

    /// The entity's id. The ids of one set-up are consecutive.
    #[must_use]
    pub fn id(&self) -> EntityId {
        self.id
    }

    /// The entity whose core this one must go to.
    #[must_use]
    pub fn parent(&self) -> Option<EntityId> {
        Some(self.parent).filter(|&parent| parent != EntityId::SETUP)
    }
}

impl fmt::Debug for NewEntity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.state.ty().name, self.id)
    }
}

/// A new entity that belongs on another core than the one that has made it.
#[derive(Debug)]
pub struct RemoteSpawn {
    pub(crate) entity: NewEntity,
    /// The event that made the entity.
    pub(crate) key: Key,
    pub(crate) core: usize,
}

impl RemoteSpawn {
    /// The core that the entity goes to.
    #[must_use]
    pub fn core(&self) -> usize {
        self.core
    }
}

impl Portable for RemoteSpawn {
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        wire::write(&(self.entity.id, self.entity.parent, self.key, self.core), out)?;
        self.entity.state.write(out)
    }

    fn read(bytes: &mut &[u8]) -> Result<Self> {
        let (id, parent, key, core) = wire::read(bytes)?;
        Ok(Self { entity: NewEntity { id, state: State::read(bytes)?, parent }, key, core })
    }
}
