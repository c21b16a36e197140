//! Fills a new core from what [`save`](super::save) has written.

use rustc_hash::FxHashSet;

use crate::engine::core::Core;
use crate::engine::packed_entity::PackedEntity;
use crate::engine::parts::ids::SlotId;
use crate::engine::parts::journal::Journal;
use crate::engine::parts::journals::Journals;
use crate::engine::parts::unjournalled::Unjournalled;
use crate::id::Ticket;
use crate::types::event::{Event, Kind};
use crate::types::schema::{self, Numbering};
use crate::world::World;
use crate::{EntityId, Error, ErrorKind, Result, Time, wire};

/// Blames the checkpoint for an error of the wire's decoders, which would blame another rank.
fn as_stored(error: Error) -> Error {
    if error.kind() == ErrorKind::Cluster { wire::unreadable() } else { error }
}

impl World {
    /// Whether the stored ids, which must be in order, fit this world, a network of so many `hosts`, and set-ups that
    /// have `numbered` so many entities.
    #[must_use]
    pub fn fits(&self, ids: &[EntityId], hosts: usize, numbered: u64) -> bool {
        let has_host = |entity| self.host_of(entity).map_or(hosts == 0, |host| host.index() < hosts);
        // The directory grows up to the highest number, so a damaged id must not get there.
        let was_made = |entity: EntityId| !entity.is_from_setup() || (1..=numbered).contains(&entity.as_u64());
        u32::try_from(numbered).is_ok()
            && ids.is_sorted_by(|a, b| a < b)
            && ids.iter().all(|&entity| was_made(entity) && has_host(entity))
            && self.residents.numbered.iter().all(|host| host.index() < hosts)
            && self.hosts.untold.iter().all(|(_, host)| host.index() < hosts)
    }
}

impl Core {
    /// Begins a restore with what all cores have in common. `lossy` says whether any core
    /// [may have lost](Self::may_have_lost) a call.
    ///
    /// The entities of the other cores are to be [noted](Self::note_location) next.
    pub fn begin_restore(&mut self, world: World, numbering: Numbering, last_event: Time, lossy: bool) {
        if lossy || world.is_faulty() {
            self.run.start_screening();
        }
        self.shared.replace_world(world);
        self.measurements.set_last_event(last_event);
        if self.journals.is_none() {
            self.set_journals(Some(Journals::new(usize::MAX, false, Unjournalled::new(Vec::new()))));
        }
        self.journals().set_numbering(Some(numbering));
    }

    fn numbering(&mut self) -> Numbering {
        self.journals().numbering().expect("a restore has begun").clone()
    }

    /// Rebuilds the stored entities that are not on other cores. `ids` has those of all stored entities, in order.
    ///
    /// # Errors
    ///
    /// If an entity does not read back, or does not do again what it did.
    pub fn restore_entities(&mut self, mut records: &[u8], ids: &[EntityId], now: Time) -> Result<()> {
        let numbering: Numbering = self.numbering();
        while !records.is_empty() {
            let [id, length] =
                wire::read::<[[u8; 8]; 2]>(&mut records).map_err(|_| wire::unreadable())?.map(u64::from_le_bytes);
            let record: &[u8] = records.split_off(..length as usize).ok_or_else(wire::unreadable)?;
            if self.entities.location(EntityId::from_u64(id)).is_some() {
                continue;
            }
            let packed = Error::catch(|| PackedEntity::read_stored(record, &numbering)).map_err(as_stored)?;
            if packed.entity().as_u64() != id || ids.binary_search(&packed.entity()).is_err() {
                return Err(wire::unreadable());
            }
            self.restore_entity(packed, now)?;
        }
        Ok(())
    }

    fn restore_entity(&mut self, packed: PackedEntity, now: Time) -> Result<()> {
        self.check_stored_events(&packed.events)?;
        for hazard in packed.events.iter().filter_map(Event::profile).flat_map(|profile| &profile.hazards) {
            self.warn(hazard.warning("restore"));
        }
        self.unpack(packed, now);
        match self.failure().map(|failure| &failure.error) {
            Some(error) if error.kind() == ErrorKind::Limit => return Err(error.clone()),
            Some(error) => return Err(schema::changed(error.without_remedy())),
            None => {}
        }
        let at: SlotId = self.run.slot();
        let journal: Journal = self.journals().take(at);
        for hazard in journal.hazards() {
            self.warn(hazard.warning("restore"));
        }
        if self.settings.journals {
            self.journals().replace(at, journal);
        }
        Ok(())
    }

    /// Refuses stored events that no run can have left: one in the past, or two timers with one ticket.
    fn check_stored_events(&self, events: &[Event]) -> Result<()> {
        let mut timers: FxHashSet<Ticket> = FxHashSet::default();
        for event in events {
            let ticket: Ticket = (event.sender, event.counter);
            let is_timer: bool = event.kind() == Kind::Timer;
            let is_repeated: bool = is_timer && (self.events.has_timer(ticket) || timers.contains(&ticket));
            if is_repeated || event.time < self.last_event() {
                return Err(wire::unreadable());
            }
            if is_timer {
                timers.insert(ticket);
            }
        }
        Ok(())
    }

    /// Takes the events that have no entity.
    ///
    /// # Errors
    ///
    /// If an event does not read back.
    pub fn restore_orphan_events(&mut self, mut records: &[u8]) -> Result<()> {
        let numbering: Numbering = self.numbering();
        while !records.is_empty() {
            let event: Event = Error::catch(|| Event::read_stored(&mut records, &numbering)).map_err(as_stored)?;
            self.check_stored_events(std::slice::from_ref(&event))?;
            self.add_event(event);
        }
        Ok(())
    }

    /// Takes the flows, on the [`SOLVER_CORE`](crate::engine::SOLVER_CORE).
    ///
    /// # Errors
    ///
    /// If the flows do not read back.
    pub fn restore_flows(&mut self, mut record: &[u8]) -> Result<()> {
        let numbering: Numbering = self.numbering();
        let hosts: usize = self.hosts().map_or(0, |hosts| hosts.len());
        Error::catch(|| self.shared.flows().ok_or_else(wire::unreadable)?.load(&mut record, &numbering, hosts))
            .map_err(as_stored)
    }

    /// Makes the core ready to run. `stop` is the time from which the model wants no event to run.
    pub fn end_restore(&mut self, stop: Option<Time>) {
        self.journals().set_numbering(None);
        if !self.settings.journals {
            self.set_journals(None);
        }
        self.measurements.forget_migrations();
        self.outbox().stop = stop;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, settings, time};

    #[test]
    fn a_stored_event_in_the_past_and_a_repeated_timer_are_refused() {
        let mut core = Core::new(0, settings());
        core.measurements.set_last_event(time(10));
        core.accept(event(Kind::Timer, 30, 7));
        let is_taken = |events: &[Event]| core.check_stored_events(events).is_ok();
        assert!(is_taken(&[event(Kind::Call, 10, 0), event(Kind::Timer, 20, 1)]));
        assert!(!is_taken(&[event(Kind::Call, 9, 0)]));
        assert!(!is_taken(&[event(Kind::Timer, 20, 1), event(Kind::Timer, 25, 1)]));
        assert!(!is_taken(&[event(Kind::Timer, 20, 7)]));
    }
}
