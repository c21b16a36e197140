//! Entities come and go.

use std::fmt;
use std::mem::ManuallyDrop;
use std::time::Duration;

use super::directory::Location;
use super::slot::Slot;
use super::{Core, Key, Mode, NO_SLOT};
use crate::error::Site;
use crate::losses::Fault;
use crate::types::state::{EntityType, State};
use crate::wire::{self, Portable};
use crate::world::Change;
use crate::{EntityId, Error, ErrorKind, Host, Result};

/// The most that set-up, or one `spawn_many`, may make. Slots and directory entries have 31 bits.
const MOST_ENTITIES: u64 = 2_000_000_000;

/// Where a model wants a new entity.
#[derive(Clone, Copy)]
pub(crate) enum Origin {
    Anywhere,
    Child(EntityId),
    On(Host),
}

/// A new entity that belongs on another core than the one that has it.
#[derive(Debug)]
pub struct RemoteSpawn {
    entity: NewEntity,
    /// The event that made it.
    key: Key,
    core: usize,
}

impl RemoteSpawn {
    /// The core that it goes to.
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

/// A new entity on its way to a core.
pub struct NewEntity {
    id: EntityId,
    state: State,
    /// `SETUP` for none.
    parent: EntityId,
}

impl NewEntity {
    /// Its id. Those of one set-up are consecutive.
    #[must_use]
    pub fn id(&self) -> EntityId {
        self.id
    }

    /// The entity whose core it must go to.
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

impl Core {
    /// Makes an entity for the running method or set-up.
    pub(crate) fn spawn(&mut self, state: State, origin: Origin) -> Result<EntityId> {
        let id = self.reserve(1, |_| origin)?;
        let parent = if let Origin::Child(parent) = origin { Some(parent) } else { None };
        self.spawn_as(id, state, parent).map(|()| id)
    }

    /// The first of `count` consecutive ids for new entities. They have their hosts from now on, since a model can use
    /// a roster while it is being filled.
    pub(crate) fn reserve(&mut self, count: usize, origin: impl Fn(usize) -> Origin) -> Result<EntityId> {
        let first = self.reserve_ids(count)?;
        let takes_effect = self.mode != Mode::Replay && !self.is_too_soon();
        if takes_effect && self.settings.network.as_ref().is_some_and(|network| network.hosts().is_some()) {
            for (at, id) in (0..count).map(|at| (at, first.offset(at))) {
                self.check_unused(id)?;
                let host = self.house(id, origin(at))?;
                if let Some(core) = self.core_of_host(host).filter(|&core| core != self.index) {
                    self.directory.set(id, Location::Away(core as u32));
                }
            }
        }
        Ok(first)
    }

    fn reserve_ids(&mut self, count: usize) -> Result<EntityId> {
        let before = self.staged.last_number;
        if count as u64 > MOST_ENTITIES - before {
            let cause = format_args!("cannot make {count} more entities: the limit is {MOST_ENTITIES}");
            return Err(Error::new(ErrorKind::Limit, cause).with_remedy("make the model smaller"));
        }
        if self.mode == Mode::Setup {
            self.staged.last_number += count as u64;
            let first = EntityId::from_u64(before + 1);
            if self.settings.cores > 1 {
                self.staged.manifest.reserve(first, count, self.settings.rank.1);
            }
            return Ok(first);
        }
        Ok(self.current.entity.derive(self.slots[self.current.slot].next_counter()))
    }

    /// Makes an entity under a reserved id.
    pub(crate) fn spawn_as(&mut self, id: EntityId, state: State, parent: Option<EntityId>) -> Result<()> {
        let entity = NewEntity { id, state, parent: parent.unwrap_or(EntityId::SETUP) };
        match self.mode {
            Mode::Setup => self.stage_entity(entity),
            Mode::Replay | Mode::Tentative => Ok(()),
            Mode::Live => self.spawn_live(entity),
        }
    }

    fn stage_entity(&mut self, entity: NewEntity) -> Result<()> {
        let (manifest, (rank, ranks)) = (&mut self.staged.manifest, self.settings.rank);
        manifest.enter(entity.id, entity.state.ty().value.id, entity.parent());
        if manifest.fingerprint.is_some() {
            manifest.note(&[entity.id.as_u64(), entity.parent.as_u64(), Error::catch(|| entity.state.hash())?]);
        }
        if ranks > 1 {
            let host = self.world.residents.get(entity.id).unwrap_or_default().index() as u64;
            manifest.surroundings = crate::hash::fold(manifest.surroundings, host);
        }
        if manifest.keeper(entity.id) == rank {
            self.staged.entities.push(entity);
        }
        Ok(())
    }

    /// Puts a new entity out for its core.
    pub(super) fn pass_on(&mut self, entity: NewEntity, core: usize) {
        self.directory.set(entity.id, Location::Away(core as u32));
        self.outbox.remote_spawns.push(RemoteSpawn { entity, key: self.current.key, core });
    }

    fn spawn_live(&mut self, entity: NewEntity) -> Result<()> {
        let (id, parent) = (entity.id, entity.parent());
        if parent.is_some_and(|parent| parent != self.current.entity && !self.is_relative(self.directory.get(parent))) {
            return Err(Error::misuse(
                "`spawn_child` was given a parent outside the running entity's family",
                "call a method of that parent, and let it spawn the child",
            ));
        }
        let core = self.world.residents.get(id).and_then(|host| self.core_of_host(host)).unwrap_or(self.index);
        if core == self.index {
            self.check_unused(id)?;
            self.settle_in(entity)?;
            self.note_creator(id);
        } else {
            // It travels ahead of any call to it, since its host is at least a lookahead away.
            self.pass_on(entity, core);
        }
        if self.settings.cores > 1 {
            self.outbox.broadcast.entities.push((id, Some(core as u32)));
        }
        if self.sampler.is_some()
            && let Some(root) = parent.and(self.slots[self.current.slot].family())
        {
            self.note_root(id, root);
            self.outbox.broadcast.roots.push((id, root));
        }
        Ok(())
    }

    /// Takes an entity that another core has made, after that core's news.
    pub fn accept_remote_spawn(&mut self, newcomer: RemoteSpawn) {
        self.turn_to(NO_SLOT, newcomer.key.time);
        self.current.key = newcomer.key;
        self.guarded(|core| core.check_unused(newcomer.entity.id).and_then(|()| core.settle_in(newcomer.entity)));
    }

    pub(super) fn settle_in(&mut self, entity: NewEntity) -> Result<()> {
        let parent = entity.parent().map(|parent| {
            self.directory.slot_of(parent).map(|at| (parent, at)).ok_or_else(|| {
                Error::new(ErrorKind::Undeliverable, format_args!("the parent {parent} of {entity:?} does not exist"))
                    .with_remedy("use only proxies made in this simulation")
            })
        });
        let parent = parent.transpose()?;
        if self.settings.rank.1 > 1 {
            self.warn_of_sharing(entity.state.ty());
        }
        let at = self.insert(entity.id, Slot::new(entity.id, entity.state, self.settings.seed));
        if let Some((parent, parent_at)) = parent {
            self.adopt(parent, parent_at, at);
        }
        if let Some(transcript) = self.settings.transcript.clone() {
            let (entity_type, time) = (self.slots[at].state.ty().name, self.current.key.time);
            self.transcribe_step(&transcript, at, Site { entity: entity.id, entity_type, method: None, time }, 0)?;
        }
        Ok(())
    }

    /// Each rank runs the set-up, so the entities of two ranks never share an `Arc`.
    fn warn_of_sharing(&mut self, ty: &EntityType) {
        for hazard in ty.profile().shared_mutables() {
            self.warn(hazard.warning("run on several ranks"));
        }
    }

    pub(super) fn insert(&mut self, id: EntityId, slot: Slot) -> u32 {
        let at = self.slots.insert(id, slot);
        self.directory.set(id, Location::Here(at));
        self.enter_island(id, self.index);
        if let Some(journals) = &mut self.journals {
            journals.open(at);
        }
        at
    }

    /// Has the running entity retire when its code returns or suspends.
    pub(crate) fn request_retirement(&mut self) -> Result<()> {
        if self.mode == Mode::Replay {
            return Err(super::migration::mismatch("retired"));
        }
        self.task().map_err(|_| Error::misuse("set-up is not an entity", "call `retire` in a method of the entity"))?;
        (self.retiring, self.chaining) = (!self.is_too_soon(), false);
        Ok(())
    }

    /// Frees all that the current entity has. What it has sent itself is dropped when that comes up.
    #[cold]
    pub(super) fn retire_now(&mut self) {
        let (at, id) = (self.current.slot, self.current.entity);
        self.retiring = false;
        let waiting = self.slots[at].waiting_calls();
        if let Some(call) = waiting.into_iter().find(|&call| self.queue.store[call].sender != id) {
            return self.fail(self.undeliverable_error(call));
        }
        self.mark_ends();
        self.note_abandoned_calls(Fault::Retirement);
        if let Err(error) = self.discard_tasks().and_then(|()| self.close_books(self.current.key.time)) {
            return self.fail(error);
        }
        self.announce(Change::Retire(id));
        if let Some(last) = self.world.residents.needed_until(id) {
            let time = self.soonest_change().max(last.saturating_add(Duration::from_nanos(1)));
            self.announce_at(time, Change::Vacate(id));
        }
        if self.settings.cores > 1 {
            self.outbox.broadcast.entities.push((id, None));
        }
        self.directory.remove(id);
        self.forget_root(id);
        self.screening = true;
        if let Some(journals) = &mut self.journals {
            journals.close(at);
        }
        // Unlike that of a copy which a move leaves behind, this drop happens in every run.
        let site = self.site();
        if let Some(panic) = self.take_out(at, id).state.discard() {
            self.fail(Error::from_panic(ManuallyDrop::into_inner(panic)).at(site));
        }
    }

    /// Empties a slot whose entity has no tasks.
    pub(super) fn take_out(&mut self, at: u32, id: EntityId) -> Slot {
        if let Some(root) = self.slots[at].family() {
            self.leave_family(root, id);
        }
        self.leave_island(id);
        self.slots.remove(at)
    }

    /// Learns that another core has a new entity.
    pub(super) fn note_birth(&mut self, entity: EntityId, core: u32) {
        match self.check_unused(entity) {
            Ok(()) => self.directory.set(entity, Location::Away(core)),
            Err(error) => self.fail(error),
        }
    }

    /// With n entities made at run time, two share an id with probability n² / 2^63.
    fn check_unused(&self, id: EntityId) -> Result<()> {
        if self.directory.get(id).is_none() {
            return Ok(());
        }
        Err(Error::new(ErrorKind::Limit, format_args!("two entities made at run time drew the id {id}"))
            .with_remedy("this is a rare accident: make one more entity first in set-up, which changes all ids"))
    }
}
