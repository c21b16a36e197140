//! Operations that share something equally.
//!
//! All advance at one rate. So one integral of that rate, the *reading*, serves for all, and each operation has a *goal*: the
//! reading at which it ends. A change then costs the logarithm of their number.

use ges_core::agent::Ticket;
use serde::{Deserialize, Serialize};

use crate::ordered::Ordered;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Shares {
    reading: f64,
    /// The operations, by their goals. A goal is not negative, so its bits sort as the number does.
    goals: Ordered<(u64, Ticket), ()>,
}

impl Shares {
    pub fn len(&self) -> usize {
        self.goals.len()
    }

    /// Has each operation done this much more.
    pub fn advance(&mut self, amount: f64) {
        self.reading += amount;
    }

    /// Adds an operation, and returns its goal.
    pub fn add(&mut self, ticket: Ticket, amount: f64) -> f64 {
        if self.len() == 0 {
            self.reading = 0.0;
        }
        let goal: f64 = self.reading + amount;
        self.goals.insert((goal.to_bits(), ticket), ());
        goal
    }

    /// Removes an operation, and returns what it had left to do.
    pub fn remove(&mut self, ticket: Ticket, goal: f64) -> f64 {
        self.goals.remove((goal.to_bits(), ticket));
        (goal - self.reading).max(0.0)
    }

    /// The operation that ends first, and what it has left to do.
    pub fn first(&self) -> Option<(Ticket, f64)> {
        let (goal, ticket) = self.goals.first_key()?;
        Some((ticket, (f64::from_bits(goal) - self.reading).max(0.0)))
    }
}

/// The bytes per second of each read and of each write, if a disk with these `bandwidths` has so many of the two.
///
/// This is max-min sharing under three limits: one for each kind, and the larger of those for all together.
pub(crate) fn disk_rates(bandwidths: [f64; 2], counts: [usize; 2]) -> [f64; 2] {
    let whole: f64 = bandwidths[0].max(bandwidths[1]);
    let even: f64 = whole / (counts[0] + counts[1]) as f64;
    let mut rates: [f64; 2] = [0, 1].map(|kind| bandwidths[kind] / counts[kind] as f64);
    let slower = usize::from(rates[1] < rates[0]);
    let other: usize = 1 - slower;
    rates[slower] = rates[slower].min(even);
    rates[other] = rates[other].min((whole - rates[slower] * counts[slower] as f64) / counts[other] as f64);
    rates
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_and_writes_share_evenly_unless_their_own_limit_holds_them_back() {
        assert_eq!(disk_rates([100.0, 60.0], [2, 0])[0], 50.0);
        assert_eq!(disk_rates([100.0, 60.0], [0, 2])[1], 30.0);
        assert_eq!(disk_rates([100.0, 60.0], [3, 1]), [25.0, 25.0]);
        assert_eq!(disk_rates([100.0, 60.0], [1, 3]), [40.0, 20.0]);
    }
}
