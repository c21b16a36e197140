//! An entity between two cores, or in a checkpoint.

use std::fmt;

use rand_xoshiro::Xoroshiro128PlusPlus;
use serde::{Deserialize, Serialize};

use super::Event;
use super::journal::Journal;
use crate::metrics::Meters;
use crate::name::Name;
use crate::types::registry;
use crate::types::schema::Numbering;
use crate::types::state::{EntityType, State};
use crate::value::Attachments;
use crate::wire::{self, Portable};
use crate::{EntityId, Result, Time};

/// What a replay must arrive at.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Fingerprint {
    pub(super) outputs: u64,
    pub(super) rng: Xoroshiro128PlusPlus,
    pub(super) counter: u64,
    pub(super) suspended: usize,
    pub(super) lasting: u64,
    /// Unknown while a method keeps the entity. Even one with `&self` may hold a lock in it.
    pub(super) state: Option<u64>,
}

/// An entity between two cores.
pub struct PackedEntity {
    pub(super) id: EntityId,
    pub(super) core: usize,
    pub(super) ty: &'static EntityType,
    pub(super) journal: Journal,
    /// Its value itself, if that must not pass through serde. The journal then has only its header, and the parcel
    /// stays in this process.
    pub(super) state: Option<State>,
    pub(super) fingerprint: Fingerprint,
    pub(super) digest: u64,
    pub(super) family: Option<EntityId>,
    pub(super) meters: Meters,
    /// When its last message will have arrived, if its host is ever to be forgotten.
    pub(super) heard_until: Option<Time>,
    pub(super) events: Vec<Event>,
    /// One of the suspended methods, to blame if the replay goes astray.
    pub(super) method: Option<&'static str>,
}

impl PackedEntity {
    /// The entity inside.
    #[must_use]
    pub fn entity(&self) -> EntityId {
        self.id
    }

    /// The core that it goes to.
    #[must_use]
    pub fn core(&self) -> usize {
        self.core
    }

    /// The name of its struct.
    #[must_use]
    pub fn entity_type(&self) -> &'static str {
        self.ty.name
    }

    /// The size of its snapshot and inputs, which is what its move costs.
    #[must_use]
    pub fn journal_bytes(&self) -> usize {
        self.journal.len()
    }
}

/// The fields of a [`PackedEntity`] that hold no value of the model's, with the place of its type.
#[derive(Deserialize)]
struct Label(
    (EntityId, usize, usize, Journal, Fingerprint),
    (u64, Option<EntityId>, Meters, Option<Time>),
    #[serde(deserialize_with = "crate::name::deserialize_optional")] Option<Name>,
);

impl PackedEntity {
    /// Appends all but its events.
    pub(super) fn write_label(&self, out: &mut Vec<u8>) -> Result<()> {
        let replay = (self.id, self.core, registry::type_index(self.ty)?, &self.journal, &self.fingerprint);
        wire::write(&(replay, (self.digest, self.family, &self.meters, self.heard_until), self.method), out)?;
        let attachments = self.journal.attachments();
        attachments.write_ids(out)?;
        attachments.attach();
        Ok(())
    }

    /// A label from a checkpoint has the `numbering` of that.
    fn read_label(bytes: &mut &[u8], numbering: Option<&Numbering>) -> Result<Self> {
        let Label((id, core, ty, mut journal, fingerprint), (digest, family, meters, heard_until), method) =
            wire::read(bytes)?;
        if !numbering.is_some_and(Numbering::is_format_1) {
            journal.attach(Attachments::read_ids(bytes)?);
        }
        let place = |ty: usize| numbering.map_or(Some(ty), |numbering| numbering.entity_type(ty));
        let (ty, events) = (registry::entity_type(place(ty).ok_or_else(wire::unreadable)?)?, Vec::new());
        Ok(Self {
            id,
            core,
            ty,
            journal,
            state: None,
            fingerprint,
            digest,
            family,
            meters,
            heard_until,
            events,
            method,
        })
    }

    /// Reads a label of another build, and the events that fill the rest of the record.
    pub(super) fn read_stored(mut record: &[u8], numbering: &Numbering) -> Result<Self> {
        let mut parcel = Self::read_label(&mut record, Some(numbering))?;
        while !record.is_empty() {
            parcel.events.push(Event::read_stored(&mut record, numbering)?);
        }
        Ok(parcel)
    }
}

impl Portable for PackedEntity {
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        assert!(self.state.is_none(), "an entity that moves by pointer stays in its process");
        self.write_label(out).and_then(|()| self.events.write(out))
    }

    fn read(bytes: &mut &[u8]) -> Result<Self> {
        let label = Self::read_label(bytes, None)?;
        Ok(Self { events: Vec::read(bytes)?, ..label })
    }
}

impl fmt::Debug for PackedEntity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{} for core {}", self.ty.name, self.id, self.core)
    }
}
