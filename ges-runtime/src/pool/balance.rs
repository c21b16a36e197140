//! Evens out the work of a spread pool whose events are too light to be lent.
//!
//! One worker may have more events than the others for a long time, or a slower CPU. Each worker posts its busy time on a
//! [`Board`]. Shard 0 reads that once in a *period*, and has the busy workers hand some entities to the idle ones. A
//! handover costs a search through all events of the giver, so a period lasts many times as long as one.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crossbeam::utils::CachePadded;
use ges_core::engine::Transfer;

/// A period lasts at least this many nanoseconds, and at least so many times as long as the last handover.
const LEAST_PERIOD: f64 = 1e6;
const HANDOVERS_PER_PERIOD: f64 = 12.0;
/// A worker gives work away if it was busier than the mean by this share of that, in two periods in a row.
const TOLERANCE: f64 = 0.03;
/// A worker gives nothing away if stacks tie more than this share of its work to it. The rest may well run in other windows,
/// as servers do that clients wait for, and those windows would only become uneven too.
const MOST_PINNED: f32 = 0.5;
/// After a handover that has moved nothing, the periods are this many times as long as they were.
const BACKOFF: f64 = 4.0;

/// What the workers of a pool tell shard 0, and what it tells them. A barrier lies between each write and its read.
#[derive(Debug)]
pub(crate) struct Board(Vec<CachePadded<Posting>>);

#[derive(Debug, Default)]
struct Posting {
    /// The nanoseconds that the worker has spent on events so far.
    busy: AtomicU64,
    /// What the worker is to give away at the next handover.
    transfers: Mutex<Vec<Transfer>>,
}

impl Board {
    pub fn new(workers: usize) -> Self {
        Self((0..workers).map(|_| CachePadded::default()).collect())
    }

    /// Adds to the busy time of a worker. Only that worker calls this.
    #[inline]
    pub(super) fn add_busy(&self, worker: usize, nanos: u64) {
        let busy: &AtomicU64 = &self.0[worker].busy;
        busy.store(busy.load(Relaxed) + nanos, Relaxed);
    }

    pub(super) fn busy_times(&self) -> Vec<f64> {
        self.0.iter().map(|posting| posting.busy.load(Relaxed) as f64).collect()
    }

    pub(super) fn transfers(&self, worker: usize) -> MutexGuard<'_, Vec<Transfer>> {
        self.0[worker].transfers.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Plans the transfers. It reads no clock, so that it can be tested. All times are nanoseconds.
#[derive(Default)]
pub(super) struct Balancer {
    period: f64,
    /// How much of the present period has passed.
    elapsed: f64,
    /// The busy time of each worker at the start of the period. It is empty until the first period starts.
    busy_before: Vec<f64>,
    /// How much busier than the mean each worker was in the last period, as a share of the mean. It is empty if that
    /// period says nothing of the present placement.
    excess_before: Vec<f64>,
}

impl Balancer {
    /// Starts anew after a handover that `took` so long.
    pub fn restart(&mut self, took: f64, has_moved: bool) {
        let backed_off: f64 = if has_moved { 0.0 } else { BACKOFF * self.period };
        *self = Self { period: (HANDOVERS_PER_PERIOD * took).max(LEAST_PERIOD).max(backed_off), ..Self::default() };
    }

    /// Notes that an epoch has taken this `wall` time. Returns the transfers that are due, each with its giver.
    pub fn observe(&mut self, wall: f64, busy_times: impl FnOnce() -> Vec<f64>) -> Vec<(usize, Transfer)> {
        self.elapsed += wall;
        if self.elapsed < self.period && !self.busy_before.is_empty() {
            return Vec::new();
        }
        self.elapsed = 0.0;
        let before: Vec<f64> = std::mem::replace(&mut self.busy_before, busy_times());
        let busy: Vec<f64> = self.busy_before.iter().zip(before).map(|(now, before)| now - before).collect();
        let mean: f64 = (busy.iter().sum::<f64>() / busy.len() as f64).max(1.0);
        let excess: Vec<f64> = busy.iter().map(|busy| busy / mean - 1.0).collect();
        // What only one period shows may be a stall of the machine, or a hot spot that has moved on.
        let common = |(now, before): (&f64, &f64)| now.clamp(before.min(0.0), before.max(0.0));
        let lasting: Vec<f64> = excess.iter().zip(&self.excess_before).map(common).collect();
        self.excess_before = excess;
        plan(&lasting)
    }
}

/// Pairs the workers that have an `excess` with those that have room, the most uneven first. That takes fewer transfers
/// than there are workers.
fn plan(excess: &[f64]) -> Vec<(usize, Transfer)> {
    let mut order: Vec<usize> = (0..excess.len()).collect();
    order.sort_by(|&first, &second| excess[first].total_cmp(&excess[second]));
    let mut left: Vec<f64> = excess.to_vec();
    let mut transfers: Vec<(usize, Transfer)> = Vec::new();
    let mut unpaired: &[usize] = &order;
    while let &[taker, .., giver] = unpaired
        && excess[giver] > TOLERANCE
        && left[taker] < 0.0
    {
        let amount: f64 = left[giver].min(-left[taker]);
        transfers.push((
            giver,
            Transfer { to: taker, share: (amount / (1.0 + excess[giver])) as f32, most_pinned: MOST_PINNED },
        ));
        left[giver] -= amount;
        left[taker] += amount;
        unpaired = &unpaired[usize::from(left[taker] >= 0.0)..unpaired.len() - usize::from(left[giver] <= 0.0)];
    }
    transfers
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The transfers after each of these periods, in which two workers were busy for so many milliseconds.
    fn transfers_after(periods: &[[f64; 2]]) -> Vec<Vec<(usize, Transfer)>> {
        let mut balancer = Balancer::default();
        balancer.restart(0.0, true);
        let mut busy = [0.0; 2];
        assert_eq!(balancer.observe(0.0, || busy.to_vec()), []);
        let observe = |period: &[f64; 2]| {
            busy = [0, 1].map(|worker| busy[worker] + 1e6 * period[worker]);
            balancer.observe(LEAST_PERIOD, || busy.to_vec())
        };
        periods.iter().map(observe).collect()
    }

    #[test]
    fn a_worker_gives_away_the_excess_that_two_periods_in_a_row_have_shown() {
        // Three quarters of the work are a half above the mean, which is a third of that worker's work.
        let expected = vec![(1, Transfer { to: 0, share: 1.0 / 3.0, most_pinned: MOST_PINNED })];
        assert_eq!(transfers_after(&[[0.0, 4.0], [1.0, 3.0]]), [vec![], expected]);
    }

    #[test]
    fn a_stall_a_moving_hot_spot_and_a_small_excess_move_nothing() {
        for periods in [[[1.0, 1.0], [9.0, 1.0], [1.0, 1.0]], [[4.0, 0.0], [0.0, 4.0], [4.0, 0.0]], [[1.02, 0.98]; 3]] {
            assert!(transfers_after(&periods).iter().all(Vec::is_empty), "{periods:?}");
        }
    }

    #[test]
    fn the_work_of_one_worker_goes_to_all_others_in_equal_parts() {
        let mut excess = [-1.0; 64];
        excess[5] = 63.0;
        let transfers = plan(&excess);
        let takers = Vec::from_iter(transfers.iter().map(|(_, transfer)| transfer.to));
        assert_eq!(takers, Vec::from_iter((0..64).filter(|&worker| worker != 5)));
        assert!(transfers.iter().all(|&(giver, transfer)| giver == 5 && transfer.share == 1.0 / 64.0));
    }

    #[test]
    fn handovers_that_move_nothing_become_ever_more_seldom() {
        let mut balancer = Balancer::default();
        let periods = [true, false, false, true].map(|has_moved| {
            balancer.restart(1e6, has_moved);
            balancer.period / 1e6
        });
        assert_eq!(periods, [12.0, 48.0, 192.0, 12.0]);
    }
}
