//! What a core knows of the earliest events of all cores, and what it has told the others.
//!
//! A core that is busy with an event does not see what has come for it meanwhile. So the sender counts an event as its own
//! concern until the receiver's frontier has confirmed it.

use ges_core::Time;
use ges_core::engine::PendingEvent;

use crate::protocol::synchronizer::Port;
use crate::transport::{Frontier, Observation};

/// A frontier lists up to this many of a core's own events, and as many that are in flight.
const LENGTH: usize = 16;

/// Both directions between this core and another, since the last barrier.
#[derive(Default)]
struct Peer {
    core: usize,
    /// The events of the other core's last frontier.
    events: Vec<PendingEvent>,
    /// The other core has no further event before this time.
    complete_before: Time,
    /// The events that have gone to the other core, and that its frontier does not count yet.
    in_flight: Vec<PendingEvent>,
    /// The number of events that went to the other core before those.
    confirmed: usize,
    /// The number of events that have come from the other core.
    received: usize,
    /// The events, the completeness and the count in the last frontier that the other core was sent.
    announced: Option<(Vec<PendingEvent>, Time, usize)>,
    /// The observations that go with the next frontier.
    observations: Vec<Observation>,
}

pub(super) struct Frontiers {
    own: Vec<PendingEvent>,
    /// The other cores, in their order.
    peers: Vec<Peer>,
    core: usize,
}

impl Frontiers {
    pub fn new(core: usize, cores: usize) -> Self {
        let peers = (0..cores).filter(|&other| other != core).map(|core| Peer { core, ..Peer::default() });
        Self { own: Vec::new(), peers: peers.collect(), core }
    }

    /// Begins an epoch, in which no core has an event before `floor`.
    pub fn open(&mut self, floor: Time) {
        for peer in &mut self.peers {
            let observations: Vec<Observation> = std::mem::take(&mut peer.observations);
            *peer = Peer { core: peer.core, complete_before: floor, observations, ..Peer::default() };
        }
    }

    fn peer(&mut self, core: usize) -> &mut Peer {
        &mut self.peers[core - usize::from(core > self.core)]
    }

    pub fn count_received(&mut self, from: usize, events: usize) {
        self.peer(from).received += events;
    }

    pub fn take(&mut self, from: usize, frontier: &Frontier) {
        let peer: &mut Peer = self.peer(from);
        peer.events.clone_from(&frontier.events);
        peer.complete_before = frontier.complete_before;
        let arrived: usize = frontier.received.saturating_sub(peer.confirmed).min(peer.in_flight.len());
        peer.in_flight.drain(..arrived);
        peer.confirmed += arrived;
    }

    /// Takes note of the events that the core is about to send.
    pub fn note_unsent(&mut self, port: &mut dyn Port) {
        for peer in &mut self.peers {
            port.list_unsent(peer.core, &mut peer.in_flight);
        }
    }

    /// Has an observation sent to all other cores.
    pub fn share(&mut self, observation: &Observation) {
        for peer in &mut self.peers {
            peer.observations.push(observation.clone());
        }
    }

    /// Lists the core's own events before `bound` again, and sends a frontier to each core for which it has changed.
    pub fn announce(&mut self, port: &mut dyn Port, bound: Time) {
        self.own.clear();
        port.list_frontier(bound, LENGTH, &mut self.own);
        let mut in_flight: Vec<(usize, PendingEvent)> = Vec::new();
        for peer in &self.peers {
            in_flight.extend(peer.in_flight.iter().map(|&event| (peer.core, event)));
        }
        in_flight.sort_by_key(|(_, event)| event.time);
        let first_left_out: Time = in_flight.get(LENGTH).map_or(Time::MAX, |(_, event)| event.time);
        in_flight.truncate(LENGTH);
        let complete_before: Time = self.own_complete_before().min(first_left_out);
        for peer in &mut self.peers {
            let to_others = in_flight.iter().filter(|(core, _)| *core != peer.core).map(|(_, event)| event);
            let events: Vec<PendingEvent> = self.own.iter().chain(to_others).copied().collect();
            let news = (events, complete_before, peer.received);
            if peer.announced.as_ref() != Some(&news) {
                let observations: Vec<Observation> = std::mem::take(&mut peer.observations);
                let frontier =
                    Frontier { events: news.0.clone(), complete_before, received: peer.received, observations };
                port.post_frontier(peer.core, frontier);
                peer.announced = Some(news);
            }
        }
    }

    /// The core's own earliest events, in their order.
    pub fn own(&self) -> &[PendingEvent] {
        &self.own
    }

    /// The core has no further event before this time, unless that is beyond its bound.
    pub fn own_complete_before(&self) -> Time {
        self.own.get(LENGTH - 1).map_or(Time::MAX, |event| event.time)
    }

    /// The known events of the other cores, with those on their way there.
    pub fn elsewhere(&self) -> impl Iterator<Item = &PendingEvent> {
        self.peers.iter().flat_map(|peer| peer.events.iter().chain(&peer.in_flight))
    }

    /// All events of the other cores before this time are known.
    pub fn complete_before(&self) -> Time {
        self.peers.iter().map(|peer| peer.complete_before).min().unwrap_or(Time::MAX)
    }

    /// No other core has an event before this time, as far as this core knows.
    pub fn earliest_elsewhere(&self) -> Time {
        self.elsewhere().map(|event| event.time).fold(self.complete_before(), Time::min)
    }
}
