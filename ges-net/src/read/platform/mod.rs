//! SimGrid platforms, versions 4 and 4.1.
//!
//! The first pass declares the zones, nodes and links. The second adds the profiles and the routes, which may name any of them.

mod attributes;
mod cabled;
mod cluster;
mod equipment;
mod gateways;
mod peers;
pub(super) mod profiles;
mod routes;
mod settings;
mod state;

use std::path::Path;

use attributes::{bare_host, check_attributes, host_template, link_spec, sharing};
use ges_core::fabric::Reading;
use ges_core::{Result, suggestion};
use state::{Kind, Platform};

use super::element::Element;
use crate::routing::{Member, ZoneId};
use crate::topology::builder::Builder;
use crate::{Routing, Sharing};

/// What has no bearing on hosts and links: deployments, the properties of zones, and the storage of old versions.
const IRRELEVANT: [&str; 8] = ["prop", "disk", "storage", "storage_type", "mount", "actor", "process", "random"];
/// After this many warnings of power or disks, one more stands for all the rest.
const MOST_WARNINGS: usize = 5;
/// What is read once all hosts and links are known.
const TRACES: [&str; 2] = ["trace", "trace_connect"];
const DECLARATIONS: [&str; 10] =
    ["zone", "AS", "host", "peer", "router", "link", "cluster", "cabinet", "backbone", "config"];
const ROUTES: [&str; 7] =
    ["route", "zoneRoute", "ASroute", "bypassRoute", "bypassZoneRoute", "bypassASroute", "host_link"];

/// Reads a platform whose profiles lie in `folder`.
pub(super) fn read(root: &Element, folder: &Path, routing: Option<Routing>, reading: Reading) -> Result<Builder> {
    if !root.get("version").is_some_and(|version| ["4", "4.0", "4.1"].contains(&version.trim())) {
        let version = root.get("version").map_or("no version".to_owned(), |version| format!("version {version}"));
        let remedy = "SimGrid's `simgrid_update_xml` brings older ones up to date";
        return Err(root.error(format_args!("the platform has {version}, and only 4 and 4.1 are read; {remedy}")));
    }
    cluster::count_hosts(root, &mut 0, &mut 0)?;
    let mut platform = Platform::new(routing, reading);
    let top = platform.open_zone(root, None, Kind::None)?;
    platform.declare_all(top)?;
    if let more @ 1.. = platform.unusable_equipment.saturating_sub(MOST_WARNINGS) {
        platform
            .builder
            .hosts
            .warn(format!("the power or the disks of {more} more hosts or clusters are left out too"));
    }
    platform.add_profiles(folder)?;
    platform.span_cables();
    settings::apply(&platform.settings, reading, &mut platform.builder)?;
    for zone in 0..platform.zones.len() as ZoneId {
        platform.connect(zone)?;
    }
    if reading != Reading::First {
        platform.allow_undeclared_legs();
    }
    Ok(platform.builder)
}

fn zone_kind(element: &Element) -> Result<Kind> {
    let name = element.need("routing")?;
    Ok(match name.to_ascii_lowercase().as_str() {
        "none" => Kind::None,
        "full" => Kind::Full,
        "floyd" => Kind::Shortest(Routing::Floyd),
        "dijkstra" => Kind::Shortest(Routing::Dijkstra),
        "dijkstracache" => Kind::Shortest(Routing::default()),
        "cluster" => Kind::Cluster,
        "vivaldi" => Kind::Vivaldi,
        "wifi" | "rulebased" | "clustertorus" | "clusterfattree" | "clusterdragonfly" => {
            return Err(element.unsupported(format_args!("the routing `{name}`")));
        }
        _ => {
            let known = "Full, Floyd, Dijkstra, DijkstraCache, Cluster, Vivaldi or None";
            return Err(element.error(format_args!("`routing` is {name:?}, but must be {known}")));
        }
    })
}

impl<'a> Platform<'a> {
    fn declare_all(&mut self, zone: ZoneId) -> Result<()> {
        self.zone(zone).element.children.iter().try_for_each(|child| self.declare(zone, child))
    }

    fn declare(&mut self, zone: ZoneId, element: &'a Element) -> Result<()> {
        match &*element.name {
            "zone" | "AS" => {
                element.allow("id routing")?;
                let inner = self.open_zone(element, Some(zone), zone_kind(element)?)?;
                self.declare_all(inner)
            }
            "host" => {
                check_attributes(
                    element,
                    "id speed core pstate coordinates",
                    &["speed_file", "availability_file", "state_file"],
                )?;
                self.warn_of_equipment(element)?;
                self.add_host(zone, element, host_template(element)?.with_name(element.need("id")?), Member::default())
            }
            "router" => {
                element.allow("id coordinates")?;
                element.allow_children("prop")?;
                self.add_router(zone, element, element.need("id")?)
            }
            "link" | "backbone" => self.declare_link(zone, element),
            "peer" => self.declare_peer(zone, element).and_then(|()| self.warn_of_equipment(element)),
            "cluster" => self.declare_cluster(zone, element).and_then(|()| self.warn_of_equipment(element)),
            "cabinet" => self.declare_cabinet(zone, element),
            "config" => {
                element.allow_children("prop")?;
                self.settings.extend(&element.children);
                Ok(())
            }
            name if ROUTES.contains(&name) || TRACES.contains(&name) || IRRELEVANT.contains(&name) => Ok(()),
            "include" => Err(element.unsupported("`include`")),
            name => {
                let hint = suggestion(name, DECLARATIONS.into_iter().chain(ROUTES).chain(TRACES));
                Err(element.error(format_args!("a platform has no `{name}` here{hint}")))
            }
        }
    }

    /// Counts a host or a cluster whose power or disks cannot be used, and warns of the first few.
    fn warn_of_equipment(&mut self, element: &Element) -> Result<()> {
        if element.children.is_empty() {
            return Ok(());
        }
        for warning in equipment::add_usable(element, bare_host(element)?).1 {
            self.unusable_equipment += 1;
            if self.unusable_equipment <= MOST_WARNINGS {
                self.builder.hosts.warn(warning);
            }
        }
        Ok(())
    }

    fn declare_link(&mut self, zone: ZoneId, element: &Element) -> Result<()> {
        check_attributes(
            element,
            "id bandwidth latency sharing_policy",
            &["bandwidth_file", "latency_file", "state_file"],
        )?;
        element.allow_children("prop")?;
        let sharing = sharing(element, "sharing_policy")?.unwrap_or(Sharing::Shared);
        let spec = link_spec(element, ["bandwidth", "latency"], sharing)?;
        let [link, _] = element.blame(self.builder.add_link(element.need("id")?, spec))?;
        if *element.name == *"backbone" {
            let zone = self.zone(zone);
            if zone.kind != Kind::Cluster || zone.backbone.is_some() {
                return Err(element.error("only a zone with `Cluster` routing has a `backbone`, and only one"));
            }
            zone.backbone = Some(link);
        }
        Ok(())
    }
}
