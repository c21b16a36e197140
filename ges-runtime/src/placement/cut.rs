//! Cuts a topology among the cores, along its slowest links.
//!
//! The lookahead between the cores is the narrowest gap that the cut goes through. So the cut is the widest that still
//! spreads the entities nearly as well as any can.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use ges_core::fabric::{Gap, Layout};
use ges_core::sort;
use ges_core::{Host, Network};

/// The busiest core may get up to this percentage of its load under the most even cut.
const SLACK_PERCENT: u64 = 125;
/// The distances between pairs of cores are worked out for at most this many cores.
const MOST_FOR_PAIRS: usize = 256;

#[derive(Clone)]
pub(crate) struct Cut {
    /// The island of each host. Hosts with no gap between them form one island, and under a wide cut so do hosts with a
    /// narrow gap.
    pub islands: Arc<[u32]>,
    /// The core of each island.
    pub cores: Vec<u16>,
    /// The narrowest gap between two cores.
    pub between_cores: Option<Gap>,
    /// For each pair of cores, the least distance between their hosts. It is `None` for very many cores.
    pub distances: Option<Vec<u64>>,
    /// The narrowest gap between two islands.
    pub between_islands: Option<Gap>,
}

/// The cut for entities that are on the hosts `homes`. Returns `None` if the network has no hosts.
///
/// With `wide`, the islands are as far apart as the cores, so that no move can narrow the lookahead.
pub(crate) fn of_network(network: &dyn Network, homes: &[Host], cores: usize, wide: bool) -> Option<Cut> {
    let hosts = network.hosts()?;
    // A model that starts with fewer entities than cores will spawn the others later, on unknown hosts. Every host then
    // counts as loaded.
    let mut load = vec![u64::from(homes.len() < cores); hosts.len()];
    for host in homes.iter() {
        load[host.index()] += 1;
    }
    Some(match network.fabric().and_then(|fabric| fabric.layout()) {
        Some(layout) => cut(layout, &load, cores, wide),
        None => {
            // Without a layout, no cut gains anything beyond the network's own lookahead.
            let gap = Gap { width: u64::MAX, ends: [Host::default(); 2] };
            cut(&Layout { order: hosts.iter().collect(), gaps: vec![gap; hosts.len() - 1] }, &load, cores, wide)
        }
    })
}

/// The number of the piece that each place of the layout is in, if it is cut at every gap of at least `width`.
fn pieces(layout: &Layout, width: u64) -> impl Iterator<Item = usize> {
    let later = layout.gaps.iter().scan(0, move |piece, gap| {
        *piece += usize::from(gap.width >= width);
        Some(*piece)
    });
    std::iter::once(0).chain(later)
}

fn cut(layout: &Layout, load: &[u64], cores: usize, wide: bool) -> Cut {
    let pack_at = |width: u64| {
        let mut sizes = vec![0; pieces(layout, width).last().map_or(0, |last| last + 1)];
        for (piece, host) in pieces(layout, width).zip(&layout.order) {
            sizes[piece] += load[host.index()];
        }
        pack(&sizes, cores)
    };
    let mut widths: Vec<_> = layout.gaps.iter().map(|gap| gap.width).filter(|&width| width > 0).collect();
    widths.sort_unstable();
    widths.dedup();
    let best: u64 = pack_at(1).busiest;
    let good = widths.partition_point(|&width| pack_at(width).busiest * 100 <= best * SLACK_PERCENT);
    let width = good.checked_sub(1).map_or(1, |last| widths[last]);
    let of_piece: Vec<u16> = pack_at(width).cores;

    let of_place: Vec<_> = pieces(layout, width).map(|piece| of_piece[piece]).collect();
    let crossed = layout.gaps.iter().zip(of_place.windows(2)).filter(|(_, cores)| cores[0] != cores[1]);
    let between_cores = crossed.map(|(&gap, _)| gap).min_by_key(|gap| gap.width);
    let apart = if wide { between_cores.map_or(width, |gap| gap.width) } else { 1 };
    let mut islands = vec![0; load.len()];
    let mut of_island = Vec::new();
    for ((island, host), &core) in pieces(layout, apart).zip(&layout.order).zip(&of_place) {
        islands[host.index()] = island as u32;
        of_island.resize(island + 1, core);
    }
    Cut {
        islands: islands.into(),
        cores: of_island,
        between_cores,
        distances: (cores <= MOST_FOR_PAIRS).then(|| distances(layout, &of_place, cores)),
        between_islands: layout.gaps.iter().copied().filter(|gap| gap.width >= apart).min_by_key(|gap| gap.width),
    }
}

/// The least distance between each pair of cores. Two hosts are at least as far apart as the widest gap between them,
/// so each host need only look back at the last host of every other core.
fn distances(layout: &Layout, of_place: &[u16], cores: usize) -> Vec<u64> {
    let mut table = vec![u64::MAX; cores * cores];
    let mut since_last = vec![u64::MAX; cores];
    for (&core, gap) in of_place.iter().zip(std::iter::once(0).chain(layout.gaps.iter().map(|gap| gap.width))) {
        let core = usize::from(core);
        for (other, widest) in since_last.iter_mut().enumerate() {
            *widest = if other == core { 0 } else { gap.max(*widest) };
            let least = table[core * cores + other].min(*widest);
            table[core * cores + other] = least;
            table[other * cores + core] = least;
        }
    }
    table
}

/// An assignment of pieces to cores.
struct Packing {
    /// The load of the busiest core.
    busiest: u64,
    /// The core of each piece.
    cores: Vec<u16>,
}

/// Assigns pieces of these `sizes` to the cores. Neighbours stay together unless that is far less even.
fn pack(sizes: &[u64], cores: usize) -> Packing {
    let busiest = |homes: &[u16]| {
        let mut loads = vec![0; cores];
        for (&core, size) in homes.iter().zip(sizes) {
            loads[usize::from(core)] += size;
        }
        loads.into_iter().max().unwrap_or(0)
    };
    let total = sizes.iter().sum::<u64>();
    let mut before = 0;
    let by_middle = |&size: &u64| {
        before += size;
        ((2 * before - size) * cores as u64 / (2 * total).max(1)).min(cores as u64 - 1) as u16
    };
    let in_runs: Vec<_> = sizes.iter().map(by_middle).collect();

    let mut largest_first: Vec<_> = (0..sizes.len()).collect();
    sort::sort_by_key(&mut largest_first, |&piece| Reverse(sizes[piece]));
    let mut loads: BinaryHeap<_> = (0..cores as u16).map(|core| Reverse((0, core))).collect();
    let mut dealt = vec![0; sizes.len()];
    for piece in largest_first {
        let Reverse((load, core)) = &mut *loads.peek_mut().expect("there is a core");
        *load += sizes[piece];
        dealt[piece] = *core;
    }
    let together = busiest(&in_runs);
    let apart = busiest(&dealt);
    if together * 10 <= apart * 11 {
        Packing { busiest: together, cores: in_runs }
    } else {
        Packing { busiest: apart, cores: dealt }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The core of each host, and the width of the cut.
    fn cut_row(gaps: &[u64], load: &[u64], cores: usize) -> (Vec<u16>, Option<u64>) {
        let gaps = gaps.iter().map(|&width| Gap { width, ends: [Host::default(); 2] }).collect();
        let cut = cut(&Layout { order: (0..load.len()).map(Host::from_index).collect(), gaps }, load, cores, false);
        (cut.islands.iter().map(|&island| cut.cores[island as usize]).collect(), cut.between_cores.map(|gap| gap.width))
    }

    #[test]
    fn a_slow_link_is_cut_even_if_the_halves_are_a_little_uneven() {
        assert_eq!(cut_row(&[1, 1, 1, 1, 1, 90, 1, 1, 1], &[1; 10], 2), (vec![0, 0, 0, 0, 0, 0, 1, 1, 1, 1], Some(90)));
    }

    #[test]
    fn a_slow_link_to_a_few_entities_is_not_worth_it() {
        assert_eq!(cut_row(&[1, 5, 1, 90], &[5, 5, 5, 4, 1], 2), (vec![0, 0, 1, 1, 1], Some(5)));
    }

    #[test]
    fn each_pair_of_cores_has_its_own_distance() {
        let gaps = [1, 30, 2, 50, 1].map(|width| Gap { width, ends: [Host::default(); 2] }).into();
        let layout = Layout { order: (0..6).map(Host::from_index).collect(), gaps };
        assert_eq!(cut(&layout, &[1; 6], 3, false).distances.unwrap(), [0, 30, 50, 30, 0, 50, 50, 50, 0]);
    }

    #[test]
    fn a_heavy_middle_gets_a_core_to_itself() {
        assert_eq!(cut_row(&[7, 0, 7], &[1, 1, 1, 1], 2), (vec![1, 0, 0, 1], Some(7)));
    }

    #[test]
    fn hosts_with_no_gap_stay_together_whatever_it_costs() {
        let (cores, width) = cut_row(&[0, 0], &[9, 9, 9], 3);
        assert_eq!((cores[0] == cores[1], cores[1] == cores[2], width), (true, true, None));
    }
}
