//! How to wait for a wire, which cannot wake a thread: spin, then yield, and after a while sleep.
//!
//! A thread that yields to a busy program waits for a whole time slice, whereas one that sleeps gets its CPU back at
//! once. So once a yield has lost a slice, yields are banned for a while, and all threads of the process sleep briefly
//! instead. The ban is ignored in a process with many waiting threads, whose yields are slow because they go to each
//! other.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

const SPINS: u32 = 20;
/// A wait that has lasted this long goes on asleep.
const AWAKE: Duration = Duration::from_millis(2);
/// The shortest and the longest sleep.
const NAPS: [Duration; 2] = [Duration::from_micros(10), Duration::from_millis(1)];
/// A yield that takes this long has given a time slice away.
const SLICE_LOST: Duration = Duration::from_millis(1);
/// The bounds of the time without yields, in microseconds. It doubles while slices keep being lost.
const BANS: [u64; 2] = [1000, 1_000_000];

static START: LazyLock<Instant> = LazyLock::new(Instant::now);
/// When the last ban on yields ends, in microseconds since `START`.
static BAN_END: AtomicU64 = AtomicU64::new(0);
/// The length of the last ban, in microseconds.
static BAN_LENGTH: AtomicU64 = AtomicU64::new(0);
/// The number of this process's waits that have outlasted their spins.
static WAITS: AtomicUsize = AtomicUsize::new(0);
/// With more waits than this, a ban is ignored.
static FEW_WAITS: LazyLock<usize> = LazyLock::new(|| 4 * ges_core::usage::usable_cpus());

fn microseconds(instant: Instant) -> u64 {
    instant.duration_since(*START).as_micros() as u64
}

/// The length of the ban for a slice that was lost by a yield at `began`. The last ban had this `end` and `length`.
fn next_ban(began: u64, end: u64, length: u64) -> u64 {
    let is_repeat = began < end + length;
    if is_repeat { 2 * length } else { length / 4 }.clamp(BANS[0], BANS[1])
}

/// The state of one wait.
pub(crate) struct Backoff {
    tries: u32,
    since: Option<Instant>,
}

impl Backoff {
    pub fn new() -> Self {
        Self { tries: 0, since: None }
    }

    pub fn pause(&mut self) {
        if self.tries < SPINS {
            self.tries += 1;
            return std::hint::spin_loop();
        }
        let now = Instant::now();
        if self.since.is_none() {
            WAITS.fetch_add(1, Relaxed);
        }
        let waited = now - *self.since.get_or_insert(now);
        let is_crowded = WAITS.load(Relaxed) > *FEW_WAITS;
        let ban_end = BAN_END.load(Relaxed);
        if waited >= AWAKE || !is_crowded && microseconds(now) < ban_end {
            return std::thread::sleep((waited / 50).clamp(NAPS[0], NAPS[1]));
        }
        std::thread::yield_now();
        let back = Instant::now();
        if !is_crowded && back - now > SLICE_LOST {
            let length = next_ban(microseconds(now), ban_end, BAN_LENGTH.load(Relaxed));
            // Of the threads that have lost the same slice, the first sets the ban.
            if BAN_END.compare_exchange(ban_end, microseconds(back) + length, Relaxed, Relaxed).is_ok() {
                BAN_LENGTH.store(length, Relaxed);
            }
        }
    }
}

impl Drop for Backoff {
    fn drop(&mut self) {
        if self.since.is_some() {
            WAITS.fetch_sub(1, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ban_grows_beside_a_busy_program_and_shrinks_after_a_rare_loss() {
        let mut length = 0;
        let lengths = [(); 12].map(|()| {
            length = next_ban(5010, 5000, length);
            length
        });
        assert_eq!((lengths[0], lengths[3], lengths[11]), (1000, 8000, 1_000_000));
        assert_eq!(next_ban(100_000, 5000, 8000), 2000);
    }
}
