//! What a set-up has made, until the runtime hands it to the cores.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::manifest::Manifest;
use super::messages::{Move, NewEntity};
use crate::types::event::Event;
use crate::types::schema;
use crate::world::Update;
use crate::{EntityId, Host, Result, Time, memory, value};

/// What one set-up has made.
#[derive(Debug, Default)]
pub struct Staged {
    /// The list of all new entities.
    pub manifest: Manifest,
    /// Whether that list is made. A run on one core needs none.
    pub(crate) has_manifest: bool,
    /// The new entities that this rank keeps, in the order of their ids.
    pub entities: Vec<NewEntity>,
    /// The calls to those entities, and on rank 0 also the calls to older ones.
    pub events: Vec<Event>,
    /// Pairs of entities that should share a core.
    pub together: Vec<(EntityId, EntityId)>,
    /// Changes to the world, for every core.
    pub updates: Vec<Update>,
    /// The moves that the set-up has asked for.
    pub moves: Vec<Move>,
    /// The time from which no event is to run.
    pub stop: Option<Time>,
    /// The host of every entity that any set-up has made, by number. It is empty if the network has no hosts.
    pub hosts: Arc<Vec<Host>>,
    /// What the set-up has read of the world, in order.
    pub readings: Vec<u8>,
    /// In a dry run: how many bytes of the readings have been read again.
    reread: Option<usize>,
    /// The number of the last entity that any set-up has made.
    pub(crate) last_number: u64,
    /// How many entities of all set-ups were given the next host in turn.
    pub(crate) hosts_assigned: usize,
}

impl Staged {
    /// The start of a dry run, whose look-ups get the `readings` of an earlier run.
    pub(crate) fn for_dry_run(readings: Vec<u8>) -> Self {
        Self { readings, reread: Some(0), ..Self::default() }
    }

    /// The host of each new entity. It is empty if the network has no hosts.
    #[must_use]
    pub fn new_hosts(&self) -> &[Host] {
        &self.hosts[self.hosts.len().saturating_sub(self.manifest.types.len())..]
    }

    /// Adds a call. The list may become the store of a core, so it gets the same kind of memory.
    pub fn push_event(&mut self, event: Event) {
        memory::reserve(&mut self.events, 1);
        self.events.push(event);
    }

    /// The next of `count` hosts in turn.
    pub(crate) fn next_host(&mut self, count: usize) -> Host {
        let host = Host::from_index(self.hosts_assigned % count);
        self.hosts_assigned += 1;
        host
    }

    /// In a dry run, the answer that the next look-up had the first time.
    pub(crate) fn next_reading<T: DeserializeOwned>(&mut self) -> Option<Result<T>> {
        let done: &mut usize = self.reread.as_mut()?;
        let mut rest: &[u8] = &self.readings[*done..];
        let found: Result<T> = value::decode(&mut rest).map_err(|_| schema::changed("its set-up makes other look-ups"));
        *done = self.readings.len() - rest.len();
        Some(found)
    }

    /// Keeps the answer to a look-up, for a later dry run.
    pub(crate) fn add_reading(&mut self, found: &impl Serialize) -> Result<()> {
        value::encode(found, &mut self.readings)
    }
}
