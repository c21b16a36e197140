//! Writes down all that a core has, for a checkpoint, and changes nothing.
//!
//! The cores are paused at one time, with no event in flight. An entity is stored as the [`PackedEntity`] that would move it.
//! Each part is a series of records, so the pieces of all cores can be joined in any order.
//!
//! Everything is [read back](super::verify) as it is written, so a checkpoint that would not restore is refused.
//!
//! What is written here is the format of checkpoints, and so are the types that it serialises. A change to any of them
//! needs a new version, and a way to read the old.

use serde::{Deserialize, Serialize};

use super::verify::Verifier;
use super::{Core, CoreMetrics, NO_SLOT, round_trip};
use crate::queue::EventId;
use crate::types::registry;
use crate::value::{Attachments, attachments};
use crate::wire::{self, Portable, Table};
use crate::{EntityId, Error, ErrorKind, Result, Time};

/// A piece is handed over when it has this many bytes, so that a checkpoint takes little memory.
const FULL_PIECE: usize = 4 << 20;

/// The parts of a core, in the order in which they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    /// A [`Listing`] for each entity.
    Manifest,
    /// The entities, each with its events.
    Entities,
    /// The events whose entities have retired, or never were.
    OrphanEvents,
    /// The flows and their solver.
    Flows,
    /// [`CoreMetrics`].
    CoreMetrics,
}

/// What it takes to choose a core for a stored entity.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Listing {
    /// The entity.
    pub id: EntityId,
    /// The place of its type.
    pub ty: u16,
    /// The core that had it.
    pub core: u16,
    /// The root of its family.
    pub family: Option<EntityId>,
}

/// How far one part of a core has been written.
#[derive(Debug)]
pub struct Saver {
    part: Part,
    now: Time,
    next: u32,
    /// The events still to write, by the slots of their entities, the first at the end.
    events: Vec<(u32, EventId)>,
    verifier: Verifier,
}

/// Some records of one part.
#[derive(Debug)]
pub struct Piece {
    /// The records. There are none when all have been written.
    pub records: Vec<u8>,
    /// The shared data that they refer to.
    pub tables: Vec<Table>,
}

impl Saver {
    /// Begins a part of a core that is paused at `now`.
    pub fn new(core: &mut Core, part: Part, now: Time) -> Self {
        let mut events = Vec::new();
        if matches!(part, Part::Entities | Part::OrphanEvents) {
            let slot = |id: EventId| core.directory.slot_of(core.queue.store[id].target).unwrap_or(NO_SLOT);
            events.extend(core.queue.ids().map(|id| (slot(id), id)));
            events.retain(|(slot, _)| (*slot == NO_SLOT) == (part == Part::OrphanEvents));
            events.sort_unstable_by_key(|(slot, _)| std::cmp::Reverse(*slot));
        }
        Self { part, now, next: 0, events, verifier: Verifier::default() }
    }

    /// The next records.
    ///
    /// # Errors
    ///
    /// If an entity or an event cannot be stored, or would not come back as it is. The run can go on.
    pub fn next_piece(&mut self, core: &mut Core) -> Result<Piece> {
        let mut records = Vec::new();
        core.turn_to(NO_SLOT, self.now);
        let (filled, attachments) = attachments::of(|| Error::catch(|| self.fill(core, &mut records)));
        match filled.and_then(|()| core.warn_of_restore(&attachments)) {
            Err(error) if core.current.slot != NO_SLOT => Err(error.at(core.site())),
            filled => filled.map(|()| Piece { records, tables: attachments.tables().cloned().collect() }),
        }
    }

    fn fill(&mut self, core: &mut Core, out: &mut Vec<u8>) -> Result<()> {
        let end = match self.part {
            Part::Manifest | Part::Entities => core.slots.end(),
            Part::OrphanEvents => self.events.len() as u32,
            Part::Flows | Part::CoreMetrics => 1,
        };
        while self.next < end && out.len() < FULL_PIECE {
            let at = self.next;
            self.next += 1;
            match (self.part, core.slots.id(at)) {
                (Part::Manifest, Some(id)) => {
                    let (ty, family) =
                        (registry::type_index(core.slots[at].state.ty())? as u16, core.slots[at].family());
                    wire::write(&Listing { id, ty, core: core.index as u16, family }, out)?;
                }
                (Part::Entities, Some(id)) => self.write_entity(core, at, id, out)?,
                (Part::Manifest | Part::Entities, None) => {}
                (Part::OrphanEvents, _) => core.write_event(self.events[at as usize].1, out)?,
                (Part::Flows, _) => core.transit.iter_mut().try_for_each(|transit| transit.save(out))?,
                (Part::CoreMetrics, _) => {
                    CoreMetrics::write(&core.totals, core.contentions.values(), core.digest, out)?
                }
            }
        }
        Ok(())
    }

    /// Its id and the length of the rest come first, so that the other cores can pass it over.
    fn write_entity(&mut self, core: &mut Core, at: u32, id: EntityId, out: &mut Vec<u8>) -> Result<()> {
        core.turn_to(at, self.now);
        let journal = core.copy_journal()?.ok_or_else(|| core.lacks_journal())?;
        core.warn_of_restore(&journal.attachments())?;
        let mut parcel = core.label(at, core.index, journal)?;
        self.verifier.verify(core, &parcel, self.now)?;
        parcel.meters = core.slots[at].extra.as_ref().map(|extra| extra.meters.clone()).unwrap_or_default();

        out.extend([id.as_u64(), 0].map(u64::to_le_bytes).as_flattened());
        let start = out.len();
        parcel.write_label(out)?;
        while let Some((_, event)) = self.events.pop_if(|(slot, _)| *slot == at) {
            core.write_event(event, out)?;
        }
        let length = (out.len() - start) as u64;
        out[start - 8..start].copy_from_slice(&length.to_le_bytes());
        Ok(())
    }
}

impl Core {
    /// Appends a queued event, once it is known to read back.
    fn write_event(&mut self, id: EventId, out: &mut Vec<u8>) -> Result<()> {
        if !self.queue.store[id].has_value() {
            return self.queue.store[id].write(out);
        }
        self.current.method = self.queue.store[id].row();
        let (_, attachments) = round_trip::of_event(&mut self.queue.store[id], &mut self.scratch)?;
        out.extend_from_slice(&self.scratch);
        self.warn_of_restore(&attachments)?;
        attachments.attach();
        self.current.method = u16::MAX;
        Ok(())
    }

    /// Tells the user what stored values may lose. It is an error if they are sure to, or if their shared data does
    /// not read back.
    pub(super) fn warn_of_restore(&mut self, attachments: &Attachments) -> Result<()> {
        attachments.tables().try_for_each(Table::verify)?;
        attachments.warnings("restore")?.into_iter().for_each(|warning| self.warn(warning));
        Ok(())
    }

    /// Why the current entity, which is not at a safe point, cannot be stored.
    fn lacks_journal(&mut self) -> Error {
        self.current.method = self.sleepers(self.current.slot).first().map_or(u16::MAX, |&task| self.tasks[task].row);
        let (cause, remedy) = match self.journals {
            Some(_) => ("its journal has outgrown `Config::journal_budget`", super::journal::RESTRUCTURE),
            None => ("this simulation keeps no journals", "make it with `Config::journals(true)`"),
        };
        Error::new(ErrorKind::Checkpoint, format_args!("this call is suspended, and {cause}")).with_remedy(remedy)
    }
}
