//! Vivaldi zones and their peers.

use ges_core::Result;

use super::attributes::{check_attributes, host_template, link_spec};
use super::state::{Kind, Platform, Zone};
use crate::Sharing;
use crate::read::element::Element;
use crate::routing::{LinkId, Member, NodeId, Point, Vivaldi, ZoneId};
use crate::topology::fingerprint::Detail;

/// The limit on a coordinate, in milliseconds. The sums of latencies below it are right to a nanosecond.
const MOST_COORDINATE: f64 = 1e8;

fn point(text: &str) -> Result<Point, &'static str> {
    let number = |word: &str| word.parse::<f64>().ok().filter(|number| number.abs() <= MOST_COORDINATE);
    match text.split_whitespace().take(4).map(number).collect::<Option<Vec<f64>>>().as_deref() {
        Some(&[x, y, height]) => Ok(Point { x, y, height }),
        _ => Err("three numbers of milliseconds, each of up to 10^8, such as \"25.5 9.4 1.4\""),
    }
}

impl Platform<'_> {
    pub(super) fn declare_peer(&mut self, zone: ZoneId, element: &Element) -> Result<()> {
        // SimGrid passes over `lat` too.
        check_attributes(
            element,
            "id speed bw_in bw_out lat coordinates",
            &["speed_file", "availability_file", "state_file"],
        )?;
        if self.zone(zone).kind != Kind::Vivaldi {
            return Err(element.error("a `peer` belongs in a zone with `Vivaldi` routing"));
        }
        let id: &str = element.need("id")?;
        let mut add_link = |key: &str, half: &str| -> Result<LinkId> {
            let spec = link_spec(element, [key, ""], Sharing::Shared)?;
            Ok(element.blame(self.builder.add_link(&format!("link_{id}_{half}"), spec))?[0])
        };
        let ways: [LinkId; 2] = [add_link("bw_out", "UP")?, add_link("bw_in", "DOWN")?];
        self.add_host(
            zone,
            element,
            host_template(element)?.with_name(id),
            Member { ways: Some(ways), ..Member::default() },
        )
    }

    pub(super) fn connect_peers(&mut self, zone: ZoneId) -> Result<Vivaldi> {
        let Zone { element, nodes, .. } = &self.zones[zone as usize];
        let members = element.children.iter().filter(|child| ["peer", "host", "router"].contains(&&*child.name));
        let points: Vec<Point> =
            members.map(|member| member.parse_needed("coordinates", point)).collect::<Result<_>>()?;
        let vivaldi = Vivaldi { points, ways: nodes.iter().map(|(_, member)| member.ways).collect() };
        let hub: NodeId = self.builder.zone_tree.add_unplaced_node();
        for ((&(node, _), share), Point { x, y, height }) in
            nodes.iter().zip(vivaldi.least_shares()).zip(&vivaldi.points)
        {
            self.builder.add_span([node, hub], share);
            self.builder
                .fingerprint
                .add(Detail::Coordinates, [x, y, height].map(|part| part.to_bits()).into_iter().chain([node.into()]));
        }
        Ok(vivaldi)
    }
}
