//! What the null-message protocols have in common (Chandy, Misra and Bryant).
//!
//! A core *promises* each other core that nothing it sends later will be due before some time: its own clock plus the
//! lookahead between the two. It may run up to the least promise that it has been given. Events always take a promise
//! along. A promise on its own is a *null message*, and the protocols differ only in when they send null messages. A
//! null message that would promise nothing new is never sent.
//!
//! Promises alone would creep through an idle stretch one lookahead at a time, and for ever at the end of a run. So
//! each promise also tells of its sender's next event, and a core that sees no event near, on any core, requests a
//! barrier.

use std::time::{Duration, Instant};

use ges_core::{Result, Time};

use super::synchronizer::{Port, ProtocolContext, Synchronizer};
use crate::status::Status;
use crate::transport::{Message, Promise, Signal};
use crate::watch::ProtocolSample;

/// A batch of this many events is sent without waiting for a promise to be due.
const FULL_BATCH: usize = 1024;
/// A barrier costs about as much as creeping this many lookaheads.
const BARRIER_COST: u32 = 3;
/// A protocol that sends while its core runs gets to do so this many times in a lookahead.
pub(super) const SLICES: u32 = 4;

/// When to send null messages.
pub(super) trait Policy {
    /// Whether the policy has anything to do while the core can still run.
    const SENDS_WHILE_RUNNING: bool = true;

    /// Begins an epoch. The barrier has made all earlier promises and requests obsolete.
    fn open(&mut self) {}

    /// Called when the core has run a slice, and can run on.
    fn running(&mut self, channels: &mut Channels, port: &mut dyn Port);

    /// Called when the core cannot run on, and has sent its events. Returns when to call again, if no message comes
    /// first.
    fn blocked(&mut self, channels: &mut Channels, port: &mut dyn Port) -> Option<Instant>;

    fn observe(&mut self, from: usize, signal: &Signal) {
        let _ = (from, signal);
    }
}

/// Both directions between this core and another, since the last barrier.
#[derive(Clone, Copy)]
struct Channel {
    lookahead: Duration,
    /// The other core's latest promise to this one.
    theirs: Time,
    /// This core's latest promise to the other.
    ours: Time,
    /// The number of promises that have come from the other core.
    received: u64,
    /// The number of promises that have gone to the other core.
    sent: u64,
    /// The other core's next event, according to its last promise.
    next: Time,
    /// The earliest event that this core has sent, and that `next` may not count yet.
    unconfirmed: Time,
    /// The number of the last promise that took events along.
    last_with_events: u64,
}

impl Channel {
    /// The channel after a barrier that found no event before `next`, which amounts to a promise from each core to all.
    /// Lookaheads are the same both ways.
    fn new(lookahead: Duration, next: Time) -> Self {
        let until = next.saturating_add(lookahead);
        Self {
            lookahead,
            theirs: until,
            ours: until,
            received: 0,
            sent: 0,
            next,
            unconfirmed: Time::MAX,
            last_with_events: 0,
        }
    }
}

pub(super) struct Channels {
    core: usize,
    /// The channel to each core. The entry for this core is not used.
    all: Vec<Channel>,
    /// The time of this core's next event.
    next: Time,
    /// This core may run the events before this time.
    safe: Time,
    /// The null-message timeout that this core's promises report.
    pub timeout: Duration,
}

impl Channels {
    pub fn others(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.core).chain(self.core + 1..self.all.len())
    }

    fn until(&self, core: usize) -> Time {
        self.next.min(self.safe).saturating_add(self.all[core].lookahead)
    }

    /// Whether a promise to a core would say anything new.
    pub fn can_promise(&self, core: usize) -> bool {
        self.until(core) > self.all[core].ours
    }

    /// The number of promises that a core has been sent since the last barrier.
    pub fn sent(&self, core: usize) -> u64 {
        self.all[core].sent
    }

    /// Whether a core's promise keeps this one from its next event.
    pub fn is_waiting_for(&self, core: usize) -> bool {
        self.all[core].theirs <= self.next
    }

    /// Sends a core its events and a promise, unless there is no event and the promise would say nothing new. Returns
    /// whether it has sent anything.
    pub fn promise(&mut self, port: &mut dyn Port, core: usize) -> bool {
        let is_due = self.can_promise(core) || port.unsent(core) > 0;
        if is_due {
            let until = self.until(core);
            let timeout = self.timeout.as_nanos().try_into().unwrap_or(u32::MAX);
            let channel = &mut self.all[core];
            let promise =
                Promise { until, next: self.next, received: channel.received, events: port.events(), timeout };
            let earliest = port.post(core, Some(Signal::Promise(promise)));
            channel.ours = until.max(channel.ours);
            channel.sent += 1;
            if earliest < Time::MAX {
                channel.unconfirmed = channel.unconfirmed.min(earliest);
                channel.last_with_events = channel.sent;
            }
        } else {
            port.channel(core).filtered_null_messages += 1;
        }
        is_due
    }

    pub fn promise_all(&mut self, port: &mut dyn Port) {
        for core in self.others() {
            self.promise(port, core);
        }
    }

    /// Sends the batches of at least this many events.
    fn send_batches(&mut self, port: &mut dyn Port, least: usize) {
        for core in self.others() {
            if port.unsent(core) >= least {
                self.promise(port, core);
            }
        }
    }

    fn take(&mut self, from: usize, promise: &Promise) {
        let channel = &mut self.all[from];
        channel.theirs = promise.until.max(channel.theirs);
        channel.next = promise.next;
        channel.received += 1;
        if promise.received >= channel.last_with_events {
            channel.unconfirmed = Time::MAX;
        }
    }

    /// The earliest event that this core knows of. Events in flight between two other cores are missing, so this is
    /// only a hint.
    fn earliest_known(&self) -> Time {
        self.others().map(|core| self.all[core].next.min(self.all[core].unconfirmed)).fold(self.next, Time::min)
    }
}

/// A protocol with null messages.
pub(super) struct NullMessages<P> {
    policy: P,
    channels: Channels,
    least: Duration,
    horizon: Time,
}

impl<P: Policy> NullMessages<P> {
    pub fn new(context: &ProtocolContext, policy: P) -> Self {
        let channel = |other: usize| Channel::new(context.lookaheads.between(context.core, other), Time::ZERO);
        let all = (0..context.cores).map(channel).collect();
        let channels =
            Channels { core: context.core, all, next: Time::ZERO, safe: Time::ZERO, timeout: Duration::ZERO };
        Self { policy, channels, least: context.lookaheads.least(), horizon: Time::ZERO }
    }

    /// Takes in the messages that have come. Returns whether a barrier was requested.
    fn listen(&mut self, port: &mut dyn Port) -> bool {
        let mut barrier_requested = false;
        port.collect(&mut |from, message| {
            if let Message::Events(events) = message {
                let promised: Time = self.channels.all[from].theirs;
                debug_assert!(events.iter().all(|event| event.time() >= promised), "core {from} has broken a promise");
            }
            let Message::Signal(signal) = message else { return };
            match signal {
                Signal::Promise(promise) => self.channels.take(from, promise),
                Signal::BarrierRequest => barrier_requested = true,
                Signal::Request | Signal::Horizon(_) | Signal::Turn(_) => {}
            }
            self.policy.observe(from, signal);
        });
        let promises = self.channels.others().map(|core| self.channels.all[core].theirs);
        self.channels.safe = promises.min().unwrap_or(Time::MAX);
        self.channels.next = port.next_time();
        barrier_requested
    }
}

impl<P: Policy> Synchronizer for NullMessages<P> {
    fn open(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.horizon = horizon;
        for channel in &mut self.channels.all {
            *channel = Channel::new(channel.lookahead, status.next);
        }
        self.policy.open();
        Ok(())
    }

    fn advance(&mut self, port: &mut dyn Port) -> Option<Time> {
        loop {
            let barrier_requested: bool = self.listen(port);
            if barrier_requested {
                break;
            }
            let Self { policy, channels, least, horizon } = self;
            let next = channels.next;
            let safe = channels.safe;
            if port.wants_barrier() {
                port.request_barrier();
                break;
            } else if next < safe.min(*horizon) {
                policy.running(channels, port);
                channels.send_batches(port, FULL_BATCH);
                let slice =
                    if P::SENDS_WHILE_RUNNING { (*least / SLICES).max(Duration::from_nanos(1)) } else { Duration::MAX };
                return Some(next.saturating_add(slice).min(safe).min(*horizon));
            } else if safe >= *horizon {
                // These last promises let every other core run to the horizon too, as far as this core is concerned.
                channels.promise_all(port);
                break;
            }
            channels.send_batches(port, 1);
            if channels.earliest_known() >= safe.saturating_add(least.saturating_mul(BARRIER_COST)).min(*horizon) {
                port.request_barrier();
                break;
            }
            for core in channels.others().filter(|&core| channels.is_waiting_for(core)) {
                port.channel(core).waits += 1;
            }
            let deadline = policy.blocked(channels, port);
            port.wait(deadline);
        }
        None
    }

    fn sends_early(&self) -> bool {
        true
    }

    fn sample(&self) -> ProtocolSample {
        ProtocolSample { safe_time: Some(self.channels.safe), ..ProtocolSample::default() }
    }
}
