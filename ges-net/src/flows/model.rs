//! The parameters of a flow model, and what they make of a route.

use ges_core::fabric::{LinkStates, Map};
use ges_core::{Error, Host, Result};

use crate::Topology;
use crate::routing::LinkId;

/// How flows use their routes. To calibrate one, change the fields of a copy of a constant.
///
/// With L the latency of a route, flows that one link holds back get rates in proportion to 1 / (L + Σ S / bandwidth),
/// the sum being over the route's links.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct FlowModel {
    /// A flow waits for this many times L before it transfers.
    pub latency_factor: f64,
    /// Its bytes move at this fraction of its share.
    pub bandwidth_factor: f64,
    /// S, in bytes.
    pub weight_s: f64,
    /// The TCP window in bytes, which limits a flow's share to `gamma` / 2L. It may be infinite.
    pub gamma: f64,
    /// The fraction of its share that a flow also takes on the route back, for acknowledgements.
    pub cross_traffic: f64,
}

/// What a flow asks of the network.
pub(super) struct Demand {
    pub route: Vec<LinkId>,
    /// The route back, if it has traffic on it.
    pub back: Vec<LinkId>,
    /// In seconds.
    pub latency: f64,
    /// At one level of sharing, its share is in inverse proportion to this.
    pub penalty: f64,
    /// The links that it shares, each once.
    pub uses: Vec<Use>,
    /// The most that it can get, whatever the others do.
    pub cap: f64,
}

pub(super) struct Use {
    pub link: LinkId,
    /// It is finite.
    pub bandwidth: f64,
    /// What the flow takes of the link for each unit of its share.
    pub factor: f64,
}

impl Demand {
    /// Its share if it is the only flow.
    pub fn most_alone(&self) -> f64 {
        self.uses.iter().map(|used| used.bandwidth / used.factor).fold(self.cap, f64::min)
    }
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

    /// `None` if there is no route.
    pub(super) fn demand(&self, topology: &Topology, from: Host, to: Host, states: &LinkStates) -> Option<Demand> {
        let info = |link: LinkId| &topology.all_links()[link as usize];
        let bandwidth = |link: LinkId| states.new_bandwidth(link).unwrap_or(info(link).bandwidth);
        let route = topology.link_ids(from, to)?;
        let back = (self.cross_traffic > 0.0).then(|| topology.link_ids(to, from)).flatten().unwrap_or_default();
        let latency = route.iter().fold(0.0, |sum, &link| sum + info(link).latency);
        let penalty = route.iter().fold(latency, |sum, &link| sum + self.weight_s / bandwidth(link));

        let mut cap = self.gamma / (2.0 * latency);
        let mut uses = Vec::with_capacity(route.len() + back.len());
        let (there, and_back) =
            (route.iter().map(|&link| (link, 1.0)), back.iter().map(|&link| (link, self.cross_traffic)));
        for (link, factor) in there.chain(and_back).filter(|&(link, _)| bandwidth(link).is_finite()) {
            if info(link).shared {
                uses.push(Use { link, bandwidth: bandwidth(link), factor });
            } else {
                cap = cap.min(bandwidth(link) / factor);
            }
        }
        uses.sort_by_key(|used| used.link);
        uses.dedup_by(|again, first| (again.link == first.link).then(|| first.factor += again.factor).is_some());
        // A latency of less than a picosecond is none, which keeps the weights finite.
        Some(Demand { route, back, latency, penalty: if latency >= 1e-12 { penalty } else { 1.0 }, uses, cap })
    }
}
