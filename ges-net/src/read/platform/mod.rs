//! SimGrid platforms, versions 4 and 4.1.
//!
//! The first pass declares the zones, nodes and links. The second adds the routes, which may name any of them.

mod cluster;
mod gateways;
mod routes;
mod settings;

use ges_core::fabric::Reading;
use ges_core::{HostInfo, Result, suggestion};
use rustc_hash::{FxHashMap, FxHashSet};

use super::element::Element;
use super::units;
use crate::routing::{LinkId, Member, NodeId, ZoneId};
use crate::topology::builder::Builder;
use crate::{LinkSpec, Routing, Sharing};

/// What has no bearing on the network: disks, deployments, properties, and traces that nothing is connected to.
const IRRELEVANT: [&str; 9] =
    ["prop", "disk", "storage", "storage_type", "mount", "actor", "process", "trace", "random"];
const UNSUPPORTED: [&str; 3] = ["peer", "trace_connect", "include"];
const DECLARATIONS: [&str; 9] = ["zone", "AS", "host", "router", "link", "cluster", "cabinet", "backbone", "config"];
const ROUTES: [&str; 7] =
    ["route", "zoneRoute", "ASroute", "bypassRoute", "bypassZoneRoute", "bypassASroute", "host_link"];
/// The attributes that make a host or a link change over time.
const PROFILES: [&str; 5] = ["speed_file", "availability_file", "state_file", "bandwidth_file", "latency_file"];

/// A larger Floyd zone would take minutes to start, and gets the same routes from Dijkstra.
const MOST_FOR_FLOYD: usize = 2048;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    None,
    Full,
    Shortest(Routing),
    Cluster,
}

/// A zone between the two passes.
struct Zone<'a> {
    element: &'a Element,
    kind: Kind,
    /// Its own hosts and routers.
    nodes: Vec<(NodeId, Member)>,
    backbone: Option<LinkId>,
}

struct Platform<'a> {
    builder: Builder,
    /// By id.
    zones: Vec<Zone<'a>>,
    zone_ids: FxHashMap<&'a str, ZoneId>,
    /// The nodes at which a route leaves or enters a zone.
    gateways: FxHashSet<NodeId>,
    /// The `prop`s of all `config`s.
    settings: Vec<&'a Element>,
    routing: Option<Routing>,
    reading: Reading,
}

pub(super) fn read(root: &Element, routing: Option<Routing>, reading: Reading) -> Result<Builder> {
    if !root.get("version").is_some_and(|version| ["4", "4.0", "4.1"].contains(&version.trim())) {
        let version = root.get("version").map_or("no version".to_owned(), |version| format!("version {version}"));
        let remedy = "SimGrid's `simgrid_update_xml` brings older ones up to date";
        return Err(root.error(format_args!("the platform has {version}, and only 4 and 4.1 are read; {remedy}")));
    }
    cluster::count_hosts(root, &mut 0)?;
    let mut platform = Platform {
        builder: Builder::new(),
        zones: Vec::new(),
        zone_ids: FxHashMap::default(),
        gateways: FxHashSet::default(),
        settings: Vec::new(),
        routing,
        reading,
    };
    let top = platform.open_zone(root, None, Kind::None)?;
    platform.declare_all(top)?;
    settings::apply(&platform.settings, reading, &mut platform.builder)?;
    (0..platform.zones.len() as ZoneId).try_for_each(|zone| platform.connect(zone))?;
    if reading != Reading::First {
        platform.allow_undeclared_legs();
    }
    Ok(platform.builder)
}

/// `known` are the words of the attributes that it may have, beside those of profiles.
fn check_attributes(element: &Element, known: &str) -> Result<()> {
    match PROFILES.into_iter().find(|profile| element.get(profile).is_some()) {
        Some(profile) => Err(element.unsupported(format_args!("the profile `{profile}`"))),
        None => element.allow(&[known, &PROFILES.join(" ")].join(" ")),
    }
}

/// A whole number, which may be written as "1.0", like the default of `pstate` in SimGrid's DTD.
fn whole(text: &str) -> Option<u32> {
    text.strip_suffix(".0").unwrap_or(text).parse().ok()
}

/// The speed, the cores and the properties that an element gives its hosts.
fn host_template(element: &Element) -> Result<HostInfo> {
    element.allow_children("prop disk mount")?;
    let speeds = element.parse_needed("speed", units::speeds)?;
    let speed =
        |text: &str| whole(text).and_then(|state| speeds.get(state as usize)).ok_or("one of its speeds, from 0");
    let speed = *element.parse("pstate", speed)?.unwrap_or(&speeds[0]);
    let cores = element.parse("core", |text| whole(text).filter(|&cores| cores > 0).ok_or("a number of cores"))?;
    let host = HostInfo::new("").with_speed(speed).with_cores(cores.unwrap_or(1));
    let add = |host: HostInfo, prop: &Element| {
        prop.allow("id value")?;
        Ok(host.with_property(prop.need("id")?, prop.get("value").unwrap_or("")))
    };
    element.children_named("prop").try_fold(host, add)
}

/// `keys` are the attributes for the bandwidth and the latency.
fn link_spec(element: &Element, [bandwidth, latency]: [&str; 2], sharing: Sharing) -> Result<LinkSpec> {
    let latency = element.parse(latency, units::time)?.unwrap_or(0.0);
    Ok(LinkSpec::from_seconds(latency).bandwidth(element.parse_needed(bandwidth, units::bandwidth)?).sharing(sharing))
}

fn sharing(element: &Element, key: &str) -> Result<Option<Sharing>> {
    if element.get(key).is_some_and(|policy| policy.eq_ignore_ascii_case("WIFI")) {
        return Err(element.unsupported("the sharing policy `WIFI`"));
    }
    element.parse(key, |policy| match &*policy.to_ascii_uppercase() {
        "SHARED" => Ok(Sharing::Shared),
        "SPLITDUPLEX" | "FULLDUPLEX" => Ok(Sharing::Duplex),
        "FATPIPE" => Ok(Sharing::FatPipe),
        _ => Err("SHARED, SPLITDUPLEX or FATPIPE"),
    })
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
        "vivaldi" | "wifi" | "rulebased" | "clustertorus" | "clusterfattree" | "clusterdragonfly" => {
            return Err(element.unsupported(format_args!("the routing `{name}`")));
        }
        _ => {
            let known = "Full, Floyd, Dijkstra, DijkstraCache, Cluster or None";
            return Err(element.error(format_args!("`routing` is {name:?}, but must be {known}")));
        }
    })
}

impl<'a> Platform<'a> {
    fn zone(&mut self, zone: ZoneId) -> &mut Zone<'a> {
        &mut self.zones[zone as usize]
    }

    fn open_zone(&mut self, element: &'a Element, parent: Option<ZoneId>, kind: Kind) -> Result<ZoneId> {
        let zone = self.builder.atlas.add_zone(parent);
        self.zones.push(Zone { element, kind, nodes: Vec::new(), backbone: None });
        if let Some(parent) = parent {
            let id = element.need("id")?;
            if self.zone(parent).kind == Kind::Cluster {
                return Err(element.unsupported("a zone inside a zone with `Cluster` routing"));
            } else if self.zone_ids.insert(id, zone).is_some() {
                return Err(element.error(format_args!("there are two zones or clusters named {id:?}")));
            }
        }
        Ok(zone)
    }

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
                check_attributes(element, "id speed core pstate coordinates")?;
                self.add_host(zone, element, host_template(element)?.with_name(element.need("id")?), Member::default())
            }
            "router" => {
                element.allow("id coordinates").and_then(|()| element.allow_children("prop"))?;
                self.add_router(zone, element, element.need("id")?)
            }
            "link" | "backbone" => self.declare_link(zone, element),
            "cluster" => self.declare_cluster(zone, element),
            "cabinet" => self.declare_cabinet(zone, element),
            "config" => {
                element.allow_children("prop")?;
                self.settings.extend(&element.children);
                Ok(())
            }
            name if ROUTES.contains(&name) || IRRELEVANT.contains(&name) => Ok(()),
            name if UNSUPPORTED.contains(&name) => Err(element.unsupported(format_args!("`{name}`"))),
            name => {
                let hint = suggestion(name, DECLARATIONS.into_iter().chain(ROUTES));
                Err(element.error(format_args!("a platform has no `{name}` here{hint}")))
            }
        }
    }

    fn add_host(&mut self, zone: ZoneId, element: &Element, host: HostInfo, member: Member) -> Result<()> {
        let node = element.blame(self.builder.add_host(zone, host))?;
        self.zone(zone).nodes.push((node, member));
        Ok(())
    }

    fn add_router(&mut self, zone: ZoneId, element: &Element, name: &str) -> Result<()> {
        let node = element.blame(self.builder.add_router(zone, name))?;
        self.zone(zone).nodes.push((node, Member { is_router: true, ..Member::default() }));
        Ok(())
    }

    fn declare_link(&mut self, zone: ZoneId, element: &Element) -> Result<()> {
        check_attributes(element, "id bandwidth latency sharing_policy")?;
        element.allow_children("prop")?;
        let sharing = sharing(element, "sharing_policy")?.unwrap_or(Sharing::Shared);
        let spec = link_spec(element, ["bandwidth", "latency"], sharing)?;
        let [link, _] = element.blame(self.builder.add_link(element.need("id")?, spec))?;
        let zone = self.zone(zone);
        if *element.name == *"backbone" && (zone.kind != Kind::Cluster || zone.backbone.replace(link).is_some()) {
            return Err(element.error("only a zone with `Cluster` routing has a `backbone`, and only one"));
        }
        Ok(())
    }
}
