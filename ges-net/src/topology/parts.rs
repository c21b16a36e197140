//! A finished topology, and the routes in it.

use std::fmt;
use std::ops::Range;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use ges_core::fabric::{FirstReading, Layout, LinkInfo, LinkStates, Map};
use ges_core::{Error, Host, HostInfo, Hosts, Result, Time, suggestion};
use rustc_hash::FxHashMap;

use super::profiles::{Conditions, LinkProfile, Profiles};
use crate::FlowModel;
use crate::routing::{LOOPBACK, LinkId, NodeId, Walk, ZoneTree};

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
pub struct Topology {
    pub(super) parts: Arc<Parts>,
    pub(super) hosts: Arc<Hosts>,
    pub(super) profiles: Arc<Profiles>,
}

/// What never changes once a topology is built.
pub(super) struct Parts {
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
        &self.hosts
    }

    /// The links of the topology, with each half of a duplex link on its own. The implicit loopback is not among them.
    #[must_use]
    pub fn links(&self) -> &[LinkInfo] {
        &self.parts.links[1..]
    }

    /// The route from one host to another, if there is one.
    ///
    /// # Panics
    ///
    /// If the topology has no such host.
    #[must_use]
    pub fn route(&self, from: Host, to: Host) -> Option<Route<'_>> {
        let Walk { links, latency } = self.walk(from, to)?;
        Some(Route { all: &self.parts.links, links, beyond_links: latency })
    }

    /// Changes the description of each host, but for its name. This gives speeds, power, disks and profiles to the hosts of a shape.
    ///
    /// # Errors
    ///
    /// If the figures of a host cannot be used.
    pub fn map_hosts(mut self, mut change: impl FnMut(Host, HostInfo) -> HostInfo) -> Result<Self> {
        let hosts: &mut Hosts = Arc::make_mut(&mut self.hosts);
        (0..hosts.len()).map(Host::from_index).try_for_each(|host| hosts.change(host, |info| change(host, info)))?;
        Ok(self)
    }

    /// Gives a profile to the link with a name, or to both halves of a duplex one.
    ///
    /// # Errors
    ///
    /// If there is no such link, or a value is out of range. No latency may be below the link's own, on which the lookahead rests.
    pub fn with_link_profile(mut self, name: &str, profile: LinkProfile) -> Result<Self> {
        for link in self.find_link(name)? {
            let least: f64 = self.least_latency(link);
            if let LinkProfile::Latency(latencies) = &profile
                && let Some(value) = latencies.values().find(|value| *value < least)
            {
                let cause =
                    format_args!("a profile gives link {name:?} a latency of {value} s, below its own of {least} s");
                return Err(Error::input(cause).with_remedy("declare the link with its least latency"));
            }
            Arc::make_mut(&mut self.profiles).set(link, name, profile.clone())?;
        }
        Ok(self)
    }

    /// The flow model that the `network/` settings of its SimGrid platform describe, if it has any.
    #[must_use]
    pub fn flow_model(&self) -> Option<FlowModel> {
        self.parts.flow_model
    }

    #[doc(hidden)]
    #[must_use]
    pub fn first_reading(&self) -> Option<FirstReading<Self>> {
        self.parts.rereader.as_ref()?()
    }

    pub(crate) fn profiles(&self) -> &Profiles {
        &self.profiles
    }

    /// Whether a profile changes any link, or takes any host down.
    pub(crate) fn varies(&self) -> bool {
        !self.profiles.is_empty() || self.hosts.has_state_profiles()
    }

    /// The links at a time, or without one as they were declared.
    #[inline]
    pub(crate) fn conditions<'a>(&'a self, states: &'a LinkStates, time: Option<Time>) -> Conditions<'a> {
        Conditions { links: &self.parts.links, states, profiles: time.map(|time| (&*self.profiles, time)) }
    }

    pub(crate) fn least_latency(&self, link: LinkId) -> f64 {
        self.profiles.least_latency(link, self.parts.links[link as usize].latency)
    }

    pub(crate) fn walk(&self, from: Host, to: Host) -> Option<Walk> {
        let mut walk = Walk { links: Vec::with_capacity(16), latency: 0.0 };
        self.parts.zone_tree.route(self.parts.nodes[from.index()], self.parts.nodes[to.index()], &mut walk)?;
        // A message that takes the loopback does not leave its host, so it needs no access link.
        if !self.parts.access.is_empty() && walk.links != [LOOPBACK] {
            let access = |host: Host| self.parts.access.get(host.index()).copied().unwrap_or_default();
            walk.links.splice(..0, access(from)[0]);
            walk.links.extend(access(to)[1]);
        }
        Some(walk)
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.parts.layout
    }

    /// The warnings for a network on this topology that has the flow model `model`, or no flow model.
    pub(crate) fn warnings_under(&self, model: Option<FlowModel>) -> Vec<String> {
        let mut warnings = self.hosts().warnings().to_vec();
        if self.parts.has_loss && self.hosts().reading().is_some() {
            warnings.push(LOSS.to_owned());
        }
        if self.parts.flow_model.is_some() && self.parts.flow_model != model {
            warnings.push(OTHER_MODEL.to_owned());
        }
        warnings
    }
}

impl Map for Topology {
    fn all_links(&self) -> &[LinkInfo] {
        &self.parts.links
    }

    fn find_link(&self, name: &str) -> Result<Range<LinkId>> {
        find_link(&self.parts.link_names, &self.parts.links, name)
    }

    fn link_ids(&self, from: Host, to: Host) -> Option<Vec<LinkId>> {
        Some(self.walk(from, to)?.links)
    }

    fn has_loss(&self) -> bool {
        self.parts.has_loss
    }

    fn has_state_profiles(&self) -> bool {
        self.profiles.has_states()
    }

    fn fingerprint_of_profiles(&self) -> u64 {
        self.profiles.fingerprint()
    }

    fn link_at(&self, link: LinkId, time: Time) -> [f64; 2] {
        let states = LinkStates::default();
        let conditions: Conditions<'_> = self.conditions(&states, Some(time));
        [conditions.latency(link), conditions.bandwidth(link)]
    }

    fn fingerprint(&self) -> u64 {
        self.parts.fingerprint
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
    /// The seconds that a Vivaldi zone adds.
    beyond_links: f64,
}

impl<'a> Route<'a> {
    /// The links, from the source to the target.
    pub fn links(&self) -> impl ExactSizeIterator<Item = &'a LinkInfo> {
        self.links.iter().map(|&link| &self.all[link as usize])
    }

    /// The sum of the links' declared latencies and of the distances in Vivaldi zones, in seconds.
    #[must_use]
    pub fn latency(&self) -> f64 {
        self.links().fold(self.beyond_links, |sum, link| sum + link.latency)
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
