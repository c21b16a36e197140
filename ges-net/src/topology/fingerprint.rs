//! A hash of what a topology has beyond its hosts and the latencies and bandwidths of its links.

use ges_core::wire;

/// The kinds of things that are hashed. Checkpoints store the hash, so the numbers must stay as they are.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "readers"), expect(dead_code))]
pub(crate) enum Detail {
    Hop = 0,
    Loss = 1,
    Access = 2,
    DirectEdges = 3,
    UndeclaredLegs = 4,
    Cable = 5,
    Coordinates = 6,
}

/// The hash is a sum, so it depends neither on the order in which details are added, nor on the order of the routes in
/// a file.
#[derive(Default)]
pub(crate) struct Fingerprint {
    sum: u64,
    scratch: Vec<u8>,
}

impl Fingerprint {
    pub fn add(&mut self, kind: Detail, numbers: impl IntoIterator<Item = u64>) {
        self.scratch.clear();
        self.scratch.push(kind as u8);
        self.scratch.extend(numbers.into_iter().flat_map(u64::to_le_bytes));
        self.sum = self.sum.wrapping_add(wire::checksum(&self.scratch));
    }

    pub fn finish(self) -> u64 {
        self.sum
    }
}
