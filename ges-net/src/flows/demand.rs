//! What a flow model makes of a route.

use ges_core::Host;
use ges_core::fabric::Map;

use crate::routing::{LinkId, Walk};
use crate::topology::profiles::Conditions;
use crate::{FlowModel, Topology};

/// What a flow asks of the network.
pub(super) struct Demand {
    pub route: Vec<LinkId>,
    /// The route back, or nothing if the flow puts no traffic on it.
    pub back: Vec<LinkId>,
    /// The latency of the route, in seconds.
    pub latency: f64,
    /// At one level of sharing, the flow's share is in inverse proportion to its penalty.
    pub penalty: f64,
    /// The links that the flow shares with others, each once.
    pub uses: Vec<Use>,
    /// The highest rate that the flow can get, whatever the other flows do.
    pub cap: f64,
}

pub(super) struct Use {
    pub link: LinkId,
    /// The bandwidth of the link, which is finite.
    pub bandwidth: f64,
    /// What the flow takes of the link for each unit of its share.
    pub factor: f64,
}

impl Demand {
    /// The demand of a flow between two hosts, or `None` if there is no route.
    pub fn new(
        model: &FlowModel,
        topology: &Topology,
        [from, to]: [Host; 2],
        conditions: Conditions<'_>,
    ) -> Option<Self> {
        let Walk { links: route, latency } = topology.walk(from, to)?;
        let back = (model.cross_traffic > 0.0).then(|| topology.link_ids(to, from)).flatten().unwrap_or_default();
        let latency = route.iter().fold(latency, |sum, &link| sum + conditions.latency(link));
        let penalty = route.iter().fold(latency, |sum, &link| sum + model.weight_s / conditions.bandwidth(link));

        let mut cap = model.gamma / (2.0 * latency);
        let mut uses = Vec::with_capacity(route.len() + back.len());
        let there = route.iter().map(|&link| (link, 1.0));
        let and_back = back.iter().map(|&link| (link, model.cross_traffic));
        for (link, factor) in there.chain(and_back) {
            let bandwidth: f64 = conditions.bandwidth(link);
            if !bandwidth.is_finite() {
                continue;
            }
            if conditions.links[link as usize].shared {
                uses.push(Use { link, bandwidth, factor });
            } else {
                cap = cap.min(bandwidth / factor);
            }
        }
        uses.sort_by_key(|used| used.link);
        // A link that the flow uses twice is listed once, with the sum of its factors.
        uses.dedup_by(|again, first| {
            let is_same = again.link == first.link;
            if is_same {
                first.factor += again.factor;
            }
            is_same
        });
        // A latency of less than a picosecond counts as none, which keeps the weights finite.
        Some(Self { route, back, latency, penalty: if latency >= 1e-12 { penalty } else { 1.0 }, uses, cap })
    }

    /// Whether the flow's cap is lower than what each of its links could give it.
    pub fn cap_can_bind(&self) -> bool {
        self.uses.iter().all(|used| self.cap < used.bandwidth / used.factor)
    }

    /// The flow's share if it is the only flow.
    pub fn most_alone(&self) -> f64 {
        self.uses.iter().map(|used| used.bandwidth / used.factor).fold(self.cap, f64::min)
    }
}
