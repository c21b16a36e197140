//! The costs by which a graph's routes are chosen: least latency, then least loss, then fewest links.
//!
//! Costs are integers, so that equal paths are equal in whatever order they are summed.

use super::link_spec::LinkSpec;

/// The latency of no path costs more than this, which leaves room for the rest of its cost.
const MOST_COST: f64 = (1_u64 << 62) as f64;
/// Losses above 1 - e^-10 all cost the same.
const MOST_LOG_LOSS: f64 = 10.0;

pub(super) struct Costs {
    /// A latency is rounded to this many ticks per second. They are picoseconds, unless a path could take weeks.
    ticks_per_second: f64,
    /// The cost of a tick. It is above 1 only if a link has a loss, to make room for the costs of losses.
    per_tick: u64,
    /// The cost of the highest loss. The losses of a whole path cost no more than 1,000 ticks.
    per_loss: f64,
}

impl Costs {
    pub fn new(links: impl Iterator<Item = LinkSpec> + Clone, nodes: usize) -> Self {
        let latencies = links.clone().map(|link| link.latency);
        let longest_path = latencies.clone().sum::<f64>().min(latencies.fold(0.0, f64::max) * nodes as f64);
        let ticks_per_second = if longest_path * 1e12 > MOST_COST { MOST_COST / longest_path } else { 1e12 };
        let room = (MOST_COST / (longest_path * ticks_per_second)) as u64;
        let has_loss = links.into_iter().any(|link| link.loss > 0.0);
        let per_tick = if has_loss { room.clamp(1, 1 << 40) } else { 1 };
        Self { ticks_per_second, per_tick, per_loss: 1000.0 * per_tick as f64 / nodes as f64 }
    }

    pub fn of(&self, link: LinkSpec) -> u64 {
        let ticks = (link.latency * self.ticks_per_second).round() as u64;
        // The chances of getting through multiply along a path, so their logarithms add up.
        let log_loss = (-libm::log1p(-link.loss)).min(MOST_LOG_LOSS);
        ticks * self.per_tick + (log_loss / MOST_LOG_LOSS * self.per_loss).ceil() as u64 + 1
    }
}
