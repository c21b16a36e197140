//! Tells the stalls of a virtual machine from losses that will come again.

/// A loss of up to this many nanoseconds at once is no stall.
pub(super) const SHORTEST_STALL: f64 = 3e5;
/// The most nanoseconds that are put down to stalls without any gain between them.
const MOST: f64 = 1.5e7;

/// The loss that may yet be put down to stalls, in nanoseconds.
#[derive(Clone, Copy)]
pub(super) struct StallAllowance(f64);

impl StallAllowance {
    pub const FULL: Self = Self(MOST);

    /// Returns as much of a `loss` as the allowance covers, and takes that off it.
    pub fn forgive(&mut self, loss: f64) -> f64 {
        let forgiven: f64 = loss.clamp(0.0, self.0);
        self.0 -= forgiven;
        forgiven
    }

    pub fn restore(&mut self, gain: f64) {
        self.0 = (self.0 + gain).min(MOST);
    }
}
