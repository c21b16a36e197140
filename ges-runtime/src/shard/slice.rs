//! How many events a shard runs before it asks its protocol again and looks for a pause request.

use std::time::{Duration, Instant};

/// About the most events in one slice.
const MOST_EVENTS: u64 = 1 << 14;
/// While a pause may be requested, a slice is sized to last about this long.
const TARGET_DURATION: Duration = Duration::from_millis(50);

/// Sizes the slices of one shard.
pub(super) struct Slicer {
    /// The number of events that fit into [`TARGET_DURATION`].
    short_slice: u64,
    /// Whether the last slice ran its full number of events. Only then is the next one timed.
    was_full: bool,
}

/// A slice that is about to run.
pub(super) struct Slice {
    pub events: u64,
    /// When the slice began, if it is timed.
    start: Option<Instant>,
}

impl Slicer {
    pub fn new() -> Self {
        Self { short_slice: 1, was_full: true }
    }

    #[inline]
    pub fn begin(&self, may_pause: bool) -> Slice {
        if may_pause {
            Slice { events: self.short_slice, start: self.was_full.then(Instant::now) }
        } else {
            Slice { events: MOST_EVENTS, start: None }
        }
    }

    /// Learns from a slice that has run. `is_full` says whether it ran its full number of events.
    #[inline]
    pub fn end(&mut self, slice: Slice, is_full: bool) {
        self.was_full = is_full;
        if is_full && let Some(start) = slice.start {
            self.resize(start.elapsed());
        }
    }

    /// A slice shrinks at once but only doubles, since the next events may be far slower than the last.
    fn resize(&mut self, took: Duration) {
        let fitting: f64 = self.short_slice as f64 * TARGET_DURATION.div_duration_f64(took);
        self.short_slice = (fitting as u64).clamp(1, MOST_EVENTS.min(2 * self.short_slice));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_double_while_they_are_quick_and_shrink_at_once_when_one_is_slow() {
        let mut slicer = Slicer::new();
        for _ in 0..6 {
            slicer.resize(Duration::from_micros(1));
        }
        assert_eq!(slicer.begin(true).events, 64);
        slicer.resize(16 * TARGET_DURATION);
        assert_eq!(slicer.begin(true).events, 4);
        assert_eq!(slicer.begin(false).events, MOST_EVENTS);
    }
}
