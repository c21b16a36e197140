//! What the faults of a search may hit, as the first run has shown it.

use std::collections::BTreeSet;

use ges_core::engine::Observation;
use ges_core::faults::{Group, Members};
use ges_core::{EntityId, Error, FaultKind, Host, Result, suggestion};

use crate::config::Config;

/// The hosts and the links that may fail are those of about this many entities.
const MOST_SAMPLED: u64 = 64;
/// A run that takes less simulated time than this many nanoseconds counts as taking that long.
const SHORTEST_RUN: u64 = 1_000_000;

pub(super) struct Scope {
    pub kinds: Vec<FaultKind>,
    pub targets: Group,
    /// Whether the targets are all entities.
    pub is_everyone: bool,
    /// The targets that may crash.
    pub restartable: Group,
    pub hosts: Vec<String>,
    pub links: Vec<String>,
    /// The nanoseconds that the first run has lasted.
    pub span: u64,
    /// The nanoseconds by which all faults have ended.
    pub quiet_from: u64,
    /// The least delay of a message, in nanoseconds.
    pub lookahead: u64,
}

/// The number of entities in a group.
pub(super) fn size(group: &[Members]) -> u64 {
    group.iter().map(|members| members.last - members.first + 1).sum()
}

/// One entity of a group, by its position there.
pub(super) fn member(group: &[Members], mut position: u64) -> Members {
    for members in group {
        let number: u64 = members.first + position;
        if number <= members.last {
            return Members { ty: members.ty.clone(), first: number, last: number };
        }
        position = number - members.last - 1;
    }
    unreachable!("the position is below the size")
}

/// An entity as a member of a group, if it is one.
pub(super) fn find(group: &[Members], entity: EntityId) -> Option<Members> {
    let members: &Members = group.iter().find(|members| members.contains(entity))?;
    Some(Members { ty: members.ty.clone(), first: entity.as_u64(), last: entity.as_u64() })
}

impl Scope {
    /// `kinds` and `types` are those that the user has named.
    pub fn new(config: &Config, first: &Observation, kinds: Option<&[FaultKind]>, types: &[String]) -> Result<Self> {
        let known: BTreeSet<&str> = first.entities.iter().map(|(members, _)| members.ty.as_str()).collect();
        if let Some(unknown) = types.iter().find(|ty| !known.contains(ty.as_str())) {
            let advice: String = suggestion(unknown, known.iter().copied());
            return Err(Error::input(format_args!("set-up has made no entity of the type {unknown:?}{advice}")));
        }
        let chosen = || first.entities.iter().filter(|(members, _)| types.is_empty() || types.contains(&members.ty));
        let targets: Group = chosen().map(|(members, _)| members.clone()).collect();
        let marked: Group = chosen().filter(|(_, has_mark)| *has_mark).map(|(members, _)| members.clone()).collect();
        // An entity with no mark comes back without its processes, so it crashes only if the user has asked for that.
        let asks_for_crashes: bool =
            kinds.is_some_and(|kinds| kinds.contains(&FaultKind::Crash) || kinds.contains(&FaultKind::Host));
        let restartable: Group =
            if !types.is_empty() || marked.is_empty() && asks_for_crashes { targets.clone() } else { marked };

        let span: u64 = first.last_event.as_nanos().max(SHORTEST_RUN);
        let is_cut_off: bool = config.experiment.until.is_some_and(|until| span > until.as_nanos() / 4 * 3);
        let mut scope = Self {
            kinds: Vec::new(),
            is_everyone: types.is_empty(),
            hosts: host_names(config, &hosts_of(&restartable, first)),
            links: link_names(config, &hosts_of(&targets, first)),
            targets,
            restartable,
            span,
            quiet_from: if is_cut_off { span / 4 * 3 } else { span.saturating_mul(2) },
            lookahead: config.network_lookahead().delay().as_nanos().try_into().unwrap_or(u64::MAX),
        };
        // A transport that keeps the order also removes duplicates.
        let by_default = |kind: &&FaultKind| {
            scope.obstacle(**kind).is_none() && !(**kind == FaultKind::Duplication && config.experiment.is_ordered)
        };
        scope.kinds = kinds.map_or_else(|| FaultKind::ALL.iter().filter(by_default).copied().collect(), <[_]>::to_vec);
        scope.kinds.sort_unstable();
        scope.kinds.dedup();
        match scope.kinds.iter().find_map(|&kind| Some((kind, scope.obstacle(kind)?))) {
            Some((kind, cause)) => Err(Error::input(format_args!("no fault of the kind `{kind}` can happen: {cause}"))),
            None => Ok(scope),
        }
    }

    fn obstacle(&self, kind: FaultKind) -> Option<&'static str> {
        match kind {
            _ if self.targets.is_empty() => Some("set-up has made no entities"),
            FaultKind::Crash if self.restartable.is_empty() => Some("no entity is marked `on_restart`"),
            FaultKind::Host if self.hosts.is_empty() => Some("the network has no hosts"),
            FaultKind::Link if self.links.is_empty() => Some("no link lies between the hosts of the targets"),
            _ => None,
        }
    }
}

/// The hosts of some entities from all over a group.
fn hosts_of(group: &Group, first: &Observation) -> BTreeSet<Host> {
    let positions = (0..size(group)).step_by(size(group).div_ceil(MOST_SAMPLED).max(1) as usize);
    positions.filter_map(|position| first.hosts.get(member(group, position).first as usize).copied()).collect()
}

fn host_names(config: &Config, hosts: &BTreeSet<Host>) -> Vec<String> {
    let all = config.experiment.network.as_ref().and_then(|network| network.hosts());
    all.map_or_else(Vec::new, |all| hosts.iter().map(|&host| all[host].name().to_owned()).collect())
}

/// The names of the links on the routes between these hosts.
fn link_names(config: &Config, hosts: &BTreeSet<Host>) -> Vec<String> {
    let Some(fabric) = config.experiment.network.as_ref().and_then(|network| network.fabric()) else {
        return Vec::new();
    };
    let pairs = hosts.iter().flat_map(|&from| hosts.iter().map(move |&to| (from, to))).filter(|(from, to)| from != to);
    let links: BTreeSet<u32> = pairs.filter_map(|(from, to)| fabric.map().link_ids(from, to)).flatten().collect();
    links.into_iter().map(|link| fabric.map().all_links()[link as usize].name.to_string()).collect()
}
