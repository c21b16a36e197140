//! Fills a new core from what [`save`](super::save) has written.

use super::journal::Journals;
use super::{Core, Event, Numbering, PackedEntity, World};
use crate::types::schema;
use crate::{EntityId, Error, ErrorKind, Result, Time, wire};

/// The decoders are those of the wire, and blame another rank.
fn as_stored(error: Error) -> Error {
    if error.kind() == ErrorKind::Cluster { wire::unreadable() } else { error }
}

impl World {
    /// Whether a stored roll of ids, in order, fits this world, a network of so many hosts, and the set-ups so far.
    #[must_use]
    pub fn fits(&self, manifest: &[EntityId], hosts: usize, numbered: u64) -> bool {
        let has_host = |entity| self.host_of(entity).map_or(hosts == 0, |host| host.index() < hosts);
        // The directory grows up to the highest number.
        let was_made = |entity: EntityId| !entity.is_from_setup() || (1..=numbered).contains(&entity.as_u64());
        u32::try_from(numbered).is_ok()
            && manifest.is_sorted_by(|a, b| a < b)
            && manifest.iter().all(|&entity| was_made(entity) && has_host(entity))
            && self.residents.numbered.iter().all(|host| host.index() < hosts)
    }
}

impl Core {
    /// Begins with what all cores have in common. `lossy` says whether any [may have lost](Self::may_have_lost) a call.
    ///
    /// The entities of the other cores are to be [noted](Self::note_location) next.
    pub fn begin_restore(&mut self, world: World, numbering: Numbering, last_event: Time, lossy: bool) {
        self.screening |= lossy || world.is_faulty();
        (self.world, self.stats.last_event, self.recording) = (world, last_event, true);
        self.journals.get_or_insert_with(|| Journals::new(usize::MAX)).numbering = Some(numbering);
    }

    fn numbering(&mut self) -> Numbering {
        self.journals().numbering.clone().expect("a restore has begun")
    }

    /// Rebuilds those of the stored entities that are not on other cores. `manifest` has the ids of all, in order.
    ///
    /// # Errors
    ///
    /// If one does not read back, or does not do again what it did.
    pub fn restore_entities(&mut self, mut records: &[u8], manifest: &[EntityId], now: Time) -> Result<()> {
        let numbering = self.numbering();
        while !records.is_empty() {
            let [id, length] =
                wire::read::<[[u8; 8]; 2]>(&mut records).map_err(|_| wire::unreadable())?.map(u64::from_le_bytes);
            let record = records.split_off(..length as usize).ok_or_else(wire::unreadable)?;
            if self.directory.get(EntityId::from_u64(id)).is_some() {
                continue;
            }
            let parcel = Error::catch(|| PackedEntity::read_stored(record, &numbering)).map_err(as_stored)?;
            if parcel.entity().as_u64() != id || manifest.binary_search(&parcel.entity()).is_err() {
                return Err(wire::unreadable());
            }
            let of_events = parcel.events.iter().filter_map(Event::profile).flat_map(|profile| &profile.hazards);
            of_events.for_each(|hazard| self.warn(hazard.warning("restore")));
            self.unpack(parcel, now);
            match self.failure.as_ref().map(|failure| &failure.error) {
                Some(error) if error.kind() == ErrorKind::Limit => return Err(error.clone()),
                Some(error) => return Err(schema::changed(error.without_remedy())),
                None => {}
            }
            let at = self.current.slot;
            let journal = self.journals().take(at);
            journal.hazards().for_each(|hazard| self.warn(hazard.warning("restore")));
            if self.settings.journals {
                self.journals().replace(at, journal);
            }
        }
        Ok(())
    }

    /// Takes the events that have no entity.
    ///
    /// # Errors
    ///
    /// If one does not read back.
    pub fn restore_orphan_events(&mut self, mut records: &[u8]) -> Result<()> {
        let numbering = self.numbering();
        while !records.is_empty() {
            self.accept(Error::catch(|| Event::read_stored(&mut records, &numbering)).map_err(as_stored)?);
        }
        Ok(())
    }

    /// Takes the flows, on the [`SOLVER_CORE`](super::SOLVER_CORE).
    ///
    /// # Errors
    ///
    /// If they do not read back.
    pub fn restore_flows(&mut self, mut record: &[u8]) -> Result<()> {
        let numbering = self.numbering();
        let hosts = self.hosts().map_or(0, |hosts| hosts.len());
        Error::catch(|| self.transit().ok_or_else(wire::unreadable)?.load(&mut record, &numbering, hosts))
            .map_err(as_stored)
    }

    /// Makes it ready to run. `stop` is the time from which the model wants no event to run.
    pub fn end_restore(&mut self, stop: Option<Time>) {
        self.journals().numbering = None;
        self.journals.take_if(|_| !self.settings.journals);
        self.recording = self.journals.is_some() || self.settings.sees_each_send();
        (self.stats.migrations, self.stats.rebuilt_stacks, self.outbox.stop) = (0, 0, stop);
    }
}
