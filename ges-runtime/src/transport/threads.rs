//! The transport between the cores of one process. Messages move as they are, with no serialising.

use std::sync::Arc;
use std::time::Instant;

use crossbeam::queue::SegQueue;
use ges_core::Error;

use super::notes;
use super::{Message, Signal, Transport};
use crate::status::{Status, crashed};
use crate::sync::barrier::{self, Waiter};

type Inbox = SegQueue<(usize, Message)>;

pub(crate) struct Threads {
    /// Each core has two inboxes and uses them in turn, since the others may be one barrier ahead but never two.
    inboxes: Arc<[[Inbox; 2]]>,
    waiter: Waiter,
    core: usize,
    /// Which of each core's two inboxes is being filled for the next barrier.
    turn: usize,
    /// Whether `poll` has requested a barrier because a core is gone.
    barrier_requested: bool,
    /// The number of messages that this core has sent.
    messages: u64,
}

/// Connects this many `cores`, and returns the transport of each, in order.
pub(crate) fn connect(cores: usize) -> impl Iterator<Item = Threads> {
    let inboxes: Arc<[[Inbox; 2]]> = (0..cores).map(|_| Default::default()).collect();
    let end = move |(core, waiter)| Threads {
        inboxes: Arc::clone(&inboxes),
        waiter,
        core,
        turn: 0,
        barrier_requested: false,
        messages: 0,
    };
    barrier::new(cores, barrier::FEW, notes::merge).into_iter().enumerate().map(end)
}

/// The transport of a core that talks to no other.
pub(crate) fn alone() -> Threads {
    connect(1).next().expect("there is one core")
}

impl Threads {
    /// Whether there is something to poll.
    pub(super) fn has_mail(&self) -> bool {
        !self.inboxes[self.core][self.turn].is_empty() || self.waiter.is_broken()
    }

    /// Makes every barrier fail.
    pub(super) fn break_off(&self) {
        self.waiter.break_off();
    }

    pub(super) fn is_broken(&self) -> bool {
        self.waiter.is_broken()
    }
}

impl Transport for Threads {
    fn send(&mut self, core: usize, message: Message) {
        self.inboxes[core][self.turn].push((self.core, message));
        self.messages += 1;
    }

    fn flush(&mut self, core: usize) {
        self.waiter.wake(core);
    }

    fn poll(&mut self) -> Option<(usize, Message)> {
        if let Some(message) = self.inboxes[self.core][self.turn].pop() {
            return Some(message);
        }
        if !self.waiter.is_broken() || self.barrier_requested {
            return None;
        }
        // A core is gone. The protocol must end its epoch, so that the next barrier can report that.
        self.barrier_requested = true;
        Some((self.core, Message::Signal(Signal::BarrierRequest)))
    }

    fn wait(&mut self, deadline: Option<Instant>) {
        let inbox = &self.inboxes[self.core][self.turn];
        self.waiter.wait_for(|| !inbox.is_empty(), deadline);
    }

    fn arrive(&mut self, own: Status) {
        self.turn ^= 1;
        self.waiter.arrive(notes::write(own));
    }

    fn wait_at_barrier(&mut self) -> Result<Status, Error> {
        self.waiter.wait().map(notes::read).ok_or_else(crashed)
    }

    fn receive(&mut self) -> Option<(usize, Message)> {
        self.inboxes[self.core][self.turn ^ 1].pop()
    }

    fn shared_operations(&self) -> u64 {
        // Each message is also taken out again.
        self.waiter.operations + 2 * self.messages
    }
}
