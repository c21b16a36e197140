//! The parameters of a flow model.

use ges_core::{Error, Result};

/// How flows use their routes. To calibrate one, change the fields of a copy of a constant.
///
/// With L the latency of a route, flows that one link holds back get rates in proportion to 1 / (L + Σ S / bandwidth),
/// the sum being over the route's links.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FlowModel {
    /// A flow waits for this many times L before it transfers.
    pub latency_factor: f64,
    /// A flow's bytes move at this fraction of its share.
    pub bandwidth_factor: f64,
    /// The S of the formula above, in bytes.
    pub weight_s: f64,
    /// The TCP window in bytes, which limits a flow's share to `gamma` / 2L. It may be infinite.
    pub gamma: f64,
    /// The fraction of its share that a flow also takes on the route back, for acknowledgements.
    pub cross_traffic: f64,
}

impl FlowModel {
    /// The model of Casanova and Marchal (2002): SimGrid's `CM02`, with no cross-traffic and no TCP window.
    pub const CM02: Self =
        Self { latency_factor: 1.0, bandwidth_factor: 1.0, weight_s: 0.0, gamma: f64::INFINITY, cross_traffic: 0.0 };
    /// The model of Velho and Legrand, fitted to TCP: SimGrid's default, `LV08`.
    pub const LV08: Self = Self {
        latency_factor: 13.01,
        bandwidth_factor: 0.97,
        weight_s: 20_537.0,
        gamma: 4_194_304.0,
        cross_traffic: 0.05,
    };

    pub(crate) fn validate(&self) -> Result<()> {
        let ranges = [
            ("latency_factor", self.latency_factor, 0.0..=1e3),
            ("bandwidth_factor", self.bandwidth_factor, 1e-6..=1e3),
            ("weight_s", self.weight_s, 0.0..=1e12),
            ("gamma", self.gamma, 1.0..=f64::INFINITY),
            ("cross_traffic", self.cross_traffic, 0.0..=1e3),
        ];
        match ranges.into_iter().find(|(_, value, range)| !range.contains(value)) {
            Some((name, value, range)) => Err(Error::input(format_args!(
                "the `{name}` of a flow model must be from {} to {}, not {value}",
                range.start(),
                range.end()
            ))),
            None => Ok(()),
        }
    }
}
