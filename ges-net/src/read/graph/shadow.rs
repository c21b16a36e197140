//! What the network graphs of the Shadow simulator have beyond other graphs.
//!
//! igraph drops the underscores of keys when it writes GML, so each key is known without them too.

use ges_core::fabric::LinkInfo;

use super::attributes::{Attributes, bare_number};
use super::sketch::Sketch;
use super::spellings;
use crate::LinkSpec;

/// The keys for the bandwidth of all that a host sends, and of all that it receives. The last key of each list is
/// Shadow 1's.
const BANDWIDTHS: [[&str; 4]; 2] = [
    ["host_bandwidth_up", "hostbandwidthup", "bandwidth_up", "bandwidthup"],
    ["host_bandwidth_down", "hostbandwidthdown", "bandwidth_down", "bandwidthdown"],
];
const OF_VERSION_1: [&str; 2] = [BANDWIDTHS[0][3], BANDWIDTHS[1][3]];

/// Shadow 1 writes numbers with no units: milliseconds, and KiB per second.
pub(super) fn is_version_1(sketch: &Sketch) -> bool {
    let bandwidths = sketch.nodes.iter().filter_map(|node| Attributes::new(&node.facts).find(&OF_VERSION_1));
    bandwidths.into_iter().any(|(_, value)| bare_number(value).is_some())
}

/// Shadow 1 takes the edge between two nodes if the graph says so, or if each node has an edge to each, itself included.
pub(super) fn prefers_direct_edges(sketch: &Sketch, ends: &[[usize; 2]]) -> bool {
    let setting = Attributes::new(&sketch.facts).find(&["preferdirectpaths"]);
    if setting.is_some_and(|(_, value)| ["true", "yes", "1"].iter().any(|yes| yes.eq_ignore_ascii_case(value))) {
        return true;
    }
    let mut degrees: Vec<usize> = vec![0; sketch.nodes.len()];
    for (edge, &[source, target]) in sketch.edges.iter().zip(ends) {
        degrees[source] += 1;
        degrees[target] += usize::from(!edge.one_way && source != target);
    }
    degrees.iter().all(|&degree| degree >= sketch.nodes.len())
}

/// The chance that a packet is dropped.
pub(super) fn loss(attributes: &mut Attributes<'_>) -> Option<f64> {
    let chance = |_: &str, value: &str| bare_number(value).filter(|chance| (0.0..=1.0).contains(chance));
    attributes.take(&["packet_loss", "packetloss"], chance)
}

/// The links that limit all that the host of a node sends, and all that it receives.
pub(super) fn access(attributes: &mut Attributes<'_>, is_version_1: bool) -> [Option<LinkSpec>; 2] {
    let bytes_per_second = |key: &str, value: &str| {
        let bandwidth = match bare_number(value) {
            Some(number) => OF_VERSION_1.iter().any(|old| old.eq_ignore_ascii_case(key)).then_some(number * 1024.0),
            None => spellings::bandwidth(value).ok().or_else(|| spellings::bandwidth(&format!("{value}bit")).ok()),
        };
        bandwidth.filter(|&bandwidth| LinkInfo::is_bandwidth(bandwidth))
    };
    // In Shadow 1 a node drops packets too, but only those that its own hosts send or receive.
    let loss = is_version_1.then(|| loss(attributes)).flatten().unwrap_or(0.0);
    BANDWIDTHS.map(|names| {
        let bandwidth = attributes.take(&names, bytes_per_second);
        let spec = LinkSpec::from_seconds(0.0).bandwidth(bandwidth.unwrap_or(f64::INFINITY)).loss(loss);
        (bandwidth.is_some() || loss > 0.0).then_some(spec)
    })
}

/// Counts the hosts that lack a bandwidth which others have. `access` has the links of each host.
pub(super) fn warnings(access: &[[Option<LinkSpec>; 2]]) -> Vec<String> {
    let warning = |way: usize| {
        let lacking = access.iter().filter(|links| links[way].is_none_or(|link| link.bandwidth.is_infinite())).count();
        let has = if lacking == 1 { "has" } else { "have" };
        (0 < lacking && lacking < access.len())
            .then(|| format!("{lacking} of {} nodes {has} no `{}`, and so no limit", access.len(), BANDWIDTHS[way][0]))
    };
    (0..BANDWIDTHS.len()).filter_map(warning).collect()
}
