//! The description of a link that is yet to be built.

use std::time::Duration;

/// How the flows on a link share its bandwidth. The network `routed` ignores this.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sharing {
    /// The flows of each direction share the bandwidth. SimGrid calls this `SPLITDUPLEX`.
    #[default]
    Duplex,
    /// The flows of both directions share the bandwidth.
    Shared,
    /// Each flow has the whole bandwidth.
    FatPipe,
}

/// A link to be built: `LinkSpec::new(millis(1)).bandwidth(125e6)`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct LinkSpec {
    /// The latency, in seconds.
    pub(crate) latency: f64,
    pub(crate) bandwidth: f64,
    pub(crate) sharing: Sharing,
    pub(crate) loss: f64,
}

impl LinkSpec {
    /// A duplex link with this latency, and no limit to its bandwidth.
    pub fn new(latency: Duration) -> Self {
        Self::from_seconds(latency.as_secs_f64())
    }

    pub(crate) fn from_seconds(latency: f64) -> Self {
        Self { latency, bandwidth: f64::INFINITY, sharing: Sharing::default(), loss: 0.0 }
    }

    /// Sets the link's bandwidth.
    pub fn bandwidth(self, bytes_per_second: f64) -> Self {
        Self { bandwidth: bytes_per_second, ..self }
    }

    /// Sets how the flows on the link share its bandwidth.
    pub fn sharing(self, sharing: Sharing) -> Self {
        Self { sharing, ..self }
    }

    /// Sets the chance that the link loses a call or a reply, from 0 to 1.
    pub fn loss(self, chance: f64) -> Self {
        Self { loss: chance, ..self }
    }
}
