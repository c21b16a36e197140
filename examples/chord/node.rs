//! One Chord node, with iterative lookups, a successor list, and a way to merge rings after a partition.

use std::time::Duration;

use ges::prelude::*;
use serde::{Deserialize, Serialize};

/// The time between two rounds of upkeep.
pub const PERIOD: Duration = secs(5);
pub const SUCCESSORS: usize = 6;
const TIMEOUT: Duration = millis(250);
const MOST_STEPS: u32 = 64;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    pub key: u64,
    pub node: NodeProxy,
}

#[derive(Serialize, Deserialize)]
enum Hint {
    /// The owner of the key, and its successors.
    Owners(Vec<Peer>),
    /// Nodes before the key, the closest last.
    Closer(Vec<Peer>),
}

#[derive(Serialize, Deserialize)]
pub struct Found {
    /// The owner of the key, and its successors.
    pub owners: Vec<Peer>,
    /// The node that named the owners as its successors.
    witness: NodeProxy,
    /// The number of other nodes that answered on the way.
    pub hops: u32,
}

#[entity]
pub struct Node {
    pub key: u64,
    /// Addresses from the node's configuration, which it still has after a crash.
    pub contacts: Vec<Peer>,
    /// The next nodes on the ring, nearest first.
    #[entity(volatile)]
    pub successors: Vec<Peer>,
    /// The owners of the keys that are 2^63, 2^62, ... ahead, down to where the successors take over.
    #[entity(volatile)]
    pub fingers: Vec<Option<Peer>>,
    /// The previous node on the ring, and when it last got in touch.
    #[entity(volatile)]
    pub predecessor: Option<(Peer, Time)>,
    #[entity(volatile)]
    pub rounds: usize,
}

#[entity]
impl Node {
    /// How far ahead on the ring a key is. The node's own key is the farthest.
    fn distance(&self, key: u64) -> u64 {
        key.wrapping_sub(self.key).wrapping_sub(1)
    }

    #[sync_network_method]
    fn hint(&self, key: u64) -> Hint {
        if self.successors.first().is_some_and(|next| self.distance(key) <= self.distance(next.key)) {
            return Hint::Owners(self.successors.clone());
        }
        let known = self.successors.iter().chain(self.fingers.iter().flatten()).copied();
        let mut closer: Vec<_> = known.filter(|peer| self.distance(peer.key) < self.distance(key)).collect();
        closer.sort_by_key(|peer| self.distance(peer.key));
        closer.dedup();
        Hint::Closer(closer.split_off(closer.len().saturating_sub(4)))
    }

    /// Finds the owner of a key.
    #[sync_network_method]
    pub fn lookup(&mut self, key: u64) -> Option<Found> {
        self.follow(self.hint(key), key)
    }

    fn follow(&mut self, mut hint: Hint, key: u64) -> Option<Found> {
        let mut candidates: Vec<Peer> = Vec::new();
        let mut witness = self.proxy();
        let mut hops: u32 = 0;
        for _ in 0..MOST_STEPS {
            match hint {
                Hint::Owners(owners) => return Some(Found { owners, witness, hops }),
                Hint::Closer(closer) => candidates.extend(closer),
            }
            let peer = candidates.pop()?;
            let answer = self.ask(peer, peer.node.deferred().hint(key));
            witness = peer.node;
            hops += u32::from(answer.is_some());
            hint = answer.unwrap_or(Hint::Closer(Vec::new()));
        }
        None
    }

    /// Waits for a peer's reply. A peer that gives none is forgotten.
    fn ask<T: ges::Value>(&mut self, peer: Peer, reply: Reply<T>) -> Option<T> {
        let answer = self.wait(reply.timeout(TIMEOUT)).ok();
        if answer.is_none() {
            count("timeouts", 1);
            self.successors.retain(|known| *known != peer);
            for finger in &mut self.fingers {
                if *finger == Some(peer) {
                    *finger = None;
                }
            }
        }
        answer
    }

    /// Starts the upkeep, after a restart too.
    #[async_network_method]
    pub fn boot(&mut self) {
        self.proxy().every_after(PERIOD, PERIOD.mul_f64(rng().random())).upkeep();
    }

    #[process]
    fn upkeep(&mut self) {
        if self.successors.is_empty() || self.rounds % 3 == 2 {
            self.rejoin();
        }
        self.stabilise();
        self.fix_finger();
        self.rounds += 1;
    }

    /// Asks a contact where this node belongs. If the two are on different rings, that begins to merge them.
    fn rejoin(&mut self) {
        let contact = self.contacts[rng().random_range(0..self.contacts.len())];
        if let Some(found) = self.follow(Hint::Closer(vec![contact]), self.key) {
            if found.owners[0].key != self.key {
                found.witness.introduce(Peer { key: self.key, node: self.proxy() });
            }
            self.learn(found.owners);
        }
        // Any successor is better than none: lookups then end here, and the true successor finds that it is passed
        // over.
        if self.successors.is_empty() {
            self.learn([contact]);
        }
    }

    fn learn(&mut self, peers: impl IntoIterator<Item = Peer>) {
        let old = self.successors.first().copied();
        let mut successors = std::mem::take(&mut self.successors);
        successors.extend(peers.into_iter().filter(|peer| peer.key != self.key));
        successors.sort_by_key(|peer| self.distance(peer.key));
        successors.dedup();
        successors.truncate(SUCCESSORS);
        self.successors = successors;
        if let Some(old) = old.filter(|&old| old != self.successors[0]) {
            self.successors[0].node.introduce(old);
        }
    }

    /// `peer` was passed over, or has lost its place to a closer node, and belongs somewhere ahead. Each new link
    /// displaces another, so two rings merge link by link, at the speed of messages.
    #[async_network_method]
    fn introduce(&mut self, peer: Peer) {
        match self.successors.first() {
            Some(next) if self.distance(next.key) < self.distance(peer.key) && peer.key != self.key => {
                next.node.introduce(peer)
            }
            _ => self.learn([peer]),
        }
    }

    fn stabilise(&mut self) {
        let me = Peer { key: self.key, node: self.proxy() };
        for _ in 0..2 * SUCCESSORS {
            let Some(&next) = self.successors.first() else { return };
            if let Some(neighbours) = self.ask(next, next.node.deferred().greet(me)) {
                // The successors beyond `next` are those that `next` reports. A closer node may have been introduced
                // meanwhile.
                let reach = self.distance(next.key);
                self.successors =
                    self.successors.iter().copied().filter(|peer| self.distance(peer.key) <= reach).collect();
                self.learn(neighbours.into_iter().chain([next]));
                if self.successors[0] == next {
                    return;
                }
            }
        }
    }

    /// `peer` takes this node for its successor. Returns the predecessor that it had, and its successors.
    #[sync_network_method]
    fn greet(&mut self, peer: Peer) -> Vec<Peer> {
        let old = self.predecessor.filter(|(_, heard)| now() - *heard < 2 * PERIOD).map(|(old, _)| old);
        if old.is_none_or(|old| self.distance(peer.key) >= self.distance(old.key)) {
            self.predecessor = Some((peer, now()));
        }
        old.into_iter().chain(self.successors.iter().copied()).collect()
    }

    fn fix_finger(&mut self) {
        let Some(last) = self.successors.last() else { return };
        let needed = self.distance(last.key).leading_zeros() as usize;
        self.fingers.resize(needed, None);
        let missing = self.fingers.iter().position(Option::is_none);
        let Some(at) = missing.or(self.rounds.checked_rem(needed)) else { return };
        let owner = self.lookup(self.key.wrapping_add(1 << (63 - at))).and_then(|found| found.owners.first().copied());
        if let Some(finger) = self.fingers.get_mut(at) {
            *finger = owner;
        }
    }
}
