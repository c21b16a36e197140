//! Islands: sets of hosts with no latency between them. A host that has none such is an island of its own.
//!
//! The entities of an island may call each other in no time. So they share a core, and move together like a family.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::{EntityId, Host};

/// Only a run on several cores, on a network with hosts, has islands.
pub(crate) struct Islands {
    /// The island of each host.
    of_host: Arc<[u32]>,
    /// The core of each island.
    cores: Vec<u16>,
    /// The core that the cut has given each island.
    homes: Vec<u16>,
    /// The entities of each island of this core. They are listed only if they can move.
    members: FxHashMap<u32, BTreeSet<EntityId>>,
}

impl Islands {
    pub fn new(of_host: Arc<[u32]>, cores: Vec<u16>) -> Self {
        Self { of_host, homes: cores.clone(), cores, members: FxHashMap::default() }
    }

    pub fn of_host(&self, host: Host) -> u32 {
        self.of_host[host.index()]
    }

    /// The island of each host.
    pub fn of_hosts(&self) -> Arc<[u32]> {
        Arc::clone(&self.of_host)
    }

    pub fn core_of(&self, host: Host) -> usize {
        self.cores[self.of_host(host) as usize].into()
    }

    /// Notes that the island of a host is now on `core`.
    pub fn set_core(&mut self, host: Host, core: usize) {
        let island: u32 = self.of_host(host);
        self.cores[island as usize] = core as u16;
    }

    pub fn home_of(&self, host: Host) -> usize {
        self.homes[self.of_host(host) as usize].into()
    }

    /// Notes that all islands are on core 0.
    pub fn gather(&mut self) {
        self.cores.fill(0);
    }

    /// Gives each island that has no entities to the core that runs its home. All islands must be known to this core.
    pub fn spread_empty(&mut self, worker_of: impl Fn(usize) -> usize) {
        for (island, (core, &home)) in (0..).zip(self.cores.iter_mut().zip(&self.homes)) {
            if *core == 0 && self.members.get(&island).is_none_or(BTreeSet::is_empty) {
                *core = worker_of(home.into()) as u16;
            }
        }
    }

    /// The core of each island.
    pub fn cores(&self) -> &[u16] {
        &self.cores
    }

    pub fn set_cores(&mut self, cores: &[u16]) {
        self.cores.copy_from_slice(cores);
    }

    pub fn members(&self, island: u32) -> Option<&BTreeSet<EntityId>> {
        self.members.get(&island)
    }

    /// The listed entities of all islands.
    pub fn all_members(&self) -> impl Iterator<Item = EntityId> {
        self.members.values().flatten().copied()
    }

    pub fn add_member(&mut self, host: Host, entity: EntityId) {
        self.members.entry(self.of_host(host)).or_default().insert(entity);
    }

    pub fn remove_member(&mut self, host: Host, entity: EntityId) {
        if let Some(members) = self.members.get_mut(&self.of_host(host)) {
            members.remove(&entity);
        }
    }
}
