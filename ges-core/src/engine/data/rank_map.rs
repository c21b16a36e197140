//! Which rank has which cores.

use std::ops::Range;
use std::sync::Arc;

/// The cores of each rank of a simulation. They are numbered from 0, rank by rank.
#[derive(Clone, Debug)]
pub struct RankMap {
    own: usize,
    /// For each rank, the number of its cores and of those of all ranks before it.
    ends: Arc<[usize]>,
}

impl RankMap {
    /// The map of ranks with these `counts` of cores, for the rank with the number `own`.
    #[must_use]
    pub fn new(own: usize, counts: &[usize]) -> Self {
        let mut end: usize = 0;
        let end_after = |count: &usize| {
            end += count;
            end
        };
        Self { own, ends: counts.iter().map(end_after).collect() }
    }

    /// The map of a process that has all `cores`.
    #[must_use]
    pub fn alone(cores: usize) -> Self {
        Self::new(0, &[cores])
    }

    /// The number of this process's rank.
    #[must_use]
    pub fn own(&self) -> usize {
        self.own
    }

    /// The number of ranks.
    #[must_use]
    pub fn ranks(&self) -> usize {
        self.ends.len()
    }

    /// The number of cores on all ranks together.
    #[must_use]
    pub fn cores(&self) -> usize {
        self.ends.last().copied().unwrap_or(0)
    }

    /// The numbers of a rank's cores.
    #[must_use]
    pub fn cores_of(&self, rank: usize) -> Range<usize> {
        rank.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[rank]
    }

    /// The numbers of this process's cores.
    #[must_use]
    pub fn own_cores(&self) -> Range<usize> {
        self.cores_of(self.own)
    }

    /// The rank that has a core.
    #[must_use]
    pub fn rank_of(&self, core: usize) -> usize {
        self.ends.partition_point(|&end| end <= core)
    }

    /// Whether some rank has more than one core.
    #[must_use]
    pub fn has_threads(&self) -> bool {
        self.cores() > self.ranks()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unequal_ranks_number_their_cores_in_turn() {
        let map = RankMap::new(1, &[3, 1, 2]);
        assert_eq!([0, 1, 2].map(|rank| map.cores_of(rank)), [0..3, 3..4, 4..6]);
        assert_eq!([0, 2, 3, 4, 5].map(|core| map.rank_of(core)), [0, 0, 1, 2, 2]);
        assert_eq!((map.own_cores(), map.cores(), map.has_threads()), (3..4, 6, true));
        assert!(!RankMap::new(0, &[1, 1]).has_threads());
    }
}
