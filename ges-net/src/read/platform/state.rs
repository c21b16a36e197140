//! A platform while it is being read.

use ges_core::fabric::Reading;
use ges_core::{HostInfo, Result};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::read::element::Element;
use crate::routing::{LinkId, Member, NodeId, Ways, ZoneId};
use crate::topology::builder::Builder;
use crate::{LinkSpec, Routing};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    None,
    Full,
    Shortest(Routing),
    Cluster,
    /// A cluster in the shape of a torus, a fat tree or a dragonfly.
    Cabled,
    Vivaldi,
}

/// A zone between the two passes.
pub(super) struct Zone<'a> {
    pub element: &'a Element,
    pub kind: Kind,
    /// The hosts and routers that lie directly in the zone.
    pub nodes: Vec<(NodeId, Member)>,
    pub backbone: Option<LinkId>,
}

pub(super) struct Platform<'a> {
    pub builder: Builder,
    /// The zones, indexed by their `ZoneId`.
    pub zones: Vec<Zone<'a>>,
    pub zone_ids: FxHashMap<&'a str, ZoneId>,
    /// The nodes at which a route leaves or enters a zone.
    pub gateways: FxHashSet<NodeId>,
    /// The `prop`s of all `config`s.
    pub settings: Vec<&'a Element>,
    /// The cables of all [`Kind::Cabled`] zones, each with its ends.
    pub cables: Vec<([NodeId; 2], Ways)>,
    /// How often the power or the disks of a host or a cluster could not be used.
    pub unusable_equipment: usize,
    pub routing: Option<Routing>,
    pub reading: Reading,
}

impl<'a> Platform<'a> {
    pub fn new(routing: Option<Routing>, reading: Reading) -> Self {
        Self {
            builder: Builder::new(),
            zones: Vec::new(),
            zone_ids: FxHashMap::default(),
            gateways: FxHashSet::default(),
            settings: Vec::new(),
            cables: Vec::new(),
            unusable_equipment: 0,
            routing,
            reading,
        }
    }

    pub fn zone(&mut self, zone: ZoneId) -> &mut Zone<'a> {
        &mut self.zones[zone as usize]
    }

    pub fn open_zone(&mut self, element: &'a Element, parent: Option<ZoneId>, kind: Kind) -> Result<ZoneId> {
        let zone = self.builder.zone_tree.add_zone(parent);
        self.zones.push(Zone { element, kind, nodes: Vec::new(), backbone: None });
        if let Some(parent) = parent {
            let id = element.need("id")?;
            if self.zone(parent).kind == Kind::Cluster {
                return Err(element.unsupported("a zone inside a zone with `Cluster` routing"));
            }
            if self.zone(parent).kind == Kind::Vivaldi {
                return Err(element.unsupported("a zone or a cluster inside a zone with `Vivaldi` routing"));
            }
            let earlier = self.zone_ids.insert(id, zone);
            if earlier.is_some() {
                return Err(element.error(format_args!("there are two zones or clusters named {id:?}")));
            }
        }
        Ok(zone)
    }

    pub fn add_host(&mut self, zone: ZoneId, element: &Element, host: HostInfo, member: Member) -> Result<()> {
        let node = element.blame(self.builder.add_host(zone, host))?;
        self.zone(zone).nodes.push((node, member));
        Ok(())
    }

    pub fn add_optional(
        &mut self,
        element: &Element,
        name: [&str; 2],
        spec: Option<LinkSpec>,
    ) -> Result<Option<LinkId>> {
        spec.map(|spec| Ok(element.blame(self.builder.add_link(&name.concat(), spec))?[0])).transpose()
    }

    pub fn add_router(&mut self, zone: ZoneId, element: &Element, name: &str) -> Result<()> {
        let node = element.blame(self.builder.add_router(zone, name))?;
        self.zone(zone).nodes.push((node, Member { is_router: true, ..Member::default() }));
        Ok(())
    }
}
