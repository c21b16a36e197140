//! One server of the cluster. A position in its log counts from 0.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use ges::prelude::*;
use ges::{agree, emit, sometimes};
use serde::{Deserialize, Serialize};

use crate::bug::Bug;
use crate::safety::Milestone;

const HEARTBEAT: Duration = millis(50);
/// A node that hears of no leader for between one and two times this long calls an election.
const ELECTION_TIMEOUT: Duration = millis(150);
/// The most entries in one request.
const BATCH: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub term: u64,
    pub command: u64,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
enum Role {
    #[default]
    Follower,
    Candidate,
    Leader,
}

/// What a leader knows of a follower's log.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Progress {
    /// The position of the next entry to send.
    next: usize,
    /// The number of entries that are known to match.
    matched: usize,
}

#[entity]
pub struct Node {
    bug: Bug,
    states_properties: bool,
    peers: Vec<NodeProxy>,
    term: u64,
    voted_for: Option<NodeProxy>,
    log: Vec<Entry>,
    #[entity(volatile)]
    role: Role,
    /// The number of entries that are committed.
    #[entity(volatile)]
    committed: usize,
    #[entity(volatile)]
    votes: BTreeSet<NodeProxy>,
    #[entity(volatile)]
    followers: BTreeMap<NodeProxy, Progress>,
    /// The timer of the next election, or on a leader that of the next heartbeat.
    #[entity(volatile)]
    timer: Option<Timer>,
}

/// Starting, and what all roles share.
#[entity]
impl Node {
    pub fn new(bug: Bug, states_properties: bool) -> Self {
        Self {
            bug,
            states_properties,
            peers: Vec::new(),
            term: 0,
            voted_for: None,
            log: Vec::new(),
            role: Role::Follower,
            committed: 0,
            votes: BTreeSet::new(),
            followers: BTreeMap::new(),
            timer: None,
        }
    }

    #[async_network_method]
    pub fn join(&mut self, peers: Vec<NodeProxy>) {
        self.peers = peers;
        self.set_timer();
    }

    #[async_network_method(on_restart)]
    fn recover(&mut self) {
        self.reach("a node restarts with a vote", self.voted_for.is_some());
        if self.bug == Bug::ForgetVote {
            self.voted_for = None;
        }
        self.set_timer();
    }

    fn reach(&self, name: &str, condition: bool) {
        if self.states_properties {
            sometimes(name, condition);
        }
    }

    fn set_timer(&mut self) {
        if let Some(timer) = self.timer {
            timer.cancel();
        }
        let timeout = || ELECTION_TIMEOUT.mul_f64(rng().random_range(1.0..2.0));
        self.timer = Some(self.proxy().timer(if self.role == Role::Leader { HEARTBEAT } else { timeout() }).time_out());
    }

    #[async_network_method]
    fn time_out(&mut self) {
        if self.role == Role::Leader { self.replicate_to_all() } else { self.call_election() }
    }

    /// Becomes a follower if another node is in a later term.
    fn observe(&mut self, term: u64) {
        if term <= self.term {
            return;
        }
        self.term = term;
        self.voted_for = None;
        self.votes.clear();
        self.followers.clear();
        if std::mem::take(&mut self.role) == Role::Leader {
            self.reach("a leader is deposed with entries that are not committed", self.committed < self.log.len());
            self.set_timer();
        }
    }

    fn is_majority(&self, count: usize) -> bool {
        2 * count > self.peers.len() + 1
    }

    /// The term of the last among the first `length` entries.
    fn term_at(&self, length: usize) -> u64 {
        length.checked_sub(1).map_or(0, |last| self.log[last].term)
    }

    fn commit(&mut self, length: usize) {
        for position in (self.committed..length).filter(|_| self.states_properties) {
            agree("the committed entry", position, self.log[position]);
        }
        self.committed = self.committed.max(length);
    }
}

/// Elections.
#[entity]
impl Node {
    fn call_election(&mut self) {
        self.reach("an election has no winner", self.role == Role::Candidate);
        self.term += 1;
        self.role = Role::Candidate;
        self.voted_for = Some(self.proxy());
        self.votes.clear();
        self.set_timer();
        for peer in &self.peers {
            peer.request_vote(self.term, self.proxy(), self.term_at(self.log.len()), self.log.len());
        }
        self.vote(self.term, self.proxy(), true);
    }

    #[async_network_method]
    fn request_vote(&mut self, term: u64, candidate: NodeProxy, last_term: u64, length: usize) {
        self.observe(term);
        let is_free: bool = self.voted_for.is_none_or(|chosen| chosen == candidate);
        let is_up_to_date: bool = (last_term, length) >= (self.term_at(self.log.len()), self.log.len());
        self.reach("two candidates ask for one vote", term == self.term && !is_free && self.role == Role::Follower);
        self.reach("a candidate's log is out of date", !is_up_to_date);
        let granted: bool = term == self.term && is_free && (is_up_to_date || self.bug == Bug::NoLogCheck);
        if granted {
            self.voted_for = Some(candidate);
            self.set_timer();
        }
        candidate.vote(self.term, self.proxy(), granted);
    }

    #[async_network_method]
    fn vote(&mut self, term: u64, voter: NodeProxy, granted: bool) {
        self.observe(term);
        if self.role != Role::Candidate || !granted {
            return;
        }
        self.reach("a vote comes too late", term < self.term);
        if term == self.term || self.bug == Bug::StaleVote {
            self.votes.insert(voter);
        }
        if self.is_majority(self.votes.len()) {
            self.lead();
        }
    }

    fn lead(&mut self) {
        self.role = Role::Leader;
        if self.states_properties {
            agree("the leader", self.term, self.proxy());
            emit(Milestone::Elected { term: self.term, log: self.log.clone() });
        }
        self.followers = self.peers.iter().map(|&peer| (peer, Progress { next: self.log.len(), matched: 0 })).collect();
        self.replicate_to_all();
    }
}

/// Log replication.
#[entity]
impl Node {
    /// Returns whether the command is committed. A node that is not the leader refuses it.
    #[sync_network_method]
    pub fn submit(&mut self, command: u64) -> bool {
        if self.role != Role::Leader {
            return false;
        }
        let (term, position) = (self.term, self.log.len());
        self.log.push(Entry { term, command });
        self.replicate_to_all();
        self.advance_commit();
        self.wait_until(|node| node.committed > position || node.term != term);
        self.term == term
    }

    fn replicate_to_all(&mut self) {
        self.peers.iter().for_each(|&peer| self.replicate(peer));
        self.set_timer();
    }

    fn replicate(&self, follower: NodeProxy) {
        let next: usize = self.followers[&follower].next;
        let entries: Vec<Entry> = self.log.iter().skip(next).take(BATCH).copied().collect();
        follower.append(self.term, self.proxy(), next, self.term_at(next), entries, self.committed);
    }

    /// The `entries` begin at `position`, after an entry of `prev_term`.
    #[async_network_method]
    fn append(
        &mut self,
        term: u64,
        leader: NodeProxy,
        position: usize,
        prev_term: u64,
        entries: Vec<Entry>,
        committed: usize,
    ) {
        self.observe(term);
        if term < self.term {
            return leader.appended(self.term, self.proxy(), false, 0);
        }
        self.role = Role::Follower;
        self.set_timer();
        if position > self.log.len() {
            return leader.appended(term, self.proxy(), false, self.log.len());
        }
        self.reach("a follower's log has parted from the leader's", self.term_at(position) != prev_term);
        if self.term_at(position) != prev_term && self.bug != Bug::NoPrevTerm {
            // The leader skips all entries of the term in which the logs differ.
            let before_that_term: usize = self.log.partition_point(|entry| entry.term < self.term_at(position));
            return leader.appended(term, self.proxy(), false, before_that_term.min(position - 1));
        }
        let end: usize = position + entries.len();
        let known: usize =
            self.log[position..].iter().zip(&entries).take_while(|(own, new)| own.term == new.term).count();
        self.reach("a follower has more than it is sent", known == entries.len() && end < self.log.len());
        if known < entries.len() || self.bug == Bug::AlwaysTruncate {
            self.reach("a follower drops entries", position + known < self.log.len());
            let terms = self.log.get(position + known).zip(entries.get(known)).map(|(own, new)| (own.term, new.term));
            self.reach("an entry gives way to one of an earlier term", terms.is_some_and(|(own, new)| new < own));
            self.log.truncate(position + known);
            self.log.extend(&entries[known..]);
        }
        self.commit(committed.min(if self.bug == Bug::CommitUnchecked { self.log.len() } else { end }));
        leader.appended(term, self.proxy(), true, end);
    }

    /// After a success, the follower's first `length` entries match. Otherwise the leader is to go on after those.
    #[async_network_method]
    fn appended(&mut self, term: u64, follower: NodeProxy, success: bool, length: usize) {
        self.observe(term);
        let Some(progress) = self.followers.get_mut(&follower).filter(|_| term == self.term) else { return };
        let before: usize = progress.next;
        if success {
            progress.matched = progress.matched.max(length);
        }
        progress.next = if success { before.max(length) } else { before.min(length) }.max(progress.matched);
        if progress.next != before && progress.next < self.log.len() {
            self.replicate(follower);
        }
        self.advance_commit();
    }

    fn advance_commit(&mut self) {
        let replicas =
            |length: usize| 1 + self.followers.values().filter(|progress| progress.matched >= length).count();
        let Some(length) =
            (self.committed + 1..=self.log.len()).rev().find(|&length| self.is_majority(replicas(length)))
        else {
            return;
        };
        let is_of_this_term: bool = self.term_at(length) == self.term;
        self.reach("a majority has an entry of an earlier term", !is_of_this_term);
        if is_of_this_term || self.bug == Bug::CommitOldTerm {
            self.commit(length);
            if self.states_properties {
                emit(Milestone::Committed { term: self.term, length, entry: self.log[length - 1] });
            }
        }
    }
}
