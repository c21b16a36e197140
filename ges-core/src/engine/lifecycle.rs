//! Adds entities to a core and removes them, and keeps the other cores' directories up to date.

use std::mem::ManuallyDrop;
use std::time::Duration;

use super::core::Core;
use super::data::messages::{Broadcast, NewEntity, RemoteSpawn};
use super::parts::ids::{NO_SLOT, SlotId};
use super::parts::islands::Islands;
use super::parts::slot::Slot;
use crate::error::Site;
use crate::losses::Fault;
use crate::types::state::EntityType;
use crate::world::Change;
use crate::{EntityId, Error, ErrorKind, Host, Result, Time};

impl Core {
    /// Gives an entity that the current one has spawned to this core, or to the core of its host.
    pub(super) fn add_spawned(&mut self, entity: NewEntity) -> Result<()> {
        let id: EntityId = entity.id;
        let parent: Option<EntityId> = entity.parent();
        let is_in_family = |parent: EntityId| {
            parent == self.run.entity() || self.entities.are_relatives(self.run.slot(), self.entities.location(parent))
        };
        if !parent.is_none_or(is_in_family) {
            return Err(Error::misuse(
                "`spawn_child` was given a parent outside the running entity's family",
                "call a method of that parent, and let it spawn the child",
            ));
        }
        let core: usize = self.shared.host_of(id).and_then(|host| self.core_for_spawn(host)).unwrap_or(self.index);
        if core == self.index {
            self.check_unused(id)?;
            let at: SlotId = self.add_new_entity(entity)?;
            self.entities.set_home(at, self.entities.home(self.run.slot()));
            self.note_creator(id);
            if let Some(tracer) = self.measurements.cost_tracer() {
                tracer.note_spawn(self.run.entity(), id);
            }
        } else {
            // The entity travels ahead of any call to it, since its host is at least a lookahead away.
            self.spawn_remotely(entity, core);
        }
        if self.effects.broadcasts() {
            self.effects.outbox_mut().broadcast.entities.push((id, Some(core as u32)));
        }
        if self.measurements.sampler().is_some()
            && let Some(root) = parent.and(self.entities[self.run.slot()].family())
        {
            self.note_root(id, root);
            self.effects.outbox_mut().broadcast.roots.push((id, root));
        }
        Ok(())
    }

    /// The core for an entity that the current one spawns on a host, if hosts decide that.
    pub(super) fn core_for_spawn(&self, host: Host) -> Option<usize> {
        let islands: &Islands = self.entities.islands()?;
        if !self.run.is_borrowing() {
            return Some(islands.core_of(host));
        }
        // A borrower has only the island of the current entity. Any other core will do, since the lender decides anew.
        let own: Option<u32> = self.shared.host_of(self.run.entity()).map(|own| islands.of_host(own));
        Some(if own == Some(islands.of_host(host)) { self.index } else { usize::from(self.index == 0) })
    }

    /// Puts a new entity out for another core.
    pub(super) fn spawn_remotely(&mut self, entity: NewEntity, core: usize) {
        self.entities.set_remote(entity.id, core);
        self.effects.outbox_mut().remote_spawns.push(RemoteSpawn { entity, key: self.run.key(), core });
    }

    /// Takes an entity that another core has made, after that core's broadcast.
    pub fn accept_remote_spawn(&mut self, spawn: RemoteSpawn) {
        self.turn_to(NO_SLOT, spawn.key.time);
        self.run.set_key(spawn.key);
        self.guarded(|core| {
            core.check_unused(spawn.entity.id)?;
            core.add_new_entity(spawn.entity)
        });
    }

    /// Gives a new entity a slot on this core, where its parent must be.
    pub(super) fn add_new_entity(&mut self, entity: NewEntity) -> Result<SlotId> {
        let slot_of_parent = |parent: EntityId| {
            self.entities.slot_of(parent).ok_or_else(|| {
                Error::new(ErrorKind::Undeliverable, format_args!("the parent {parent} of {entity:?} does not exist"))
                    .with_remedy("use only proxies made in this simulation")
            })
        };
        let parent: Option<SlotId> = entity.parent().map(slot_of_parent).transpose()?;
        let ty: &'static EntityType = entity.state.ty();
        if self.settings.ranks.ranks() > 1 {
            // Each rank runs the set-up, so the entities of two ranks never share an `Arc`.
            for hazard in ty.profile().shared_mutables() {
                self.warn(hazard.warning("run on several ranks"));
            }
        }
        let at: SlotId = self.insert(entity.id, Slot::new(entity.id, entity.state, self.settings.seed));
        if let Some(parent) = parent {
            self.entities.adopt(parent, at);
        }
        let site = Site { entity: entity.id, entity_type: ty.name, method: None, time: self.run.now() };
        self.transcribe_step(at, site, 0)?;
        Ok(at)
    }

    /// Puts an entity in a slot, and on its island if the run has those.
    pub(super) fn insert(&mut self, id: EntityId, slot: Slot) -> SlotId {
        let at: SlotId = self.entities.insert(id, slot);
        if !self.run.is_borrowing() {
            self.claim_island(id);
        }
        at
    }

    /// Notes that the island of an entity is on this core, if the run has islands.
    pub(super) fn claim_island(&mut self, id: EntityId) {
        let Some(host) = self.island_host(id) else { return };
        self.entities.place_island(host, self.index);
        // With no journals and no pool, no entity moves, so nobody asks for the members of an island.
        if self.journals.is_some() || self.settings.pool_workers.is_some() {
            self.entities.join_island(host, id);
        }
    }

    /// Empties the slot of the current entity, which has no tasks.
    pub(super) fn remove_current(&mut self) -> Slot {
        self.entities.remove(self.run.slot(), self.island_host(self.run.entity()))
    }

    /// The host of an entity, if the run has islands.
    pub(super) fn island_host(&self, entity: EntityId) -> Option<Host> {
        self.entities.islands()?;
        self.shared.host_of(entity)
    }

    /// Learns that an entity is on another core, because set-up or a move has put it there.
    pub fn note_location(&mut self, entity: EntityId, core: usize) {
        self.entities.set_remote(entity, core);
        if let Some(host) = self.island_host(entity) {
            self.entities.place_island(host, core);
        }
    }

    /// Frees all that the current entity has. The events that it has sent itself are dropped when they are due.
    #[cold]
    pub(super) fn retire_now(&mut self) {
        let at: SlotId = self.run.slot();
        let id: EntityId = self.run.entity();
        self.run.set_retiring(false);
        if let Some(tracer) = self.measurements.cost_tracer() {
            tracer.note_retirement();
        }
        let waiting = self.entities[at].waiting_calls();
        if let Some(call) = waiting.into_iter().find(|&call| self.events[call].sender != id) {
            return self.fail(self.undeliverable_error(call));
        }
        self.trace_ends();
        self.report_abandoned_calls(Fault::Retirement);
        self.abandon_work_on_host();
        let ended: Result<()> = self.discard_tasks().and_then(|()| self.add_to_results(self.run.now()));
        if let Err(error) = ended {
            return self.fail(error);
        }
        self.announce(Change::Retire(id));
        if let Some(last_arrival) = self.shared.host_needed_until(id) {
            let time: Time = self.soonest_change().max(last_arrival.saturating_add(Duration::from_nanos(1)));
            self.announce_at(time, Change::ForgetHost(id));
        }
        self.effects.set_duration(0);
        if self.effects.broadcasts() {
            self.effects.outbox_mut().broadcast.entities.push((id, None));
        }
        self.forget(id);
        self.run.start_screening();
        if let Some(journals) = &mut self.journals {
            journals.close(at);
        }
        // A panic in this drop is an error, because the drop happens in every run. That of a copy which a move leaves
        // behind does not.
        let site: Site = self.site();
        if let Some(panic) = self.remove_current().state.discard() {
            self.fail(Error::from_panic(ManuallyDrop::into_inner(panic)).at(site));
        }
    }

    /// Forgets where an entity was that has retired.
    pub(super) fn forget(&mut self, entity: EntityId) {
        self.entities.forget(entity);
        if let Some(sampler) = self.measurements.sampler_mut() {
            sampler.forget(entity);
        }
    }

    /// Takes the broadcast of another core.
    pub fn accept_broadcast(&mut self, broadcast: &Broadcast) {
        for &(entity, core) in &broadcast.entities {
            match core {
                Some(core) => self.learn_of_spawn(entity, core as usize),
                None => self.learn_of_retirement(entity),
            }
        }
        for &(entity, root) in &broadcast.roots {
            if self.entities.location(entity).is_some() {
                self.note_root(entity, root);
            }
        }
        for update in &broadcast.updates {
            self.schedule(update.clone());
        }
        self.effects.add_stop(broadcast.stop);
    }

    fn learn_of_spawn(&mut self, entity: EntityId, core: usize) {
        if core == self.index {
            // The entity itself follows, as a `RemoteSpawn`.
            return;
        }
        let has_retired: bool = self.entities.take_early_retirement(entity);
        if has_retired {
            return;
        }
        match self.check_unused(entity) {
            Ok(()) => self.entities.set_remote(entity, core),
            Err(error) => self.fail(error),
        }
    }

    fn learn_of_retirement(&mut self, entity: EntityId) {
        if self.settings.keeps_addresses {
            return;
        }
        if self.entities.location(entity).is_some() {
            self.forget(entity);
        } else {
            self.entities.note_early_retirement(entity);
        }
    }

    /// Refuses an id that is in use. With n entities made at run time, two share an id with probability n² / 2^63.
    pub(super) fn check_unused(&self, id: EntityId) -> Result<()> {
        if self.entities.location(id).is_none() {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Limit, format_args!("two entities made at run time drew the id {id}"))
            .with_remedy("this is a rare accident: make one more entity first in set-up, which changes all ids"))
    }
}
