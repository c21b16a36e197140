//! Clusters and cabinets: many hosts from one element.

use std::ops::RangeInclusive;

use ges_core::{HostInfo, Result};

use super::attributes::{check_attributes, host_template, link_spec, sharing};
use super::state::{Kind, Platform};
use crate::read::element::Element;
use crate::read::units;
use crate::routing::{LinkId, Member, ZoneId};
use crate::topology::builder::{MOST_NODES, too_many_nodes};
use crate::{LinkSpec, Sharing};

fn radical(text: &str) -> Result<Vec<RangeInclusive<u32>>, &'static str> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.trim().parse().ok()?..=last.trim().parse().ok()?).filter(|range| !range.is_empty())
    };
    // "1-1,024" would be the hosts 1 and 24.
    let is_group = |part: &str| part.len() == 3 && part.starts_with('0');
    if text.split(',').skip(1).any(is_group) && !text.starts_with('0') {
        return Err("written without a comma between thousands, since a comma begins another number");
    }
    text.split(',').map(range).collect::<Option<_>>().ok_or("numbers and rising ranges, such as \"1-29,58\"")
}

/// Adds up the hosts of all clusters and cabinets before any is made, so that too many take no memory.
pub(super) fn count_hosts(element: &Element, count: &mut u64) -> Result<()> {
    match &*element.name {
        "platform" | "zone" | "AS" => element.children.iter().try_for_each(|child| count_hosts(child, count)),
        "cluster" | "cabinet" => {
            let ranges = element.parse("radical", radical)?.unwrap_or_default();
            *count += ranges.iter().map(|range| u64::from(range.end() - range.start()) + 1).sum::<u64>();
            // A cluster has a router too.
            *count += u64::from(*element.name == *"cluster");
            if *count > MOST_NODES as u64 { Err(element.error(too_many_nodes())) } else { Ok(()) }
        }
        _ => Ok(()),
    }
}

/// The hosts of a cluster or a cabinet, each with its number.
fn hosts(element: &Element) -> Result<impl Iterator<Item = (u32, HostInfo)>> {
    let template = host_template(element)?;
    let ranges = element.parse_needed("radical", radical)?;
    let [prefix, suffix] = [element.name_in("prefix")?, element.name_in("suffix")?].map(Option::unwrap_or_default);
    let host = move |number| (number, template.clone().with_name(&format!("{prefix}{number}{suffix}")));
    Ok(ranges.into_iter().flatten().map(host))
}

/// A link that exists only if the cluster gives it a bandwidth or a latency above zero.
fn optional_link(element: &Element, keys: [&str; 2], sharing: Sharing) -> Result<Option<LinkSpec>> {
    let given = [element.parse(keys[0], units::bandwidth)?, element.parse(keys[1], units::time)?];
    given.into_iter().flatten().any(|value| value > 0.0).then(|| link_spec(element, keys, sharing)).transpose()
}

impl<'a> Platform<'a> {
    pub(super) fn declare_cluster(&mut self, parent: ZoneId, element: &'a Element) -> Result<()> {
        check_attributes(
            element,
            "id prefix suffix radical speed core bw lat sharing_policy topology topo_parameters bb_bw bb_lat \
             bb_sharing_policy router_id limiter_link loopback_bw loopback_lat",
        )?;
        if let Some(shape) = element.get("topology").filter(|&shape| !shape.eq_ignore_ascii_case("FLAT")) {
            return Err(element.unsupported(format_args!("the cluster topology `{shape}`")));
        }
        let zone = self.open_zone(element, Some(parent), Kind::Cluster)?;
        let id = element.need("id")?;
        // SimGrid 3.32 shares the link of a host under any other policy, FATPIPE too.
        let duplex = sharing(element, "sharing_policy")?.is_none_or(|sharing| sharing == Sharing::Duplex);
        let own = link_spec(element, ["bw", "lat"], if duplex { Sharing::Duplex } else { Sharing::Shared })?;
        let limiter = optional_link(element, ["limiter_link", ""], Sharing::Shared)?;
        let loopback = optional_link(element, ["loopback_bw", "loopback_lat"], Sharing::FatPipe)?;
        let fat = sharing(element, "bb_sharing_policy")? == Some(Sharing::FatPipe);
        let backbone =
            optional_link(element, ["bb_bw", "bb_lat"], if fat { Sharing::FatPipe } else { Sharing::Shared })?;

        self.zone(zone).backbone = self.add_optional(element, [id, "_backbone"], backbone)?;
        for (number, host) in hosts(element)? {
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

    fn add_optional(&mut self, element: &Element, name: [&str; 2], spec: Option<LinkSpec>) -> Result<Option<LinkId>> {
        spec.map(|spec| Ok(element.blame(self.builder.add_link(&name.concat(), spec))?[0])).transpose()
    }

    pub(super) fn declare_cabinet(&mut self, zone: ZoneId, element: &Element) -> Result<()> {
        element.allow("id prefix suffix radical speed bw lat")?;
        if self.zone(zone).kind != Kind::Cluster {
            return Err(element.error("a `cabinet` belongs in a zone with `Cluster` routing"));
        }
        let own = link_spec(element, ["bw", "lat"], Sharing::Duplex)?;
        for (_, host) in hosts(element)? {
            let ways = element.blame(self.builder.add_link(&format!("link_{}", host.name()), own))?;
            self.add_host(zone, element, host, Member { ways: Some(ways), ..Member::default() })?;
        }
        Ok(())
    }
}
