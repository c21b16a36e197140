//! Where the entities of a set-up start.
//!
//! Families and entities hinted together form units. The units of each entity type are cut into equal runs, one per
//! core, in the order of their making. So each core gets its share of every type, and neighbours stay together.

use std::collections::BTreeMap;

use ges_core::EntityId;
use ges_core::engine::Staged;

/// The pairs that are to share a core. Families come first, because they must.
pub(crate) fn ties(staged: &Staged) -> impl Iterator<Item = (EntityId, EntityId)> {
    staged.manifest.families.iter().chain(&staged.together).copied()
}

/// An entity that is to share a core with another, or is to be on a core. Entities are given by their positions.
pub(crate) enum Tie {
    Pair(usize, usize),
    Anchor(usize, usize),
}

/// Disjoint sets, each named after its first member.
struct Units {
    leaders: Vec<u32>,
    /// The cores of the units that are tied to an older entity.
    anchors: BTreeMap<usize, usize>,
}

impl Units {
    fn leader(&mut self, mut at: usize) -> usize {
        while self.leaders[at] as usize != at {
            self.leaders[at] = self.leaders[self.leaders[at] as usize];
            at = self.leaders[at] as usize;
        }
        at
    }

    /// Does nothing if they are anchored to different cores.
    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.leader(a), self.leader(b));
        let (first, second) = (a.min(b), a.max(b));
        if let Some(&core) = self.anchors.get(&second)
            && *self.anchors.entry(first).or_insert(core) != core
        {
            return;
        }
        self.leaders[second] = first as u32;
    }
}

/// The core of each new entity. `older` has the cores of the older entities among the [`ties`], and `load` the number
/// of entities that each core was given before.
pub(crate) fn of_setup(staged: &Staged, older: &BTreeMap<EntityId, usize>, load: &mut [usize]) -> Vec<u16> {
    let tie = |(a, b): (EntityId, EntityId)| match (staged.manifest.position(a), staged.manifest.position(b)) {
        (Some(a), Some(b)) => Some(Tie::Pair(a, b)),
        (new, other) => Some(Tie::Anchor(new.or(other)?, *older.get(&a).or(older.get(&b))?)),
    };
    assign(&staged.manifest.types, ties(staged).filter_map(tie), load)
}

/// The core of each of some entities, whose types are `kinds`.
pub(crate) fn assign(kinds: &[u16], ties: impl Iterator<Item = Tie>, load: &mut [usize]) -> Vec<u16> {
    let count = kinds.len();
    let mut cores = vec![0; count];
    let mut units = Units { leaders: (0..count as u32).collect(), anchors: BTreeMap::new() };
    for tie in ties {
        match tie {
            Tie::Pair(a, b) => units.join(a, b),
            Tie::Anchor(at, core) => {
                let leader = units.leader(at);
                units.anchors.entry(leader).or_insert(core);
            }
        }
    }
    let mut sizes = vec![0_u32; count];
    (0..count).for_each(|at| sizes[units.leader(at)] += 1);

    let mut types: Vec<(u16, Vec<u32>)> = Vec::new();
    for leader in (0..count).filter(|&at| sizes[at] > 0) {
        let ty = kinds[leader];
        if let Some(&core) = units.anchors.get(&leader) {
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
        by_load.sort_by_key(|&core| load[core]);
        let total: usize = leaders.iter().map(|&leader| sizes[leader as usize] as usize).sum();
        let (shares, mut before) = (leaders.len().min(load.len()), 0);
        for leader in leaders {
            let size = sizes[leader as usize] as usize;
            let core = by_load[(before + size / 2) * shares / total];
            cores[leader as usize] = core as u16;
            load[core] += size;
            before += size;
        }
    }
    (0..count).for_each(|at| cores[at] = cores[units.leader(at)]);
    cores
}
