//! Lets the thick windows of a spread pool overlap, so that a worker seldom waits.
//!
//! ```text
//!  simulated time ──────────────────────────────────────────────>
//!  window 1       ├───────────┬───────────┤
//!  window 2                   ├───────────┬───────────┤         ┬ is where a worker arrives at the barrier
//!  window 3                               ├───────────┬───────────┤
//! ```
//!
//! A worker arrives at the barrier in the middle of a window, and runs the second half before it looks whether the others
//! have arrived. The next window then starts in that middle. So a worker can fall half a window behind without holding up
//! another, for the price of twice the barriers. What it sends in the second half is due a lookahead later, and so after
//! the end of the next window.
//!
//! These functions read only the merged status, so all workers decide alike.

use ges_core::Time;

use crate::protocol::WindowBounds;
use crate::status::{Pause, Status, Wish};

/// Windows overlap if each worker was busy for this many nanoseconds in the last epoch, on average.
pub(crate) const LEAST_BUSY: u64 = 20_000;

/// Whether the next window is likely to be thick, and to need no loans.
#[inline]
pub(super) fn pays(status: &Status, workers: usize) -> bool {
    !status.pool.lends && status.pool.busy >= LEAST_BUSY * workers as u64
}

/// The middle of the window that follows a barrier with this `status`, unless the next barrier must be at its end.
#[inline]
pub(super) fn middle(status: &Status, window: WindowBounds) -> Option<Time> {
    let needs_exact_status: bool = status.has_failed() || status.pause != Pause::No || status.pool.wish != Wish::None;
    // A worker that leads runs beyond the window, which is safe only while it knows all that it has sent.
    let has_leader: bool = status.runner_up >= window.others_before;
    let middle: Time = status.next.saturating_add(window.lookahead / 2);
    (!needs_exact_status && !has_leader && status.next < middle && middle < window.others_before).then_some(middle)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn middle_of(status: Status, lookahead: u64, end: u64) -> Option<u64> {
        let window = WindowBounds { lookahead: Duration::from_nanos(lookahead), others_before: Time::from_nanos(end) };
        middle(&status, window).map(Time::as_nanos)
    }

    #[test]
    fn a_window_overlaps_the_next_only_if_it_has_two_halves_no_leader_and_no_failure() {
        let status = Status { next: Time::from_nanos(100), runner_up: Time::from_nanos(100), ..Status::IDLE };
        assert_eq!(middle_of(status, 10, 110), Some(105));
        assert_eq!([middle_of(status, 1, 101), middle_of(status, 10, 105)], [None; 2]);
        assert_eq!(middle_of(Status { runner_up: Time::from_nanos(110), ..status }, 10, 110), None);
        assert_eq!(middle_of(Status { failed_at: Time::from_nanos(108), ..status }, 10, 109), None);
    }
}
