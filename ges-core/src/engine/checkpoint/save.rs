//! Writes down all that a core has, for a checkpoint, and changes nothing.
//!
//! The cores are paused at one time, with no event in flight. An entity is stored as the [`PackedEntity`] that would move
//! it. Each part is a series of records, so the pieces of all cores can be joined in any order.
//!
//! Everything is [read back](super::verify) as it is written, so a checkpoint that would not restore is refused.
//!
//! What is written here is the format of checkpoints, and so are the types that it serialises. A change to any of them
//! needs a new version, and a way to read the old.

use serde::{Deserialize, Serialize};

use super::verify::Verifier;
use crate::engine::core::Core;
use crate::engine::data::round_trip;
use crate::engine::packed_entity::PackedEntity;
use crate::engine::parts::ids::{NO_METHOD, NO_SLOT, SlotId, TaskId};
use crate::engine::parts::journal::Journal;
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
    /// The events whose entities have retired, or never existed.
    OrphanEvents,
    /// The flows and their solver.
    Flows,
    /// The [`CoreMetrics`](crate::engine::CoreMetrics).
    CoreMetrics,
}

/// What it takes to choose a core for a stored entity.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Listing {
    /// The entity.
    pub id: EntityId,
    /// The place of the entity's type in the registry.
    pub ty: u16,
    /// The core that had the entity.
    pub core: u16,
    /// The root of the entity's family.
    pub family: Option<EntityId>,
}

/// Writes one part of a core, piece by piece.
#[derive(Debug)]
pub struct Saver {
    part: Part,
    now: Time,
    /// The number of the next slot or event to write.
    next: u32,
    /// The events still to write, each with the slot of its entity. Those of the first slot are at the end.
    events: Vec<(SlotId, EventId)>,
    /// `None` if nothing is to be read back.
    verifier: Option<Verifier>,
}

/// Some records of one part.
#[derive(Debug)]
pub struct Piece {
    /// The records. There are none when all have been written.
    pub records: Vec<u8>,
    /// The shared data that the records refer to.
    pub tables: Vec<Table>,
}

impl Saver {
    /// Begins a part of a core that is paused at `now`.
    pub fn new(core: &mut Core, part: Part, now: Time) -> Self {
        Self { verifier: Some(Verifier::default()), ..Self::unverified(core, part, now) }
    }

    /// As [`new`](Self::new), for records that are not read back as they are written.
    pub(super) fn unverified(core: &mut Core, part: Part, now: Time) -> Self {
        debug_assert!(!core.is_speculating(), "a checkpoint is taken only when all events are committed");
        debug_assert!(core.effects.outbox().events.iter().all(Vec::is_empty), "an event is in flight at a checkpoint");
        let mut events: Vec<(SlotId, EventId)> = Vec::new();
        if matches!(part, Part::Entities | Part::OrphanEvents) {
            let slot = |id: EventId| core.entities.slot_of(core.events[id].target).unwrap_or(NO_SLOT);
            events.extend(core.events.queued_ids().map(|id| (slot(id), id)));
            events.retain(|(slot, _)| (*slot == NO_SLOT) == (part == Part::OrphanEvents));
            events.sort_unstable_by_key(|&(slot, _)| std::cmp::Reverse(slot));
        }
        Self { part, now, next: 0, events, verifier: None }
    }

    /// The next records.
    ///
    /// # Errors
    ///
    /// If an entity or an event cannot be stored, or would not come back as it is. The run can go on.
    pub fn next_piece(&mut self, core: &mut Core) -> Result<Piece> {
        let mut records: Vec<u8> = Vec::new();
        let tables: Vec<Table> = self.append(core, &mut records, FULL_PIECE)?;
        Ok(Piece { records, tables })
    }

    /// Appends all records of the part, and returns the shared data that they refer to.
    pub(super) fn write_all(mut self, core: &mut Core, out: &mut Vec<u8>) -> Result<Vec<Table>> {
        self.append(core, out, usize::MAX)
    }

    fn append(&mut self, core: &mut Core, out: &mut Vec<u8>, full: usize) -> Result<Vec<Table>> {
        core.turn_to(NO_SLOT, self.now);
        let (filled, attachments) = attachments::of(|| Error::catch(|| self.fill(core, out, full)));
        match filled.and_then(|()| core.warn_of_restore(&attachments)) {
            Ok(()) => Ok(attachments.tables().cloned().collect()),
            Err(error) if core.run.slot() != NO_SLOT => Err(error.at(core.site())),
            Err(error) => Err(error),
        }
    }

    /// Appends records until the part ends or `out` is `full`.
    fn fill(&mut self, core: &mut Core, out: &mut Vec<u8>, full: usize) -> Result<()> {
        let end: u32 = match self.part {
            Part::Manifest | Part::Entities => core.entities.end(),
            Part::OrphanEvents => self.events.len() as u32,
            Part::Flows | Part::CoreMetrics => 1,
        };
        while self.next < end && out.len() < full {
            let at: u32 = self.next;
            self.next += 1;
            match (self.part, core.entities.id(at)) {
                (Part::Manifest, Some(id)) => {
                    let slot = &core.entities[at];
                    let ty = registry::type_index(slot.state.ty())? as u16;
                    wire::write(&Listing { id, ty, core: core.index as u16, family: slot.family() }, out)?;
                }
                (Part::Entities, Some(id)) => self.write_entity(core, at, id, out)?,
                (Part::Manifest | Part::Entities, None) => {}
                (Part::OrphanEvents, _) => {
                    let (_, event) = self.events[at as usize];
                    core.write_event(event, out, self.verifier.is_some())?;
                }
                (Part::Flows, _) => core.shared.save_flows(out)?,
                (Part::CoreMetrics, _) => core.measurements.write_metrics(out)?,
            }
        }
        Ok(())
    }

    /// Appends an entity with its events. Its id and the length of the rest come first, so that a core which restores
    /// other entities can pass it over.
    fn write_entity(&mut self, core: &mut Core, at: SlotId, id: EntityId, out: &mut Vec<u8>) -> Result<()> {
        core.turn_to(at, self.now);
        let journal: Journal = core.copy_journal()?.ok_or_else(|| core.lacks_journal())?;
        core.warn_of_restore(&journal.attachments())?;
        let mut packed: PackedEntity = core.describe_current(core.index, journal)?;
        if let Some(verifier) = &mut self.verifier {
            verifier.verify(core, &packed, self.now)?;
        }
        packed.meters = core.entities[at].extra.as_ref().map(|extra| extra.meters.clone()).unwrap_or_default();

        out.extend([id.as_u64(), 0].map(u64::to_le_bytes).as_flattened());
        let start: usize = out.len();
        packed.write_header(out)?;
        while let Some((_, event)) = self.events.pop_if(|(slot, _)| *slot == at) {
            core.write_event(event, out, self.verifier.is_some())?;
        }
        let length = (out.len() - start) as u64;
        out[start - 8..start].copy_from_slice(&length.to_le_bytes());
        Ok(())
    }
}

impl Core {
    /// Appends a queued event, and first reads it back if it `is_verified`.
    fn write_event(&mut self, id: EventId, out: &mut Vec<u8>, is_verified: bool) -> Result<()> {
        if !is_verified || !self.events[id].has_value() {
            return self.events[id].write(out);
        }
        self.run.blame(self.events[id].row());
        let (_, attachments) = round_trip::of_event(&mut self.events[id], &mut self.scratch)?;
        out.extend_from_slice(&self.scratch);
        self.warn_of_restore(&attachments)?;
        attachments.attach();
        self.run.blame(NO_METHOD);
        Ok(())
    }

    /// Tells the user what stored values may lose. It is an error if they are sure to lose something, or if their shared
    /// data does not read back.
    pub(in crate::engine) fn warn_of_restore(&mut self, attachments: &Attachments) -> Result<()> {
        attachments.tables().try_for_each(Table::verify)?;
        for warning in attachments.warnings("restore")? {
            self.warn(warning);
        }
        Ok(())
    }

    /// Why the current entity, which is not at a safe point, cannot be stored.
    fn lacks_journal(&mut self) -> Error {
        let at: SlotId = self.run.slot();
        let task: Option<TaskId> = self.blamed_task(at);
        self.run.blame(task.map_or(NO_METHOD, |task| self.tasks[task].row));
        let (cause, remedy): (&str, String) = match task.filter(|_| self.journals.is_some()) {
            Some(task) => ("its journal has outgrown `Config::journal_budget`", self.remedy_for_growth(task)),
            None => ("this simulation keeps no journals", "make it with `Config::journals(true)`".to_owned()),
        };
        Error::new(ErrorKind::Checkpoint, format_args!("this call is suspended, and {cause}")).with_remedy(remedy)
    }
}
