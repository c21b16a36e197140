//! Clusters and cabinets: many hosts from one element.

use ges_core::Result;

use super::attributes::{ClusterLinks, check_attributes, hosts_of_cluster, link_spec, optional_link, radical, sharing};
use super::cabled;
use super::state::{Kind, Platform};
use crate::Sharing;
use crate::read::element::Element;
use crate::routing::{Member, ZoneId};
use crate::topology::builder::{MOST_NODES, too_many_nodes};

/// Adds up the hosts and the cables of all clusters and cabinets before any is made, so that too many take no memory.
pub(super) fn count_hosts(element: &Element, count: &mut u64, cables: &mut usize) -> Result<()> {
    match &*element.name {
        "platform" | "zone" | "AS" => element.children.iter().try_for_each(|child| count_hosts(child, count, cables)),
        "cluster" | "cabinet" => {
            let ranges = element.parse("radical", radical)?.unwrap_or_default();
            *count += ranges.iter().map(|range| u64::from(range.end() - range.start()) + 1).sum::<u64>();
            // A cluster has a router too.
            *count += u64::from(*element.name == *"cluster");
            if *count > MOST_NODES as u64 {
                Err(element.error(too_many_nodes()))
            } else {
                cabled::count_cables(element, cables)
            }
        }
        _ => Ok(()),
    }
}

impl<'a> Platform<'a> {
    pub(super) fn declare_cluster(&mut self, parent: ZoneId, element: &'a Element) -> Result<()> {
        check_attributes(
            element,
            "id prefix suffix radical speed core bw lat sharing_policy topology topo_parameters bb_bw bb_lat \
             bb_sharing_policy router_id limiter_link loopback_bw loopback_lat",
            &[],
        )?;
        let specs @ ClusterLinks { own, limiter, loopback } = ClusterLinks::of(element)?;
        if let Some(shape) = cabled::shape_of(element)? {
            return self.declare_cabled(parent, element, shape, specs);
        }
        let zone = self.open_zone(element, Some(parent), Kind::Cluster)?;
        let id = element.need("id")?;
        let fat = sharing(element, "bb_sharing_policy")? == Some(Sharing::FatPipe);
        let backbone =
            optional_link(element, ["bb_bw", "bb_lat"], if fat { Sharing::FatPipe } else { Sharing::Shared })?;

        self.zone(zone).backbone = self.add_optional(element, [id, "_backbone"], backbone)?;
        for (number, host) in hosts_of_cluster(element)? {
            let name = format!("{id}_link_{number}");
            let member = Member {
                ways: Some(element.blame(self.builder.add_link(&name, own))?),
                limiter: self.add_optional(element, [&name, "_limiter"], limiter)?,
                loopback: self.add_optional(element, [&name, "_loopback"], loopback)?,
                is_router: false,
            };
            self.add_host(zone, element, host, member)?;
        }
        let [prefix, suffix] = ["prefix", "suffix"].map(|key| element.get(key).unwrap_or(""));
        self.add_router(zone, element, element.name_in("router_id")?.unwrap_or(&format!("{prefix}{id}_router{suffix}")))
    }

    pub(super) fn declare_cabinet(&mut self, zone: ZoneId, element: &Element) -> Result<()> {
        element.allow("id prefix suffix radical speed bw lat")?;
        if self.zone(zone).kind != Kind::Cluster {
            return Err(element.error("a `cabinet` belongs in a zone with `Cluster` routing"));
        }
        let own = link_spec(element, ["bw", "lat"], Sharing::Duplex)?;
        for (_, host) in hosts_of_cluster(element)? {
            let ways = element.blame(self.builder.add_link(&format!("link_{}", host.name()), own))?;
            self.add_host(zone, element, host, Member { ways: Some(ways), ..Member::default() })?;
        }
        Ok(())
    }
}
