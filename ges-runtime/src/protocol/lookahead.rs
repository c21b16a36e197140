//! The least time that anything takes from one core to another.

use std::sync::Arc;
use std::time::Duration;

/// No two cores are further apart than by way of a third. A proxy that is passed along therefore never outruns the news
/// of its entity's birth.
#[derive(Clone, Debug)]
pub(crate) struct Lookaheads {
    /// It is not zero.
    least: Duration,
    /// Whether it would be, so that events of one instant may pass between cores.
    is_none: bool,
    /// By pair of cores, in nanoseconds, if they differ.
    pairs: Option<(usize, Arc<[u64]>)>,
}

impl Lookaheads {
    pub fn uniform(lookahead: Duration) -> Self {
        Self { least: lookahead.max(Duration::from_nanos(1)), is_none: lookahead.is_zero(), pairs: None }
    }

    /// `pairs` is a square table, which is `least` or more off its diagonal.
    pub fn by_pair(least: Duration, cores: usize, mut pairs: Vec<u64>) -> Self {
        for (via, from, to) in (0..cores.pow(3)).map(|at| (at / cores / cores, at / cores % cores, at % cores)) {
            let detour = pairs[from * cores + via].saturating_add(pairs[via * cores + to]);
            pairs[from * cores + to] = pairs[from * cores + to].min(detour);
        }
        Self { pairs: Some((cores, pairs.into())), ..Self::uniform(least) }
    }

    pub fn least(&self) -> Duration {
        self.least
    }

    pub fn is_none(&self) -> bool {
        self.is_none
    }

    pub fn between(&self, from: usize, to: usize) -> Duration {
        self.pairs.as_ref().map_or(self.least, |(cores, pairs)| Duration::from_nanos(pairs[from * cores + to]))
    }
}
