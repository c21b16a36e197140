//! The least time that anything takes from one core to another.

use std::sync::Arc;
use std::time::Duration;

/// The lookaheads between the cores. They obey the triangle inequality, so a proxy that is passed along through a third
/// core never outruns the broadcast that announces its entity.
#[derive(Clone, Debug)]
pub(crate) struct Lookaheads {
    /// The least lookahead between any two cores, but at least 1 ns.
    least: Duration,
    /// Whether the true lookahead is zero, so that events of one instant may pass between cores.
    is_zero: bool,
    /// If the lookaheads differ: the number of cores, and a square table of nanoseconds by pair of cores.
    pairs: Option<(usize, Arc<[u64]>)>,
}

impl Lookaheads {
    pub fn uniform(lookahead: Duration) -> Self {
        Self { least: lookahead.max(Duration::from_nanos(1)), is_zero: lookahead.is_zero(), pairs: None }
    }

    /// `pairs` is a square table, which is `least` or more off its diagonal.
    pub fn by_pair(least: Duration, cores: usize, mut pairs: Vec<u64>) -> Self {
        // This is the algorithm of Floyd and Warshall.
        for via in 0..cores {
            for from in 0..cores {
                for to in 0..cores {
                    let detour = pairs[from * cores + via].saturating_add(pairs[via * cores + to]);
                    pairs[from * cores + to] = pairs[from * cores + to].min(detour);
                }
            }
        }
        Self { pairs: Some((cores, pairs.into())), ..Self::uniform(least) }
    }

    pub fn least(&self) -> Duration {
        self.least
    }

    pub fn is_zero(&self) -> bool {
        self.is_zero
    }

    pub fn between(&self, from: usize, to: usize) -> Duration {
        self.pairs.as_ref().map_or(self.least, |(cores, pairs)| Duration::from_nanos(pairs[from * cores + to]))
    }
}
