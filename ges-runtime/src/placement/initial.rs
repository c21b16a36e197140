//! Where the entities of a set-up start.
//!
//! Families, and entities that the set-up has asked to keep together, form groups. The groups of each entity type are
//! cut into equal runs, one per core, in the order of their making. So each core gets its share of every type, and
//! neighbours stay together. Another [`Dealing`] parts the neighbours instead.

use std::collections::BTreeMap;

use ges_core::engine::Staged;
use ges_core::{EntityId, Host, sort};

/// How the groups of one type are divided among the cores.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Dealing {
    /// Each core gets one run of them, so that few events change cores.
    Runs,
    /// The cores get them in turn, so that all have a part of any activity, however local. That suits costly events.
    InTurn,
}

/// The pairs of entities that are to share a core. Families come first, because they must share one, while the others
/// are only hints.
pub(crate) fn ties(staged: &Staged) -> impl Iterator<Item = (EntityId, EntityId)> {
    staged.manifest.families.iter().chain(&staged.together).copied()
}

/// An entity that is to share a core with another, or is to be on a core. Entities are given by their positions.
pub(crate) enum Tie {
    Pair(usize, usize),
    Anchor(usize, usize),
}

impl Tie {
    /// The tie between two entities. `position` gives that of a new entity, and `older` the core of any other.
    fn of(
        (a, b): (EntityId, EntityId),
        position: impl Fn(EntityId) -> Option<usize>,
        older: impl Fn(EntityId) -> Option<usize>,
    ) -> Option<Self> {
        match (position(a), position(b)) {
            (Some(a), Some(b)) => Some(Self::Pair(a, b)),
            (new, other) => Some(Self::Anchor(new.or(other)?, older(a).or(older(b))?)),
        }
    }
}

/// The groups, as disjoint sets. The first member of a group is its leader.
struct Groups {
    leaders: Vec<u32>,
    /// The cores of the groups that are tied to an older entity.
    anchors: BTreeMap<usize, usize>,
}

impl Groups {
    fn leader(&mut self, mut at: usize) -> usize {
        while self.leaders[at] as usize != at {
            self.leaders[at] = self.leaders[self.leaders[at] as usize];
            at = self.leaders[at] as usize;
        }
        at
    }

    /// Joins the groups of two entities, unless those are anchored to different cores.
    fn join(&mut self, a: usize, b: usize) {
        let a = self.leader(a);
        let b = self.leader(b);
        let first = a.min(b);
        let second = a.max(b);
        if let Some(&core) = self.anchors.get(&second) {
            let anchor: usize = *self.anchors.entry(first).or_insert(core);
            if anchor != core {
                return;
            }
        }
        self.leaders[second] = first as u32;
    }
}

/// The core of each new entity. `older` has the cores of the older entities among the [`ties`], and `load` the number
/// of entities that each core was given before.
pub(crate) fn of_setup(
    staged: &Staged,
    older: &BTreeMap<EntityId, usize>,
    load: &mut [usize],
    dealing: Dealing,
) -> Vec<u16> {
    let tie = |pair| Tie::of(pair, |entity| staged.manifest.position(entity), |entity| older.get(&entity).copied());
    assign(&staged.manifest.types, ties(staged).filter_map(tie), load, dealing)
}

/// What decides where the entities of one set-up start, on any number of cores.
#[derive(Debug)]
pub(crate) struct SetupOutline {
    kinds: Vec<u16>,
    ties: Vec<(EntityId, EntityId)>,
    /// The host of each entity. It is empty if the network has no hosts.
    pub hosts: Vec<Host>,
}

impl SetupOutline {
    pub fn of(staged: &Staged) -> Self {
        Self { kinds: staged.manifest.types.clone(), ties: ties(staged).collect(), hosts: staged.new_hosts().to_vec() }
    }
}

/// The core of each entity of these set-ups, in the order of their ids.
pub(crate) fn of_outlines(setups: &[SetupOutline], cores: usize) -> Vec<u16> {
    let mut load: Vec<usize> = vec![0; cores];
    let mut homes: Vec<u16> = Vec::new();
    for setup in setups {
        let position = |entity: EntityId| {
            usize::try_from(entity.as_u64()).ok()?.checked_sub(1 + homes.len()).filter(|&at| at < setup.kinds.len())
        };
        let older = |entity: EntityId| {
            homes.get(usize::try_from(entity.as_u64()).ok()?.checked_sub(1)?).map(|&home| home.into())
        };
        let ties = setup.ties.iter().filter_map(|&pair| Tie::of(pair, position, older));
        let new: Vec<u16> = assign(&setup.kinds, ties, &mut load, Dealing::Runs);
        homes.extend(new);
    }
    homes
}

/// The core of each of some entities, whose types are `kinds`.
pub(crate) fn assign(kinds: &[u16], ties: impl Iterator<Item = Tie>, load: &mut [usize], dealing: Dealing) -> Vec<u16> {
    let count = kinds.len();
    let mut cores = vec![0; count];
    let mut groups = Groups { leaders: (0..count as u32).collect(), anchors: BTreeMap::new() };
    for tie in ties {
        match tie {
            Tie::Pair(a, b) => groups.join(a, b),
            Tie::Anchor(at, core) => {
                let leader = groups.leader(at);
                groups.anchors.entry(leader).or_insert(core);
            }
        }
    }
    let mut sizes = vec![0_u32; count];
    for at in 0..count {
        sizes[groups.leader(at)] += 1;
    }

    let mut types: Vec<(u16, Vec<u32>)> = Vec::new();
    for leader in (0..count).filter(|&at| sizes[at] > 0) {
        let ty = kinds[leader];
        if let Some(&core) = groups.anchors.get(&leader) {
            cores[leader] = core as u16;
            load[core] += sizes[leader] as usize;
        } else if let Some((_, leaders)) = types.iter_mut().find(|(known, _)| *known == ty) {
            leaders.push(leader as u32);
        } else {
            types.push((ty, vec![leader as u32]));
        }
    }
    for (_, leaders) in types {
        let mut by_load: Vec<_> = (0..load.len()).collect();
        sort::sort_by_key(&mut by_load, |&core| load[core]);
        let total: usize = leaders.iter().map(|&leader| sizes[leader as usize] as usize).sum();
        let shares = leaders.len().min(load.len());
        let mut before = 0;
        for (turn, leader) in leaders.into_iter().enumerate() {
            let size = sizes[leader as usize] as usize;
            let core: usize = match dealing {
                Dealing::Runs => by_load[(before + size / 2) * shares / total],
                Dealing::InTurn => by_load[turn % shares],
            };
            cores[leader as usize] = core as u16;
            load[core] += size;
            before += size;
        }
    }
    for at in 0..count {
        cores[at] = cores[groups.leader(at)];
    }
    cores
}
