//! The earliest of many times, each of which changes often.

use serde::{Deserialize, Serialize};

/// A complete binary tree. The leaves are the entrants, and every other node has the winner below it.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Tournament {
    /// The root is at 1. An entrant with no time has an infinite one.
    nodes: Vec<(f64, u32)>,
}

const ABSENT: (f64, u32) = (f64::INFINITY, u32::MAX);

impl Tournament {
    /// The earliest time, and its entrant.
    pub fn winner(&self) -> Option<(f64, u32)> {
        self.nodes.get(1).copied().filter(|&winner| winner != ABSENT)
    }

    /// Whether this is the tree of the `times`, which are indexed by entrant.
    pub fn is_of(&self, times: &[Option<f64>]) -> bool {
        let half = self.nodes.len() / 2;
        let leaf = |at: usize| times.get(at).copied().flatten().map_or(ABSENT, |time| (time, at as u32));
        let winner = |at: usize| match (self.nodes[2 * at], self.nodes[2 * at + 1]) {
            (left, right) if right < left => right,
            (left, _) => left,
        };
        (self.nodes.is_empty() || half > 0 && self.nodes.len().is_power_of_two())
            && (0..half.max(times.len())).all(|at| *self.nodes.get(half + at).unwrap_or(&ABSENT) == leaf(at))
            && (1..half).all(|at| self.nodes[at] == winner(at))
    }

    pub fn set(&mut self, entrant: u32, time: Option<f64>) {
        if entrant as usize >= self.nodes.len() / 2 {
            let leaves = self.nodes.split_off(self.nodes.len() / 2);
            self.nodes = vec![ABSENT; 2 * (entrant as usize + 1).next_power_of_two()];
            for (time, other) in leaves.into_iter().filter(|&leaf| leaf != ABSENT) {
                self.set(other, Some(time));
            }
        }
        let mut at = self.nodes.len() / 2 + entrant as usize;
        let mut winner = time.map_or(ABSENT, |time| (time, entrant));
        // Once a node keeps its winner, so do all nodes above it.
        while at > 0 {
            let before = std::mem::replace(&mut self.nodes[at], winner);
            if before == winner {
                break;
            }
            let rival = self.nodes[at ^ 1];
            winner = if at > 1 && rival < winner { rival } else { winner };
            at /= 2;
        }
    }
}
