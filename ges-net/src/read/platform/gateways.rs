//! The routes to and from gateways that a `Full` zone does not declare. As in SimGrid, they have no links.

use rustc_hash::FxHashMap;

use super::state::Platform;
use crate::routing::{NodeId, ZoneId};
use crate::topology::fingerprint::Detail;

impl Platform<'_> {
    pub(super) fn allow_undeclared_legs(&mut self) {
        self.builder.zone_tree.allows_undeclared_legs = true;
        for zone in 0..self.zones.len() as ZoneId {
            let ends = self.ends_of_undeclared_legs(zone);
            if ends.is_empty() {
                continue;
            }
            // The lookahead must know that these nodes may be no time apart. One hub saves a span for each pair.
            let hub = self.builder.zone_tree.add_unplaced_node();
            for &node in &ends {
                self.builder.add_span([node, hub], 0.0);
            }
            self.builder.fingerprint.add(Detail::UndeclaredLegs, ends.into_iter().map(u64::from));
        }
    }

    /// The hosts and gateways of a zone that lack a route to or from one of its gateways, and those gateways.
    fn ends_of_undeclared_legs(&self, zone: ZoneId) -> Vec<NodeId> {
        let Some(declared) = self.builder.zone_tree.declared(zone) else { return Vec::new() };
        let is_gateway = |node: &NodeId| self.gateways.contains(node);
        let nodes = self.zones[zone as usize].nodes.iter();
        let ends: Vec<NodeId> =
            nodes.filter(|(node, member)| !member.is_router || is_gateway(node)).map(|&(node, _)| node).collect();
        let gateways = ends.iter().filter(|node| is_gateway(node)).count();

        // A gateway needs a route to and from every other end, and a host to and from every gateway.
        let needed = |node: &NodeId| 2 * if is_gateway(node) { ends.len() - 1 } else { gateways };
        let mut missing: FxHashMap<NodeId, usize> = ends.iter().map(|node| (*node, needed(node))).collect();
        for [from, to] in declared.map(|hop| hop.ends) {
            let is_leg = from != to && (is_gateway(&from) || is_gateway(&to));
            if is_leg && missing.contains_key(&from) && missing.contains_key(&to) {
                for node in [from, to] {
                    missing.entry(node).and_modify(|count| *count -= 1);
                }
            }
        }
        ends.into_iter().filter(|node| missing[node] > 0).collect()
    }
}
