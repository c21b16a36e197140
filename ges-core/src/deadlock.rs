//! Finds a cycle of waits among the blocked calls of all cores.
//!
//! A task that waits for a reply waits for whoever serves its call. Whoever waits for an entity waits for every task
//! that holds it. None of these waits can end in any other way, so any cycle is a deadlock.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::error::Site;
use crate::{EntityId, Error, ErrorKind};

/// A suspended task, or a synchronous call that has not got its entity yet.
#[derive(Clone, Copy, Debug)]
pub struct Blocked {
    /// Its entity and method, and since when it waits.
    pub(crate) site: Site,
    /// The sender and counter of the call.
    pub(crate) serves: (EntityId, u64),
    pub(crate) holds: bool,
    pub(crate) cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cause {
    /// The reply or wake-up with this token.
    Reply(u64),
    /// Its entity is taken.
    Entity,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mark {
    New,
    OnPath,
    Done,
}

/// The first cycle, in an order that placement cannot change.
#[must_use]
pub fn find(mut blocked: Vec<Blocked>) -> Option<Error> {
    blocked.sort_unstable_by_key(|node| (node.site.entity, node.cause, node.serves));
    let servers: BTreeMap<_, _> = blocked.iter().enumerate().map(|(at, node)| (node.serves, at)).collect();

    // Nodes past the blocked ones stand for held entities, which keeps the number of edges linear.
    let mut edges = vec![Vec::new(); blocked.len()];
    let mut held = BTreeMap::new();
    for (at, node) in blocked.iter().enumerate().filter(|(_, node)| node.holds) {
        let entity = *held.entry(node.site.entity).or_insert_with(|| {
            edges.push(Vec::new());
            edges.len() - 1
        });
        edges[entity].push(at);
    }
    for (at, node) in blocked.iter().enumerate() {
        edges[at].extend(match node.cause {
            Cause::Reply(token) => servers.get(&(node.site.entity, token)),
            Cause::Entity => held.get(&node.site.entity),
        });
    }
    let cycle = find_cycle(&edges)?;
    Some(describe(&cycle.into_iter().filter_map(|at| blocked.get(at)).collect::<Vec<_>>()))
}

fn find_cycle(edges: &[Vec<usize>]) -> Option<Vec<usize>> {
    let mut marks = vec![Mark::New; edges.len()];
    for start in 0..edges.len() {
        let mut path = vec![(start, edges[start].iter())];
        while let Some((node, rest)) = path.last_mut() {
            if marks[*node] == Mark::New {
                marks[*node] = Mark::OnPath;
            }
            match rest.next().map(|&next| (next, marks[next])) {
                Some((next, Mark::New)) => path.push((next, edges[next].iter())),
                Some((next, Mark::OnPath)) => {
                    return Some(path.iter().map(|(node, _)| *node).skip_while(|&node| node != next).collect());
                }
                Some((_, Mark::Done)) => {}
                None => {
                    marks[*node] = Mark::Done;
                    path.pop();
                }
            }
        }
    }
    None
}

fn describe(cycle: &[&Blocked]) -> Error {
    const SHOWN: usize = 24;
    let mut chain = "these calls wait for each other".to_owned();
    for (node, next) in cycle.iter().zip(cycle.iter().cycle().skip(1)).take(SHOWN) {
        let (this, next) = (node.site.place(), next.site.place());
        let _ = match node.cause {
            Cause::Reply(_) => write!(chain, "\n    {this} waits for the reply of {next}"),
            Cause::Entity => write!(chain, "\n    {this} waits for its entity, which {next} keeps"),
        };
    }
    if cycle.len() > SHOWN {
        let _ = write!(chain, "\n    and {} more", cycle.len() - SHOWN);
    }
    let closed = cycle.iter().map(|node| node.site.time).max().expect("a cycle has nodes");
    let holder = cycle.iter().find(|node| node.holds).unwrap_or(&cycle[0]);
    Error::new(ErrorKind::Deadlock, chain).at(Site { time: closed, ..holder.site }).with_remedy(
        "a plain synchronous call keeps the caller's entity; let go of it with `self.wait(peer.deferred().method(..))`",
    )
}
