//! The versions of the rules by which a topology file is read.
//!
//! A checkpoint numbers hosts and links as they were when it was written, so it can be restored only under the same
//! rules.

use std::ops::{Range, RangeInclusive};

/// A version of the rules by which a topology file is read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reading {
    /// The first release ignored some parts of a file, such as packet loss. Only its checkpoints use these rules.
    First,
    /// The rules of every new run.
    #[default]
    Current,
}

/// A topology or a network, as the first release made it from the same file.
#[derive(Debug)]
pub struct FirstReading<T> {
    /// The topology or the network.
    pub network: T,
    /// The latencies that the first release computed with the platform's maths library.
    pub great_circles: Vec<GreatCircle>,
}

impl<T> FirstReading<T> {
    /// Makes a network of the topology.
    pub fn map<N>(self, make: impl FnOnce(T) -> N) -> FirstReading<N> {
        FirstReading { network: make(self.network), great_circles: self.great_circles }
    }
}

/// The latency of an edge that follows from coordinates, in seconds. Its last bits depend on the maths library.
#[derive(Clone, Debug)]
pub struct GreatCircle {
    /// The links that have this latency.
    pub links: Range<usize>,
    /// The value under the maths library of this machine.
    pub here: f64,
    /// The range of values under any maths library whose functions are accurate to their last bit.
    pub anywhere: RangeInclusive<f64>,
}
