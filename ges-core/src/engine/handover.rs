//! Moves many entities between the cores of a pool, by pointer.
//!
//! A pool is *gathered* while core 0 has all entities and events. That core then runs as a single core does, and the
//! others keep no directory and no world. When the pool *spreads*, they get a [`Replica`] of those, and then the entities
//! whose *home* they are. A group with a stack cannot move, and is left where it is.
//!
//! The runtime does a handover while no core runs and no event is in flight.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use rustc_hash::FxHashSet;

use super::core::Core;
use super::moved_entity::MovedEntity;
use super::parts::directory::{Directory, Location};
use super::parts::ids::SlotId;
use crate::queue::EventId;
use crate::types::event::Event;
use crate::world::World;
use crate::{EntityId, Host, Time};

/// Up to this many entities with stacks never keep a core from giving up its others.
const FEW_PINNED: usize = 16;

/// Where the entities of a core are to go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// The entities go to core 0, and so do the events whose targets have retired.
    FirstCore,
    /// The entities go to their homes.
    Home,
    /// An entity goes to the core of its island, if a loan has left that island elsewhere.
    Island,
    /// Some entities go to cores that are less busy.
    LessBusy,
}

/// A part of one core's work that another is to take over.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transfer {
    /// The core that takes the work.
    pub to: usize,
    /// The share of the giver's work, from 0 to 1.
    pub share: f32,
    /// The transfer is not made if stacks tie more than this share of the giver's work to it.
    pub most_pinned: f32,
}

/// What a core gives up in a handover.
#[derive(Debug, Default)]
pub struct Handover {
    /// The entities, by the core that they go to. Their events are in the outbox, and must arrive after them.
    pub entities: BTreeMap<usize, Vec<MovedEntity>>,
    /// Each of those entities with its new core.
    pub departures: Vec<(EntityId, usize)>,
    /// The number of entities that were to go, but are in a group with a stack.
    pub pinned: usize,
}

/// What core 0 of a gathered pool knows, and the others must know before they can have entities.
pub struct Replica {
    directory: Directory,
    world: World,
    island_cores: Vec<u16>,
    stop: Option<Time>,
    /// Whether the network may lose events.
    is_faulty: bool,
}

/// Names the entities that must be on one core.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Group {
    Island(u32),
    Family(EntityId),
}

impl Core {
    /// Whether this core is in a pool.
    #[must_use]
    pub fn is_pooled(&self) -> bool {
        self.settings.pool_workers.is_some()
    }

    /// The number of cores that run events, on all ranks together.
    #[must_use]
    pub fn workers(&self) -> usize {
        self.settings.workers()
    }

    /// The lookahead of the whole model.
    #[must_use]
    pub fn lookahead(&self) -> Duration {
        self.settings.lookahead
    }

    /// Whether this core is in a pool that is gathered.
    #[inline]
    #[must_use]
    pub fn is_gathered(&self) -> bool {
        self.settings.pool_workers.is_some() && !self.effects.broadcasts()
    }

    /// Notes that core 0 has all entities and events of the pool.
    pub fn begin_gathered(&mut self) {
        debug_assert!(self.index == 0 || self.entities.len() == 0, "a core has kept an entity");
        self.effects.replace_broadcasts(false);
        if let Some(islands) = self.entities.islands_mut() {
            islands.gather();
        }
        if self.index > 0 {
            self.entities.replace_directory(Directory::default());
            self.shared.replace_world(World::default());
        }
    }

    /// On core 0, ends the gathered state. Each other worker must [adopt](Self::adopt_replica) the result.
    pub fn end_gathered(&mut self) -> Replica {
        self.effects.replace_broadcasts(true);
        if let Some(islands) = self.entities.islands_mut() {
            islands.spread_empty(|home| self.settings.worker_of(home));
        }
        Replica {
            directory: self.entities.directory().seen_from_elsewhere(0),
            world: self.world(),
            island_cores: self.entities.islands().map(|islands| islands.cores().to_vec()).unwrap_or_default(),
            stop: self.effects.outbox().stop,
            is_faulty: self.shared.world().is_faulty(),
        }
    }

    /// Ends the gathered state on another core than core 0. It may have entities already, which a loan has left.
    pub fn adopt_replica(&mut self, replica: &Replica) {
        self.effects.replace_broadcasts(true);
        self.entities.replace_directory(replica.directory.clone());
        self.shared.replace_world(replica.world.clone());
        if let Some(islands) = self.entities.islands_mut() {
            islands.set_cores(&replica.island_cores);
        }
        let own: Vec<EntityId> = self.entities.occupied().map(|(entity, _)| entity).collect();
        for entity in own {
            self.claim_island(entity);
        }
        self.effects.add_stop(replica.stop);
        if replica.is_faulty {
            self.run.start_screening();
        }
    }

    /// Notes the core that set-up has chosen for an entity of this core.
    pub fn set_home(&mut self, entity: EntityId, home: u16) {
        if let Some(at) = self.entities.slot_of(entity) {
            self.entities.set_home(at, home);
        }
    }

    /// The core that set-up has chosen for an entity of this core, for its creator, or for its host.
    #[must_use]
    pub fn home_of(&self, entity: EntityId) -> Option<usize> {
        self.entities.slot_of(entity).map(|at| self.home(entity, at))
    }

    /// The core that set-up has chosen for the entities of a host, if they must share one.
    #[must_use]
    pub fn home_of_host(&self, host: Host) -> Option<usize> {
        self.entities.islands().map(|islands| islands.home_of(host))
    }

    pub(super) fn home(&self, entity: EntityId, at: SlotId) -> usize {
        match self.entities.islands().zip(self.shared.host_of(entity)) {
            Some((islands, host)) => islands.home_of(host),
            None => self.entities.home(at).into(),
        }
    }

    pub(super) fn group(&self, entity: EntityId, at: SlotId) -> Option<Group> {
        let island = self.entities.islands().zip(self.shared.host_of(entity));
        island
            .map(|(islands, host)| Group::Island(islands.of_host(host)))
            .or(self.entities[at].family().map(Group::Family))
    }

    /// Gives up the entities that are to go elsewhere and can. It also puts out the events for those, and for the
    /// entities that have stayed with a borrower. The `transfers` say what goes to [less busy](Destination::LessBusy) cores.
    pub fn hand_over(&mut self, destination: Destination, transfers: &[Transfer]) -> Handover {
        let mut handover = Handover::default();
        if self.run.has_failed() {
            return handover;
        }
        let leaving: Vec<(EntityId, SlotId, usize)> = match destination {
            Destination::LessBusy => self.choose_for_transfers(transfers),
            _ => self.leaving(destination, &mut handover.pinned),
        };
        if destination == Destination::LessBusy && leaving.is_empty() {
            return handover;
        }
        for (entity, at, core) in leaving {
            handover.entities.entry(core).or_default().push(self.move_out(at));
            handover.departures.push((entity, core));
            self.note_location(entity, core);
        }
        self.forward_events(destination == Destination::FirstCore && self.index > 0 && self.entities.len() == 0);
        self.entities.sort_vacant();
        handover
    }

    /// The entities that are to leave, each with its slot and its new core. This adds to `pinned` those that cannot.
    fn leaving(&self, destination: Destination, pinned: &mut usize) -> Vec<(EntityId, SlotId, usize)> {
        let core_for = |entity: EntityId, at: SlotId| match destination {
            Destination::FirstCore => Some(0),
            Destination::Home => Some(self.settings.worker_of(self.home(entity, at))),
            Destination::Island => self.core_of_host(self.shared.host_of(entity)?),
            Destination::LessBusy => None,
        };
        if destination == Destination::Island && self.entities.islands().is_none() {
            return Vec::new();
        }
        let mut leaving: Vec<(EntityId, SlotId, usize)> = Vec::new();
        let mut pinned_groups: FxHashSet<Group> = FxHashSet::default();
        for (entity, at) in self.entities.occupied() {
            let Some(core) = core_for(entity, at).filter(|&core| core != self.index) else { continue };
            leaving.push((entity, at, core));
            if !self.entities[at].is_movable() {
                pinned_groups.extend(self.group(entity, at));
            }
        }
        let wanted: usize = leaving.len();
        let is_pinned =
            |entity: EntityId, at: SlotId| self.group(entity, at).is_some_and(|group| pinned_groups.contains(&group));
        leaving.retain(|&(entity, at, _)| self.entities[at].is_movable() && !is_pinned(entity, at));
        *pinned += wanted - leaving.len();
        // While most entities must stay, a gathering would only take their partners away from them.
        if destination == Destination::FirstCore && wanted - leaving.len() > leaving.len().max(FEW_PINNED) {
            leaving.clear();
        }
        leaving.sort_unstable_by_key(|&(entity, ..)| entity);
        leaving
    }

    /// Puts out the events whose targets are on other cores. With `orphans`, those whose targets have retired go to core 0.
    fn forward_events(&mut self, orphans: bool) {
        let core_for = |event: &Event| match self.entities.location(event.target) {
            Some(Location::Here(_)) => None,
            Some(Location::Away(core)) => Some(core as usize),
            None => orphans.then_some(0),
        };
        // An event that is stored and not queued belongs to a stack, and so to an entity that is here.
        let leaving: Vec<(EventId, usize)> =
            self.events.stored().filter_map(|(id, event)| Some((id, core_for(event)?))).collect();
        for (id, core) in leaving {
            let event: Event = self.events.cancel(id);
            self.effects.export(event, core);
        }
        self.events.sweep();
    }

    /// Takes the entities that another core has handed over.
    pub fn take_over(&mut self, entities: Vec<MovedEntity>) {
        for entity in entities {
            self.move_in(entity);
        }
    }
}

impl fmt::Debug for Replica {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Replica").field("entities", &self.directory.entries()).finish_non_exhaustive()
    }
}
