//! Islands: hosts with no latency between them, or a single host.
//!
//! The entities of an island may call each other in no time. So they share a core, and move together like a family.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Core, Mode, Origin};
use crate::world::Change;
use crate::{EntityId, Error, Host, Hosts, Result};

/// Only a run on several cores, with hosts that are not all equally far apart, has these.
#[derive(Default)]
pub(super) struct Islands {
    /// The island of each host.
    of_host: Arc<[u32]>,
    /// The core of each island.
    cores: Vec<u16>,
    /// The entities of each island of this core, if they can move.
    members: FxHashMap<u32, BTreeSet<EntityId>>,
}

impl Core {
    /// Says which island each host is in, and which core each island starts on.
    pub fn set_islands(&mut self, of_host: Arc<[u32]>, cores: Vec<u16>) {
        self.islands = Some(Islands { of_host, cores, members: FxHashMap::default() });
    }

    /// The core that has the entities of a host, if they must share one.
    #[must_use]
    pub fn core_of_host(&self, host: Host) -> Option<usize> {
        self.islands.as_ref().map(|islands| islands.cores[islands.of_host[host.index()] as usize].into())
    }

    pub(super) fn island_of(&self, entity: EntityId) -> Option<u32> {
        Some(self.islands.as_ref()?.of_host[self.world.residents.get(entity)?.index()])
    }

    /// The entities that must move with one of this core, itself too.
    pub(super) fn neighbours(&self, entity: EntityId) -> Option<&BTreeSet<EntityId>> {
        self.islanders(self.island_of(entity)?)
    }

    pub(super) fn islanders(&self, island: u32) -> Option<&BTreeSet<EntityId>> {
        self.islands.as_ref()?.members.get(&island)
    }

    /// Notes that an entity is now on `core`, and so is its island.
    pub(super) fn enter_island(&mut self, entity: EntityId, core: usize) {
        let (Some(island), Some(islands)) = (self.island_of(entity), &mut self.islands) else { return };
        islands.cores[island as usize] = core as u16;
        if core == self.index && self.journals.is_some() {
            islands.members.entry(island).or_default().insert(entity);
        }
    }

    pub(super) fn leave_island(&mut self, entity: EntityId) {
        if let (Some(island), Some(islands)) = (self.island_of(entity), &mut self.islands)
            && let Some(members) = islands.members.get_mut(&island)
        {
            members.remove(&entity);
        }
    }

    /// The hosts of the network.
    pub(crate) fn hosts(&self) -> Result<&Hosts> {
        self.settings.network.as_ref().and_then(|network| network.hosts()).ok_or_else(|| {
            Error::input("the model asks for a host, but the network has none")
                .with_remedy("give it a topology, with `--platform FILE` or `Config::network(Routed::new(topology))`")
        })
    }

    /// A host that the model has given us.
    pub(crate) fn check_host(&self, host: Host) -> Result<Host> {
        if host.index() < self.hosts()?.len() {
            return Ok(host);
        }
        Err(Error::misuse(format_args!("the network has no {host:?}"), "use only hosts of this simulation"))
    }

    pub(crate) fn host_of(&mut self, entity: EntityId) -> Result<Host> {
        self.hosts()?;
        let host = self.consult(|world| Ok(world.residents.get(entity)))?.filter(|_| entity != EntityId::SETUP);
        host.ok_or_else(|| match entity {
            EntityId::SETUP => Error::misuse("set-up is on no host", "use `host_of` or `host`"),
            _ => Error::misuse(
                format_args!("{entity} has no host: this simulation has no such entity, or it has retired"),
                "keep the `Host` itself",
            ),
        })
    }

    /// Gives a new entity its host: the one that is wanted, or else that of its parent or its creator. Set-up takes the
    /// hosts in turn.
    pub(super) fn house(&mut self, entity: EntityId, origin: Origin) -> Result<Host> {
        let (hosts, residents) = (self.hosts()?.len(), &self.world.residents);
        let host = match origin {
            Origin::On(host) => Some(host),
            Origin::Child(parent) => residents.get(parent),
            Origin::Anywhere => residents.get(self.current.entity).filter(|_| self.mode != Mode::Setup),
        };
        let host = host.unwrap_or_else(|| {
            self.staged.dealt += 1;
            Host::from_index((self.staged.dealt - 1) % hosts)
        });
        match self.mode {
            Mode::Setup => self.world.residents.insert(entity, host),
            _ => self.announce(Change::Settle(entity, host)),
        }
        Ok(host)
    }
}
