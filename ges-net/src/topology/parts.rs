//! A finished topology, and the routes in it.

use std::fmt;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use ges_core::fabric::{FirstReading, Layout, LinkInfo, Map};
use ges_core::{Error, Host, Hosts, Result, suggestion};
use rustc_hash::FxHashMap;

use crate::FlowModel;
use crate::routing::{LOOPBACK, LinkId, NodeId, ZoneTree};

const LOSS: &str = "the topology has packet loss, which is taken as the chance of losing a whole call or reply, whatever \
    its size; nothing is sent again";
const OTHER_MODEL: &str = "the platform's `network/` settings describe another network model than this run's, and are \
    not used; to use them, leave out `--network`, or give `Topology::flow_model` to `Flows::new`";

/// Reads the file of a topology again, by the rules of the first release.
pub(crate) type Rereader = Box<dyn Fn() -> Option<FirstReading<Topology>> + Send + Sync + RefUnwindSafe + UnwindSafe>;

/// The links that limit all that a host sends, and all that it receives.
pub(crate) type Access = [Option<LinkId>; 2];

/// Hosts, links and routes. [`Routed`](crate::Routed) and [`Flows`](crate::Flows) make a network of it.
///
/// It comes from a file, from a [`Graph`](crate::Graph), or in a regular shape. A clone shares its data with the
/// original.
#[derive(Clone)]
pub struct Topology(pub(super) Arc<Parts>);

pub(super) struct Parts {
    pub hosts: Hosts,
    /// The node of each host.
    pub nodes: Vec<NodeId>,
    pub links: Vec<LinkInfo>,
    /// The links by name. A duplex link is listed once, with both its halves.
    pub link_names: FxHashMap<Box<str>, Range<LinkId>>,
    pub zone_tree: ZoneTree,
    pub layout: Layout,
    /// The access links of each host. The hosts beyond the end of this list have none.
    pub access: Vec<Access>,
    pub has_loss: bool,
    pub fingerprint: u64,
    pub flow_model: Option<FlowModel>,
    /// Only a topology from a file has a rereader.
    pub rereader: Option<Rereader>,
}

impl Topology {
    /// The hosts of the topology.
    #[must_use]
    pub fn hosts(&self) -> &Hosts {
        &self.0.hosts
    }

    /// The links of the topology, with each half of a duplex link on its own. The implicit loopback is not among them.
    #[must_use]
    pub fn links(&self) -> &[LinkInfo] {
        &self.0.links[1..]
    }

    /// The route from one host to another, if there is one.
    ///
    /// # Panics
    ///
    /// If the topology has no such host.
    #[must_use]
    pub fn route(&self, from: Host, to: Host) -> Option<Route<'_>> {
        Some(Route { all: &self.0.links, links: self.link_ids(from, to)? })
    }

    /// The flow model that the `network/` settings of its SimGrid platform describe, if it has any.
    #[must_use]
    pub fn flow_model(&self) -> Option<FlowModel> {
        self.0.flow_model
    }

    #[doc(hidden)]
    #[must_use]
    pub fn first_reading(&self) -> Option<FirstReading<Self>> {
        self.0.rereader.as_ref()?()
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.0.layout
    }

    /// The warnings for a network on this topology that has the flow model `model`, or no flow model.
    pub(crate) fn warnings_under(&self, model: Option<FlowModel>) -> Vec<String> {
        let mut warnings = self.hosts().warnings().to_vec();
        if self.0.has_loss && self.hosts().reading().is_some() {
            warnings.push(LOSS.to_owned());
        }
        if self.0.flow_model.is_some() && self.0.flow_model != model {
            warnings.push(OTHER_MODEL.to_owned());
        }
        warnings
    }
}

impl Map for Topology {
    fn all_links(&self) -> &[LinkInfo] {
        &self.0.links
    }

    fn find_link(&self, name: &str) -> Result<Range<LinkId>> {
        find_link(&self.0.link_names, &self.0.links, name)
    }

    fn link_ids(&self, from: Host, to: Host) -> Option<Vec<LinkId>> {
        let mut links = Vec::with_capacity(16);
        self.0.zone_tree.route(self.0.nodes[from.index()], self.0.nodes[to.index()], &mut links)?;
        // A message that takes the loopback does not leave its host, so it needs no access link.
        if !self.0.access.is_empty() && links != [LOOPBACK] {
            let access = |host: Host| self.0.access.get(host.index()).copied().unwrap_or_default();
            links.splice(..0, access(from)[0]);
            links.extend(access(to)[1]);
        }
        Some(links)
    }

    fn has_loss(&self) -> bool {
        self.0.has_loss
    }

    fn fingerprint(&self) -> u64 {
        self.0.fingerprint
    }
}

/// Finds a link by its name, which may be the name of one half of a duplex link.
pub(super) fn find_link(
    names: &FxHashMap<Box<str>, Range<LinkId>>,
    links: &[LinkInfo],
    name: &str,
) -> Result<Range<LinkId>> {
    let half = |(at, suffix): (LinkId, &str)| {
        let whole = names.get(name.strip_suffix(suffix)?).filter(|whole| whole.len() == 2)?;
        Some(whole.start + at..whole.start + at + 1)
    };
    names.get(name).cloned().or_else(|| (0..).zip(HALVES).find_map(half)).ok_or_else(|| {
        let wholes = names.iter().map(|(name, ids)| (ids.start, &**name));
        let mut known: Vec<_> = wholes.chain((0..).zip(links.iter().map(|link| &*link.name))).collect();
        known.sort_unstable();
        // A link `a-b` is easily asked for as `b-a`.
        let mut turned = name.match_indices('-').map(|(at, _)| [&name[at + 1..], &name[..at]].join("-"));
        let likely = turned.find(|turned| names.contains_key(turned.as_str()));
        let hint = suggestion(
            likely.as_deref().unwrap_or(name),
            known.iter().filter(|(id, _)| *id > 0).map(|(_, name)| *name),
        );
        Error::input(format_args!("there is no link {name:?}{hint}"))
    })
}

/// What the names of the two halves of a duplex link end in.
pub(super) const HALVES: [&str; 2] = ["_UP", "_DOWN"];

impl fmt::Debug for Topology {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Topology({} hosts, {} links)", self.hosts().len(), self.links().len())
    }
}

/// The links from one host to another.
#[derive(Clone)]
pub struct Route<'a> {
    all: &'a [LinkInfo],
    links: Vec<LinkId>,
}

impl<'a> Route<'a> {
    /// The links, from the source to the target.
    pub fn links(&self) -> impl ExactSizeIterator<Item = &'a LinkInfo> {
        self.links.iter().map(|&link| &self.all[link as usize])
    }

    /// The sum of the links' latencies, in seconds.
    #[must_use]
    pub fn latency(&self) -> f64 {
        self.links().fold(0.0, |sum, link| sum + link.latency)
    }

    /// The least of the links' bandwidths, in bytes per second. It is infinite if none is known.
    #[must_use]
    pub fn bandwidth(&self) -> f64 {
        self.links().map(|link| link.bandwidth).fold(f64::INFINITY, f64::min)
    }

    /// The chance that any of the links loses a call or a reply.
    #[must_use]
    pub fn loss(&self) -> f64 {
        self.links().fold(0.0, |sum, link| sum + (1.0 - sum) * link.loss)
    }
}

impl fmt::Debug for Route<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.links().map(|link| &link.name)).finish()
    }
}
