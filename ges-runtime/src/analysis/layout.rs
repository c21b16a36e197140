//! Which entities of a trace would share a core, and which core, in a run on some number of cores.

use ges_core::engine::{CostTrace, TracedEntity};
use ges_core::{EntityId, Network};
use rustc_hash::FxHashMap;

use crate::placement::cut::{self, Cut};
use crate::placement::initial::{self, SetupOutline};

#[derive(Clone)]
pub(super) struct Layout {
    /// The *group* of each entity: its island, its family, or the entity alone. The events of a group run in order.
    pub groups: Vec<u32>,
    /// The core that set-up gives each group.
    pub homes: Vec<u16>,
    /// The least simulated nanoseconds that an event takes from one group to another.
    pub lookahead: u64,
}

/// What a layout follows from, beside the trace and the number of cores.
pub(super) struct Surroundings<'a> {
    pub setups: &'a [SetupOutline],
    pub network: Option<&'a dyn Network>,
    /// The lookahead of the model before its topology is cut.
    pub lookahead: u64,
}

impl Layout {
    pub fn of(trace: &CostTrace, surroundings: &Surroundings<'_>, cores: usize) -> Self {
        let Surroundings { setups, network, lookahead } = *surroundings;
        let hosts = setups.iter().find(|setup| !setup.hosts.is_empty()).map_or(&[][..], |setup| &setup.hosts);
        match network.filter(|_| lookahead > 0).and_then(|network| cut::of_network(network, hosts, cores, true)) {
            Some(cut) => Self::by_hosts(trace, &cut, lookahead),
            None => Self::by_types(trace, &initial::of_outlines(setups, cores), lookahead),
        }
    }

    fn by_hosts(trace: &CostTrace, cut: &Cut, lookahead: u64) -> Self {
        // The solver of flows has no host, and gets a group of its own on core 0.
        let solver: u32 = cut.cores.len() as u32;
        let island = |entity: &TracedEntity| entity.host.map_or(solver, |host| cut.islands[host.index()]);
        Self {
            groups: trace.entities.iter().map(island).collect(),
            homes: cut.cores.iter().copied().chain([0]).collect(),
            lookahead: cut.between_islands.map_or(lookahead, |gap| gap.width.min(lookahead)),
        }
    }

    /// `of_setup` has the core of each entity of set-up. A spawned entity starts where its creator is.
    fn by_types(trace: &CostTrace, of_setup: &[u16], lookahead: u64) -> Self {
        let mut layout = Self { groups: Vec::with_capacity(trace.entities.len()), homes: Vec::new(), lookahead };
        let mut families: FxHashMap<EntityId, u32> = FxHashMap::default();
        families.extend(
            trace.entities.iter().filter(|entity| entity.root != entity.id).map(|child| (child.root, u32::MAX)),
        );
        for entity in &trace.entities {
            let new: u32 = layout.homes.len() as u32;
            let group: u32 = families.get_mut(&entity.root).map_or(new, |group| {
                *group = new.min(*group);
                *group
            });
            if group == new {
                let number: usize = (entity.founder.as_u64() as usize).wrapping_sub(1);
                layout.homes.push(of_setup.get(number).copied().unwrap_or(0));
            }
            layout.groups.push(group);
        }
        layout
    }

    #[inline]
    pub fn group_of(&self, entity: u32) -> usize {
        self.groups[entity as usize] as usize
    }
}
