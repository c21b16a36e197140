//! Tells, from the blocked calls of all cores, whether a run is deadlocked, has lost a reply, or is merely idle.
//!
//! A task that needs a reply waits for whoever serves its call. Whoever waits for an entity waits for every task that
//! holds it. Waits with a timeout, or that can be interrupted, are left out. So any cycle is a deadlock.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use serde::{Deserialize, Serialize};

use crate::error::Site;
use crate::id::Ticket;
use crate::losses::Losses;
use crate::{EntityId, Error, ErrorKind};

/// What can answer a token.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Source {
    /// This entity, running the method in this row.
    Call(EntityId, u16),
    /// A `Resumer`, or a `Queue`.
    Signal,
    /// The end of a process.
    Join,
    /// A `Semaphore`.
    Permit,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Cause {
    /// It needs this many of these tokens to be answered.
    Answers(usize, Vec<(u64, Source)>),
    /// Its entity is taken.
    Entity,
    /// A condition or an interrupt.
    Other,
    /// Its wait ends at a known time, at the latest.
    Alarm,
}

/// A suspended task, or a call that has not got its entity yet.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Blocked {
    /// Its entity and method, and since when it waits.
    pub(crate) site: Site,
    /// The call that it serves, and then the joins that its end will answer.
    pub(crate) answers: Vec<Ticket>,
    pub(crate) holds: bool,
    pub(crate) cause: Cause,
}

/// One core's part of the picture.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Waits {
    pub(crate) blocked: Vec<Blocked>,
    /// The calls that are on their way, or whose replies are. Gathered only at the end of a run.
    pub(crate) in_flight: Vec<Ticket>,
    /// The calls that faults have lost. Likewise gathered only at the end.
    pub(crate) losses: Losses,
}

/// The waits of all cores, in an order that placement cannot change.
#[derive(Debug)]
pub struct Picture {
    blocked: Vec<Blocked>,
    in_flight: BTreeSet<Ticket>,
    servers: BTreeMap<Ticket, usize>,
    losses: Losses,
}

impl Picture {
    /// Puts the parts together.
    #[must_use]
    pub fn new(cores: Vec<Waits>) -> Self {
        let in_flight = cores.iter().flat_map(|core| &core.in_flight).copied().collect();
        let mut losses = Losses::default();
        cores.iter().for_each(|core| losses.merge(&core.losses));
        let mut blocked: Vec<_> = cores.into_iter().flat_map(|core| core.blocked).collect();
        blocked.sort_unstable_by_key(|node| (node.site.entity, node.answers[0]));
        let servers = (0..).zip(&blocked).flat_map(|(at, node)| node.answers.iter().map(move |&t| (t, at))).collect();
        Self { blocked, in_flight, servers, losses }
    }

    /// The first cycle of waits.
    #[must_use]
    pub fn deadlock(&self) -> Option<Error> {
        // Nodes past the blocked ones stand for held entities, which keeps the number of edges linear.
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

    /// The first task that waits, with no timeout, for replies that nobody has any more.
    #[must_use]
    pub fn unanswerable(&self) -> Option<Error> {
        let stuck = self.blocked.iter().filter_map(|node| {
            let Cause::Answers(needed, tokens) = &node.cause else { return None };
            let lost = tokens.iter().filter_map(|&(token, source)| {
                let (Source::Call(target, row), ticket) = (source, (node.site.entity, token)) else { return None };
                (!self.servers.contains_key(&ticket) && !self.in_flight.contains(&ticket))
                    .then_some((token, target, row))
            });
            let lost: Vec<_> = lost.collect();
            (tokens.len() - lost.len() < *needed).then_some((node.site, *lost.first()?))
        });
        let (site, (token, target, row)) = stuck.min_by_key(|(site, _)| site.time)?;
        let method = crate::types::registry::rows()[usize::from(row)].method;
        let fault = self.losses.explain((site.entity, token), method.id);
        let cause = format_args!("its call of {}{target}.{} can never be answered: {fault}", method.owner, method.name);
        let remedy = "wait with a timeout: `self.wait(peer.deferred().method(..).timeout(d))`";
        Some(Error::new(ErrorKind::Undeliverable, cause).at(site).with_remedy(remedy))
    }

    /// With no event left: the first task that waits for a semaphore, or else the first call that waits for an entity.
    #[must_use]
    pub fn starved(&self) -> Option<Error> {
        let wants_permit = |node: &&Blocked| matches!(&node.cause, Cause::Answers(_, tokens) if tokens.iter().any(|(_, source)| *source == Source::Permit));
        if let Some(node) = self.blocked.iter().filter(wants_permit).min_by_key(|node| node.site.time) {
            let error =
                Error::new(ErrorKind::Deadlock, "it waits for a semaphore, and no event is left to release one");
            return Some(
                error.at(node.site).with_remedy("take semaphores in one order everywhere, or wait with a timeout"),
            );
        }
        let node = self.blocked.iter().filter(|node| node.cause == Cause::Entity).min_by_key(|node| node.site.time)?;
        let holder = self.blocked.iter().find(|other| other.holds && other.site.entity == node.site.entity)?;
        let cause = format_args!("it waits for its entity, which {} keeps, and no event is left", holder.site.place());
        Some(Error::new(ErrorKind::Deadlock, cause).at(node.site).with_remedy(LET_GO))
    }

    /// How many are suspended in each method, as `Entity.method`.
    #[must_use]
    pub fn by_method(&self) -> Vec<(String, u64)> {
        let mut counts = BTreeMap::<_, u64>::new();
        self.blocked.iter().for_each(|node| *counts.entry((node.site.entity_type, node.site.method)).or_default() += 1);
        counts.into_iter().map(|((ty, method), count)| (format!("{ty}.{}", method.unwrap_or("")), count)).collect()
    }
}

const LET_GO: &str =
    "a plain synchronous call keeps the caller's entity; let go of it with `self.wait(peer.deferred().method(..))`";

#[derive(Clone, Copy, PartialEq, Eq)]
enum TraceRecord {
    New,
    OnPath,
    Done,
}

fn find_cycle(edges: &[Vec<usize>]) -> Option<Vec<usize>> {
    let mut marks = vec![TraceRecord::New; edges.len()];
    for start in 0..edges.len() {
        let mut path = vec![(start, edges[start].iter())];
        while let Some((node, rest)) = path.last_mut() {
            if marks[*node] == TraceRecord::New {
                marks[*node] = TraceRecord::OnPath;
            }
            match rest.next().map(|&next| (next, marks[next])) {
                Some((next, TraceRecord::New)) => path.push((next, edges[next].iter())),
                Some((next, TraceRecord::OnPath)) => {
                    return Some(path.iter().map(|(node, _)| *node).skip_while(|&node| node != next).collect());
                }
                Some((_, TraceRecord::Done)) => {}
                None => {
                    marks[*node] = TraceRecord::Done;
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
    error.with_remedy(if holder.is_some() { LET_GO } else { "give one of these waits a timeout, or leave it out" })
}
