//! The entity of the random models: its state, and the methods through which its [actions](super::actions) begin.
//!
//! A call carries a depth, and makes calls only of a smaller one, so every model ends.

use std::fmt::Debug;
use std::time::Duration;

use ges::prelude::*;
use ges::{Partition, RandomStream, Shared};
use serde::{Deserialize, Serialize};

use super::scenario::Feature;
use crate::seeds::{mix, pick};

#[entity]
pub struct Node {
    pub features: Vec<Feature>,
    pub peers: Vec<NodeProxy>,
    /// A hash of all that the node has noted.
    pub value: u64,
    #[entity(volatile)]
    pub level: u64,
    pub processes: Vec<Process>,
    pub timers: Vec<Timer>,
    pub resumers: Vec<Resumer<u64>>,
    pub cut: Option<Partition>,
    pub permits: Semaphore,
    #[entity(volatile)]
    pub items: Queue<u64>,
    pub stream: RandomStream,
    /// The last notice that it has read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub notice: Option<Shared<Notice>>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Notice {
    Fresh(u64),
    Forwarded { earlier: Shared<Notice> },
}

/// Picks one of only a few durations, so that many events tie.
pub fn moment() -> Duration {
    millis(pick(&mut rng(), &[0, 1, 1, 2, 4]))
}

/// Has effects when its process returns or is killed. It must have none when a moved stack is unwound.
struct Farewell(NodeProxy);

impl Drop for Farewell {
    fn drop(&mut self) {
        count("farewells", 1);
        log!("farewell: {}", rng().random::<u8>());
        self.0.wave();
    }
}

#[entity]
impl Node {
    #[async_network_method]
    pub fn set_peers(&mut self, peers: Vec<NodeProxy>) {
        self.peers = peers;
    }

    #[process]
    pub fn live(&mut self, mut rounds: u32) {
        while rounds > 0 {
            rounds -= 1;
            self.act(3);
            self.delay(moment());
        }
    }

    #[process]
    pub fn job(&mut self, depth: u32) {
        let _farewell = Farewell(self.peer());
        if roll(2) == 0 {
            keep(&mut self.processes, this_process());
        }
        self.act(depth);
        let nap = self.wait((moment() * 3).interruptible());
        self.note_wait("nap", nap);
    }

    /// Ends by chance, since a round keeps nothing for the next.
    #[process]
    pub fn round(&mut self, depth: u32) {
        match roll(3) {
            0 => last_round(),
            1 => next_round(moment()),
            _ => {}
        }
        self.note("round", depth);
        self.act(depth);
    }

    #[sync_network_method]
    pub fn ask(&mut self, depth: u32) -> u64 {
        self.act(depth)
    }

    #[sync_network_method]
    pub fn peek(&self) -> u64 {
        busy(moment());
        self.value
    }

    /// The delays are above those of most networks, so that they seldom set the lookahead.
    #[sync_method(delay = millis(4), reply = millis(3))]
    pub fn ask_slowly(&mut self, depth: u32) -> u64 {
        self.act(depth)
    }

    /// Keeps a variable through the safe points of its loop.
    #[process]
    pub fn count_down(&mut self) {
        let mut sum = self.value;
        #[safe_point]
        for _ in 0..4 {
            let pause = self.stream.exponential(millis(1));
            self.delay(pause);
            sum = mix(sum, self.value);
        }
        self.note("counted down", (sum, ges::true_now()));
    }

    #[async_network_method]
    pub fn tell(&mut self, depth: u32) {
        self.act(depth);
    }

    #[async_network_method]
    pub fn post(&mut self, notice: Shared<Notice>) {
        self.delay(moment());
        self.note("notice", &notice);
        self.notice = Some(notice);
    }

    /// Calls some nodes that are spread evenly over all, beginning after the one at `position`.
    #[async_network_method]
    pub fn greet(&self, position: usize) {
        const GREETINGS: usize = 4;
        for step in 1..=GREETINGS {
            let distance = step * self.peers.len() / (GREETINGS + 1);
            self.peers[(position + distance) % self.peers.len()].wave();
        }
    }

    #[async_network_method]
    fn wave(&mut self) {
        self.level += 1;
    }

    #[async_network_method]
    pub fn hold(&mut self, resumer: Resumer<u64>) {
        if roll(2) == 0 { resumer.resume(self.value) } else { keep(&mut self.resumers, resumer) }
    }

    #[process]
    pub fn recover(&mut self, depth: u32) {
        self.note("recovered", self.level);
        self.act(depth);
    }

    /// Restarts a node. This call may come before the crash that it is meant to undo, or be lost, so some nodes stay
    /// down.
    #[process]
    pub fn revive(&mut self, node: NodeProxy, depth: u32) {
        match roll(4) {
            0 => restart(node),
            1 => node.after(moment()).restarted().recover(depth),
            _ => node.restarted().recover(depth),
        }
    }
}

impl Node {
    pub fn new(features: Vec<Feature>) -> Self {
        Self {
            features,
            peers: Vec::new(),
            value: 0,
            level: 0,
            processes: Vec::new(),
            timers: Vec::new(),
            resumers: Vec::new(),
            cut: None,
            permits: Semaphore::new(2),
            items: Queue::bounded(2),
            stream: RandomStream::new(),
            notice: None,
        }
    }

    /// Any node, maybe this one.
    pub fn peer(&self) -> NodeProxy {
        pick(&mut rng(), &self.peers)
    }

    /// Puts an observation in both the log and the state. The test counts the lines by `what`.
    pub fn note(&mut self, what: &str, detail: impl Debug) {
        let text = format!("{what}: {detail:?}");
        self.value = text.bytes().map(u64::from).fold(mix(self.value, now().as_nanos()), mix);
        log!("{text} -> {:x} at tide {}", self.value, live(|tide: &super::scenario::Tide| tide.0));
    }

    pub fn note_wait(&mut self, what: &str, result: Result<impl Debug, WaitError>) {
        match result {
            Ok(value) => self.note(&format!("{what} succeeded"), value),
            Err(error) => self.note(&format!("{what} {error:?}"), ()),
        }
    }
}

pub fn roll(sides: usize) -> usize {
    rng().random_range(0..sides)
}

/// Keeps the latest few handles, so that some are stale but most are not.
pub fn keep<T>(handles: &mut Vec<T>, handle: T) {
    handles.push(handle);
    if handles.len() > 3 {
        handles.remove(0);
    }
}
