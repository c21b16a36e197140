//! Tells, from the blocked calls of all cores, whether a run is deadlocked, has lost a reply, or is merely idle.
//!
//! The analysis builds a wait-for graph. A task that needs a reply waits for the task that serves its call. A task or
//! call that needs an entity waits for every task that holds that entity. Waits that have a timeout or can be
//! interrupted are left out, so every cycle is a deadlock.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use serde::{Deserialize, Serialize};

use crate::error::Site;
use crate::id::Ticket;
use crate::losses::Losses;
use crate::sort;
use crate::{EntityId, Error, ErrorKind};

/// What a suspended task expects the answer to one of its tokens from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Source {
    /// A synchronous call to this entity, of the method in this row of the registry.
    Call(EntityId, u16),
    /// A `Resumer`, or a `Queue`.
    Signal,
    /// The end of a process.
    Join,
    /// A `Semaphore`.
    Permit,
    /// A computation, or an operation on a disk.
    Host,
}

/// Why a task or a call is blocked.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Cause {
    /// The task resumes when this many of the listed tokens have been answered.
    Answers(usize, Vec<(u64, Source)>),
    /// The task or call waits until its entity is free.
    Entity,
    /// The task waits for a condition or an interrupt.
    Other,
    /// The wait ends at a known time at the latest.
    Alarm,
}

/// A suspended task, or a call that has not got its entity yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Blocked {
    /// The entity, the method, and the time at which the wait began.
    pub(crate) site: Site,
    /// The call that the task serves, followed by the joins that its end will answer.
    pub(crate) answers: Vec<Ticket>,
    /// Whether the task keeps its entity while it waits.
    pub(crate) holds: bool,
    pub(crate) cause: Cause,
}

impl Blocked {
    fn waits_for_permit(&self) -> bool {
        let Cause::Answers(_, tokens) = &self.cause else { return false };
        tokens.iter().any(|(_, source)| *source == Source::Permit)
    }
}

/// A synchronous call that no task serves, and that is not in flight.
#[derive(Clone, Copy)]
struct LostCall {
    token: u64,
    target: EntityId,
    /// The row of its method in the registry.
    row: u16,
}

/// One core's part of the wait-for graph.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Waits {
    pub(crate) blocked: Vec<Blocked>,
    /// The calls that are in flight, or whose replies are in flight. They are gathered only at the end of a run.
    pub(crate) in_flight: Vec<Ticket>,
    /// The calls that were lost to faults. They are gathered only at the end of a run.
    pub(crate) losses: Losses,
}

/// The waits of all cores, in an order that placement cannot change.
#[derive(Debug)]
pub struct WaitGraph {
    blocked: Vec<Blocked>,
    in_flight: BTreeSet<Ticket>,
    /// For each call or join, the position in `blocked` of the task that will answer it.
    servers: BTreeMap<Ticket, usize>,
    losses: Losses,
}

impl WaitGraph {
    /// Merges the waits of all cores.
    #[must_use]
    pub fn new(cores: Vec<Waits>) -> Self {
        let in_flight = cores.iter().flat_map(|core| &core.in_flight).copied().collect();
        let mut losses = Losses::default();
        for core in &cores {
            losses.merge(&core.losses);
        }
        let mut blocked: Vec<_> = cores.into_iter().flat_map(|core| core.blocked).collect();
        sort::sort_by_key(&mut blocked, |node| (node.site.entity, node.answers[0]));
        let servers = (0..).zip(&blocked).flat_map(|(at, node)| node.answers.iter().map(move |&t| (t, at))).collect();
        Self { blocked, in_flight, servers, losses }
    }

    /// Returns the error for the first cycle of waits, if there is a cycle.
    #[must_use]
    pub fn deadlock(&self) -> Option<Error> {
        // Each held entity gets a node of its own after those of the blocked tasks, which keeps the number of edges
        // linear.
        let mut edges = vec![Vec::new(); self.blocked.len()];
        let mut held = BTreeMap::new();
        for (at, node) in self.blocked.iter().enumerate().filter(|(_, node)| node.holds) {
            let entity = *held.entry(node.site.entity).or_insert_with(|| {
                edges.push(Vec::new());
                edges.len() - 1
            });
            edges[entity].push(at);
        }
        for (at, node) in self.blocked.iter().enumerate() {
            match &node.cause {
                Cause::Answers(needed, tokens) if *needed == tokens.len() => {
                    edges[at]
                        .extend(tokens.iter().filter_map(|(token, _)| self.servers.get(&(node.site.entity, *token))));
                }
                Cause::Entity => edges[at].extend(held.get(&node.site.entity)),
                _ => {}
            }
        }
        let cycle: Vec<_> = find_cycle(&edges)?.into_iter().filter_map(|at| self.blocked.get(at)).collect();
        Some(describe(&cycle))
    }

    /// Returns the error for the earliest task that waits, with no timeout, for replies that can no longer come.
    #[must_use]
    pub fn unanswerable(&self) -> Option<Error> {
        let stuck = self.blocked.iter().filter_map(|node| Some((node.site, self.fatal_loss(node)?)));
        let (site, LostCall { token, target, row }) = stuck.min_by_key(|(site, _)| site.time)?;
        let method = crate::types::registry::rows()[usize::from(row)].method;
        let fault = self.losses.explain((site.entity, token), method.id);
        let cause = format_args!("its call of {}{target}.{} can never be answered: {fault}", method.owner, method.name);
        let remedy = "wait with a timeout: `self.wait(peer.deferred().method(..).timeout(d))`";
        Some(Error::new(ErrorKind::Undeliverable, cause).at(site).with_remedy(remedy))
    }

    /// The first lost call of a task, if too few of its other tokens are left to end its wait.
    fn fatal_loss(&self, node: &Blocked) -> Option<LostCall> {
        let Cause::Answers(needed, tokens) = &node.cause else { return None };
        let mut lost: Vec<LostCall> = Vec::new();
        for &(token, source) in tokens {
            let ticket: Ticket = (node.site.entity, token);
            if let Source::Call(target, row) = source
                && !self.servers.contains_key(&ticket)
                && !self.in_flight.contains(&ticket)
            {
                lost.push(LostCall { token, target, row });
            }
        }
        if tokens.len() - lost.len() >= *needed {
            return None;
        }
        lost.first().copied()
    }

    /// Returns the error for the earliest task that waits for a semaphore, or else for the earliest call that waits for
    /// its entity. The result is meaningful only when no event is left.
    #[must_use]
    pub fn starved(&self) -> Option<Error> {
        if let Some(node) = self.blocked.iter().filter(|node| node.waits_for_permit()).min_by_key(|node| node.site.time)
        {
            let error = Error::new(
                ErrorKind::Deadlock,
                "it waits for a semaphore, or a server of a resource, and no event is left to release one",
            );
            return Some(
                error
                    .at(node.site)
                    .with_remedy("take semaphores and servers in one order everywhere, or wait with a timeout"),
            );
        }
        let node = self.blocked.iter().filter(|node| node.cause == Cause::Entity).min_by_key(|node| node.site.time)?;
        let holder = self.blocked.iter().find(|other| other.holds && other.site.entity == node.site.entity)?;
        let cause = format_args!("it waits for its entity, which {} keeps, and no event is left", holder.site.place());
        Some(Error::new(ErrorKind::Deadlock, cause).at(node.site).with_remedy(RELEASE_REMEDY))
    }

    /// Counts the blocked tasks and calls of each method, which is named as `Entity.method`.
    #[must_use]
    pub fn by_method(&self) -> Vec<(String, u64)> {
        let mut counts = BTreeMap::<_, u64>::new();
        for node in &self.blocked {
            *counts.entry((node.site.entity_type, node.site.method)).or_default() += 1;
        }
        counts.into_iter().map(|((ty, method), count)| (format!("{ty}.{}", method.unwrap_or("")), count)).collect()
    }
}

const RELEASE_REMEDY: &str =
    "a plain synchronous call keeps the caller's entity; let go of it with `self.wait(peer.deferred().method(..))`";

/// The state of a node in the depth-first search.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Visit {
    New,
    OnPath,
    Done,
}

/// Returns the nodes of a cycle in order. The search keeps its own stack, since a chain of waits may be very long.
fn find_cycle(edges: &[Vec<usize>]) -> Option<Vec<usize>> {
    let mut visits = vec![Visit::New; edges.len()];
    for start in 0..edges.len() {
        let mut path = vec![(start, edges[start].iter())];
        while let Some((node, rest)) = path.last_mut() {
            if visits[*node] == Visit::New {
                visits[*node] = Visit::OnPath;
            }
            match rest.next().map(|&next| (next, visits[next])) {
                Some((next, Visit::New)) => path.push((next, edges[next].iter())),
                Some((next, Visit::OnPath)) => {
                    return Some(path.iter().map(|(node, _)| *node).skip_while(|&node| node != next).collect());
                }
                Some((_, Visit::Done)) => {}
                None => {
                    visits[*node] = Visit::Done;
                    path.pop();
                }
            }
        }
    }
    None
}

/// The error that lists the waits of a cycle.
fn describe(cycle: &[&Blocked]) -> Error {
    const SHOWN: usize = 24;
    let mut chain = "these calls wait for each other".to_owned();
    for (node, next) in cycle.iter().zip(cycle.iter().cycle().skip(1)).take(SHOWN) {
        let this = node.site.place();
        let next = next.site.place();
        let _ = match &node.cause {
            Cause::Entity => write!(chain, "\n    {this} waits for its entity, which {next} keeps"),
            Cause::Answers(_, tokens) if tokens[0].1 == Source::Join => {
                write!(chain, "\n    {this} waits for the end of {next}")
            }
            _ => write!(chain, "\n    {this} waits for the reply of {next}"),
        };
    }
    if cycle.len() > SHOWN {
        let _ = write!(chain, "\n    and {} more", cycle.len() - SHOWN);
    }
    let closed = cycle.iter().map(|node| node.site.time).max().expect("a cycle has nodes");
    let holder = cycle.iter().find(|node| node.holds);
    let error = Error::new(ErrorKind::Deadlock, chain).at(Site { time: closed, ..holder.unwrap_or(&cycle[0]).site });
    error.with_remedy(if holder.is_some() {
        RELEASE_REMEDY
    } else {
        "give one of these waits a timeout, or leave it out"
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Time;

    fn id(number: u64) -> EntityId {
        EntityId::from_u64(number)
    }

    /// A task of `entity` that serves the call `(caller, token)`, and has waited since the time `token`.
    fn task(entity: u64, (caller, token): (u64, u64), holds: bool, cause: Cause) -> Blocked {
        let time = Time::from_nanos(token);
        let site = Site { entity: id(entity), entity_type: "Node", method: Some("ask"), time };
        Blocked { site, answers: vec![(id(caller), token)], holds, cause }
    }

    fn replies(needed: usize, tokens: &[u64]) -> Cause {
        Cause::Answers(needed, tokens.iter().map(|&token| (token, Source::Call(id(9), 0))).collect())
    }

    fn on_one_core(blocked: Vec<Blocked>) -> WaitGraph {
        WaitGraph::new(vec![Waits { blocked, ..Waits::default() }])
    }

    /// Entity 1 waits as `first` says, with token 2 for its call of entity 2, which calls entity 1 back.
    fn call_back(holds: bool, first: Cause) -> Vec<Blocked> {
        vec![
            task(1, (0, 1), holds, first),
            task(2, (1, 2), true, replies(1, &[3])),
            task(1, (2, 3), false, Cause::Entity),
        ]
    }

    #[test]
    fn a_call_back_into_a_held_entity_is_one_deadlock_under_any_placement() {
        let tasks = call_back(true, replies(1, &[2]));
        let error = on_one_core(tasks.clone()).deadlock().unwrap();
        assert_eq!((error.kind(), error.entity()), (ErrorKind::Deadlock, Some(id(1))));
        assert_eq!(error.time(), Some(Time::from_nanos(3)));
        assert_eq!(error.remedy(), Some(RELEASE_REMEDY));
        assert_eq!(error.cause().lines().count(), 1 + 3);

        let cores = tasks.into_iter().rev().map(|task| Waits { blocked: vec![task], ..Waits::default() });
        assert_eq!(WaitGraph::new(cores.collect()).deadlock(), Some(error));
    }

    #[test]
    fn a_wait_that_lets_go_or_can_end_otherwise_closes_no_cycle() {
        assert_eq!(on_one_core(call_back(false, replies(1, &[2]))).deadlock(), None);
        assert_eq!(on_one_core(call_back(true, Cause::Alarm)).deadlock(), None);
        assert_eq!(on_one_core(call_back(true, replies(1, &[2, 7]))).deadlock(), None);
    }

    #[test]
    fn a_wait_is_unanswerable_once_too_few_of_its_calls_are_left() {
        // Call 5 is in flight, call 6 is being served, and call 7 is lost.
        let picture = |needed| {
            let blocked = vec![task(1, (0, 1), true, replies(needed, &[5, 6, 7])), task(9, (1, 6), true, Cause::Alarm)];
            WaitGraph::new(vec![Waits { blocked, in_flight: vec![(id(1), 5)], ..Waits::default() }])
        };
        assert_eq!(picture(2).unanswerable(), None);
        let error = picture(3).unanswerable().unwrap();
        assert_eq!((error.kind(), error.entity()), (ErrorKind::Undeliverable, Some(id(1))));
    }

    #[test]
    fn a_starved_semaphore_is_reported_before_a_starved_call() {
        let mut tasks = vec![task(1, (0, 1), true, Cause::Other)];
        assert_eq!(on_one_core(tasks.clone()).starved(), None);
        tasks.push(task(1, (0, 2), false, Cause::Entity));
        assert_eq!(on_one_core(tasks.clone()).starved().unwrap().time(), Some(Time::from_nanos(2)));
        tasks.push(task(2, (0, 3), false, Cause::Answers(1, vec![(4, Source::Permit)])));
        let picture = on_one_core(tasks);
        assert_eq!(picture.starved().unwrap().entity(), Some(id(2)));
        assert_eq!(picture.by_method(), [("Node.ask".to_owned(), 3)]);
    }

    #[test]
    fn a_cycle_leaves_out_the_path_to_it_and_a_diamond_is_none() {
        assert_eq!(find_cycle(&[vec![1], vec![2], vec![3], vec![1]]), Some(vec![1, 2, 3]));
        assert_eq!(find_cycle(&[vec![], vec![1]]), Some(vec![1]));
        assert_eq!(find_cycle(&[vec![1, 2], vec![3], vec![3], vec![]]), None);
    }
}
