//! An entity between two cores, or in a checkpoint.

use std::fmt;

use rand_xoshiro::Xoroshiro128PlusPlus;
use serde::{Deserialize, Serialize};

use super::parts::channels::Channels;
use super::parts::journal::Journal;
use crate::metrics::Meters;
use crate::name::Name;
use crate::types::event::Event;
use crate::types::registry;
use crate::types::schema::Numbering;
use crate::types::state::{EntityType, State};
use crate::wire::{self, Portable};
use crate::{EntityId, Result, Time};

/// These bytes come before the channels of an entity that has any. The events that follow otherwise cannot begin so.
const HAS_CHANNELS: [u8; 8] = [u8::MAX; 8];

/// What a replay must arrive at. Checkpoints store this.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Fingerprint {
    pub(super) outputs: u64,
    pub(super) rng: Xoroshiro128PlusPlus,
    pub(super) counter: u64,
    pub(super) suspended: usize,
    pub(super) snapshot_state: u64,
    /// The hash of the state. It is unknown while a method keeps the entity, since even a `&self` method may hold a lock.
    pub(super) state: Option<u64>,
}

/// An entity between two cores.
pub struct PackedEntity {
    pub(super) id: EntityId,
    pub(super) core: usize,
    pub(super) ty: &'static EntityType,
    pub(super) journal: Journal,
    /// The value itself, if that must not pass through serde. The journal then has only its header, and the entity
    /// stays in this process.
    pub(super) state: Option<State>,
    pub(super) fingerprint: Fingerprint,
    pub(super) digest: u64,
    pub(super) family: Option<EntityId>,
    pub(super) meters: Meters,
    pub(super) channels: Option<Box<Channels>>,
    /// When the entity's last message will have arrived, if its host is ever to be forgotten.
    pub(super) host_needed_until: Option<Time>,
    pub(super) events: Vec<Event>,
    /// One of the suspended methods, to blame if the replay goes differently.
    pub(super) method: Option<&'static str>,
}

impl PackedEntity {
    /// The entity inside.
    #[must_use]
    pub fn entity(&self) -> EntityId {
        self.id
    }

    /// The core that the entity goes to.
    #[must_use]
    pub fn core(&self) -> usize {
        self.core
    }

    /// The name of the entity's struct.
    #[must_use]
    pub fn entity_type(&self) -> &'static str {
        self.ty.name
    }

    /// The size of the entity's snapshot and inputs, which is what its move costs.
    #[must_use]
    pub fn journal_bytes(&self) -> usize {
        self.journal.len()
    }
}

/// The fields of a [`PackedEntity`] that come before its events. Checkpoints store this.
///
/// `J`, `F` and `M` are a [`Journal`], a [`Fingerprint`] and [`Meters`], or references to those.
#[derive(Serialize, Deserialize)]
struct Header<J, F, M> {
    id: EntityId,
    core: usize,
    /// The place of the entity's type in the registry.
    ty: usize,
    journal: J,
    fingerprint: F,
    digest: u64,
    family: Option<EntityId>,
    meters: M,
    host_needed_until: Option<Time>,
    #[serde(deserialize_with = "crate::name::deserialize_optional")]
    method: Option<Name>,
}

impl PackedEntity {
    /// Appends all but the entity's events.
    pub(super) fn write_header(&self, out: &mut Vec<u8>) -> Result<()> {
        let header = Header {
            id: self.id,
            core: self.core,
            ty: registry::type_index(self.ty)?,
            journal: &self.journal,
            fingerprint: &self.fingerprint,
            digest: self.digest,
            family: self.family,
            meters: &self.meters,
            host_needed_until: self.host_needed_until,
            method: self.method,
        };
        wire::write(&header, out)?;
        self.journal.write_rest(out)?;
        let Some(channels) = &self.channels else { return Ok(()) };
        out.extend(HAS_CHANNELS);
        wire::write(channels, out)
    }

    /// Reads all but an entity's events. An entity from a checkpoint has the `numbering` of that.
    fn read_header(bytes: &mut &[u8], numbering: Option<&Numbering>) -> Result<Self> {
        let mut header: Header<Journal, Fingerprint, Meters> = wire::read(bytes)?;
        if !numbering.is_some_and(Numbering::is_format_1) {
            header.journal.read_rest(bytes)?;
        }
        let mut channels: Option<Box<Channels>> = None;
        if let Some(rest) = bytes.strip_prefix(&HAS_CHANNELS) {
            *bytes = rest;
            channels = Some(wire::read(bytes)?);
        }
        let place: Option<usize> = numbering.map_or(Some(header.ty), |numbering| numbering.entity_type(header.ty));
        Ok(Self {
            id: header.id,
            core: header.core,
            ty: registry::entity_type(place.ok_or_else(wire::unreadable)?)?,
            journal: header.journal,
            state: None,
            fingerprint: header.fingerprint,
            digest: header.digest,
            family: header.family,
            meters: header.meters,
            channels,
            host_needed_until: header.host_needed_until,
            events: Vec::new(),
            method: header.method,
        })
    }

    /// Reads an entity of another build, and the events that fill the rest of its record.
    pub(super) fn read_stored(mut record: &[u8], numbering: &Numbering) -> Result<Self> {
        let mut packed: Self = Self::read_header(&mut record, Some(numbering))?;
        while !record.is_empty() {
            packed.events.push(Event::read_stored(&mut record, numbering)?);
        }
        Ok(packed)
    }
}

impl Portable for PackedEntity {
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        assert!(self.state.is_none(), "an entity that moves by pointer stays in its process");
        self.write_header(out)?;
        self.events.write(out)
    }

    fn read(bytes: &mut &[u8]) -> Result<Self> {
        let packed: Self = Self::read_header(bytes, None)?;
        Ok(Self { events: Vec::read(bytes)?, ..packed })
    }
}

impl fmt::Debug for PackedEntity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{} for core {}", self.ty.name, self.id, self.core)
    }
}
