//! Irreversible effects: spawns, retirements, stops and changes to the world.
//!
//! None of these can be taken back. So a speculative event that asks for one is *deferred*: it is rolled back at once,
//! and runs again when nothing earlier is left on any core.

use std::time::Duration;

use super::state::Mode;
use crate::engine::core::Core;
use crate::engine::data::errors::replay_mismatch;
use crate::engine::data::messages::NewEntity;
use crate::engine::parts::run_state::Chaining;
use crate::types::event::Key;
use crate::types::state::State;
use crate::world::{Change, Update};
use crate::{EntityId, Error, ErrorKind, Host, HostInfo, Result, Time, hash};

/// The most entities that set-up, or one `spawn_many`, may make. Slots and directory entries have 31 bits.
const MOST_ENTITIES: u64 = 2_000_000_000;

/// Where a model wants a new entity.
#[derive(Clone, Copy)]
pub(crate) enum Origin {
    Anywhere,
    Child(EntityId),
    On(Host),
}

impl Core {
    /// Asks whether an irreversible effect is to happen now. It is not in a replay, where it has happened before, nor in
    /// a speculative event, which this defers.
    fn admit_irreversible(&mut self) -> bool {
        match self.effects.mode() {
            Mode::Live | Mode::Setup => {
                debug_assert!(self.speculation.history().is_empty(), "a final change comes while others can be undone");
                true
            }
            Mode::Speculative => {
                self.defer_running_event();
                false
            }
            Mode::Replay => false,
        }
    }

    /// Fails the running speculative event, which has it rolled back. No user sees this error.
    pub(super) fn defer_running_event(&mut self) {
        self.fail(Error::new(ErrorKind::Misuse, "this cannot be taken back"));
    }

    /// Makes an entity for the running method or set-up.
    pub(crate) fn spawn(&mut self, state: State, origin: Origin) -> Result<EntityId> {
        let id: EntityId = self.reserve(1, |_| origin)?;
        let parent: Option<EntityId> = if let Origin::Child(parent) = origin { Some(parent) } else { None };
        self.spawn_as(id, state, parent)?;
        Ok(id)
    }

    /// Returns the first of `count` consecutive ids for new entities. The entities have their hosts from now on, since a
    /// model can use a roster while it is being filled.
    pub(crate) fn reserve(&mut self, count: usize, origin: impl Fn(usize) -> Origin) -> Result<EntityId> {
        let first: EntityId = self.reserve_ids(count)?;
        let is_admitted: bool = self.admit_irreversible();
        if is_admitted && self.settings.network.hosts().is_some() {
            for at in 0..count {
                self.assign_host(first.offset(at), origin(at))?;
            }
        }
        Ok(first)
    }

    fn reserve_ids(&mut self, count: usize) -> Result<EntityId> {
        let before: u64 = self.effects.staged().last_number;
        if count as u64 > MOST_ENTITIES - before {
            let cause = format_args!("cannot make {count} more entities: the limit is {MOST_ENTITIES}");
            return Err(Error::new(ErrorKind::Limit, cause).with_remedy("make the model smaller"));
        }
        if self.effects.mode() != Mode::Setup {
            return Ok(self.run.entity().derive(self.new_token()));
        }
        let first = EntityId::from_u64(before + 1);
        let staged = self.effects.staged();
        staged.last_number += count as u64;
        if staged.has_manifest {
            staged.manifest.reserve(first, count, &self.settings.ranks);
        }
        Ok(first)
    }

    /// Gives a new entity the host that is wanted, or else that of its parent or its creator. Set-up takes the hosts in
    /// turn.
    fn assign_host(&mut self, entity: EntityId, origin: Origin) -> Result<()> {
        self.check_unused(entity)?;
        let hosts: usize = self.hosts()?.len();
        let is_setup: bool = self.effects.mode() == Mode::Setup;
        let wanted: Option<Host> = match origin {
            Origin::On(host) => Some(host),
            Origin::Child(parent) => self.shared.host_of(parent),
            Origin::Anywhere if is_setup => None,
            Origin::Anywhere => self.shared.host_of(self.run.entity()),
        };
        let host: Host = wanted.unwrap_or_else(|| self.effects.staged().next_host(hosts));
        if is_setup {
            self.shared.set_host(entity, host);
        } else {
            self.announce(Change::SetHost(entity, host));
        }
        if let Some(core) = self.core_for_spawn(host).filter(|&core| core != self.index) {
            self.entities.set_remote(entity, core);
        }
        Ok(())
    }

    /// Returns the id of the agent of the running entity's host, and has `make` make that if there is none yet. Nothing that
    /// the entity can observe depends on which of the two it was.
    pub(crate) fn agent(&mut self, make: impl FnOnce(Host, &HostInfo) -> State) -> Result<EntityId> {
        let host: Host = self.own_host()?;
        if self.effects.is_expanded() {
            let cause = "a method with a `duration` uses the processor or a disk of its host";
            return Err(Error::misuse(cause, "leave that to a process that it starts"));
        }
        let id = EntityId::of_agent(host.index());
        if self.effects.mode() != Mode::Replay && self.entities.location(id).is_none() && self.admit_irreversible() {
            let state: State = make(host, &self.hosts()?[host]);
            self.assign_host(id, Origin::On(host))?;
            self.spawn_as(id, state, None)?;
        }
        Ok(id)
    }

    /// Makes an entity under an id that was [reserved](Self::reserve).
    pub(crate) fn spawn_as(&mut self, id: EntityId, state: State, parent: Option<EntityId>) -> Result<()> {
        let entity = NewEntity::new(id, state, parent);
        match self.effects.mode() {
            Mode::Live => self.add_spawned(entity),
            Mode::Setup => self.stage_entity(entity),
            // Reserving the id has deferred a speculative event already.
            Mode::Replay | Mode::Speculative => Ok(()),
        }
    }

    fn stage_entity(&mut self, entity: NewEntity) -> Result<()> {
        let staged = self.effects.staged();
        let manifest = &mut staged.manifest;
        manifest.enter(entity.id, (entity.state.ty().value.id, entity.state.ty().name), entity.parent());
        if manifest.fingerprint.is_some() {
            let parent: EntityId = entity.parent().unwrap_or(EntityId::SETUP);
            let state: u64 = Error::catch(|| entity.state.hash())?;
            manifest.add_to_fingerprint(&[entity.id.as_u64(), parent.as_u64(), state]);
        }
        if self.settings.ranks.ranks() > 1 {
            let host = self.shared.host_of(entity.id).unwrap_or_default().index() as u64;
            manifest.surroundings = hash::fold(manifest.surroundings, host);
        }
        if manifest.keeper(entity.id) == self.settings.ranks.own() {
            staged.entities.push(entity);
        }
        Ok(())
    }

    /// Asks for two entities to start on one core. Only set-up can do that.
    pub(crate) fn colocate(&mut self, first: EntityId, second: EntityId) {
        if self.effects.mode() == Mode::Setup {
            self.effects.staged().together.push((first, second));
        }
    }

    /// Has the running entity retire when its code returns or suspends.
    pub(crate) fn request_retirement(&mut self) -> Result<()> {
        match self.effects.mode() {
            // An entity that had retired would not be there to replay.
            Mode::Replay => return Err(replay_mismatch("retired")),
            Mode::Setup => {
                return Err(Error::misuse("set-up is not an entity", "call `retire` in a method of the entity"));
            }
            Mode::Live | Mode::Speculative => {}
        }
        let is_admitted: bool = self.admit_irreversible();
        self.run.set_retiring(is_admitted);
        self.run.set_chaining(Chaining::Off);
        Ok(())
    }

    /// Ends the run one lookahead after the current event, which is the earliest time that every core is sure to learn of.
    pub(crate) fn request_stop(&mut self) {
        let is_admitted: bool = self.admit_irreversible();
        if !is_admitted {
            return;
        }
        let stop: Time = self.end_of_event().saturating_add(self.settings.lookahead.max(Duration::from_nanos(1)));
        self.effects.add_stop(Some(stop));
        if self.effects.broadcasts() {
            let outbox = self.effects.outbox_mut();
            outbox.broadcast.stop = outbox.stop;
        }
        self.run.lower_bound(stop);
    }

    /// The earliest time at which the world of all cores can change: one lookahead after the current event, or at once
    /// in set-up.
    pub(crate) fn soonest_change(&self) -> Time {
        let end: Time = self.end_of_event();
        if self.effects.mode() == Mode::Setup { end } else { end.saturating_add(self.settings.lookahead) }
    }

    /// Changes the world of all cores, as soon as that can be done.
    pub(crate) fn announce(&mut self, change: Change) {
        self.announce_at(self.soonest_change(), change);
    }

    /// Changes the world of all cores at a time that is no earlier than the [soonest](Self::soonest_change). Returns
    /// whether this call has scheduled the change.
    pub(crate) fn announce_at(&mut self, time: Time, change: Change) -> bool {
        let is_admitted: bool = self.admit_irreversible();
        if !is_admitted {
            return false;
        }
        let update: Update;
        if self.effects.mode() == Mode::Setup {
            update = Update { order: (time, Key::first_at(Time::MAX), self.new_token()), change };
            self.effects.staged().updates.push(update.clone());
        } else {
            update = Update { order: (time, self.order(), self.shared.next_update_number()), change };
            if self.effects.broadcasts() {
                self.effects.outbox_mut().broadcast.updates.push(update.clone());
            }
        }
        self.schedule(update);
        true
    }
}
