//! Cores that are threads of one process. Messages move as they are, with no serialising.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};

use crossbeam::queue::SegQueue;
use crossbeam::utils::CachePadded;
use ges_core::Time;

use super::barrier::{self, Waiter};
use super::{Message, Status, Transport};

/// A [`Status`] that others can read. The barrier orders the writes before the reads.
#[derive(Default)]
struct Posted {
    next: AtomicU64,
    stop: AtomicU64,
    flags: AtomicU8,
}

impl Posted {
    fn write(&self, status: Status) {
        self.next.store(status.next.as_nanos(), Relaxed);
        self.stop.store(status.stop.as_nanos(), Relaxed);
        self.flags
            .store(u8::from(status.failed) | u8::from(status.moves) << 1 | u8::from(status.waiters) << 2, Relaxed);
    }

    fn read(&self) -> Status {
        let flags = self.flags.load(Relaxed);
        Status {
            next: Time::from_nanos(self.next.load(Relaxed)),
            stop: Time::from_nanos(self.stop.load(Relaxed)),
            failed: flags & 1 != 0,
            moves: flags & 2 != 0,
            waiters: flags & 4 != 0,
        }
    }
}

/// A core has two of these and uses them in turn, since the others may be one meeting ahead but never two.
#[derive(Default)]
struct Desk {
    status: CachePadded<Posted>,
    inbox: SegQueue<Message>,
}

pub(crate) struct Threads {
    desks: Arc<[[Desk; 2]]>,
    waiter: Waiter,
    core: usize,
    /// Which desks the next meeting uses.
    turn: usize,
}

/// The ends of `cores` cores, in order.
pub(crate) fn connect(cores: usize) -> impl Iterator<Item = Threads> {
    let desks: Arc<[[Desk; 2]]> = (0..cores).map(|_| Default::default()).collect();
    let end = move |(core, waiter)| Threads { desks: Arc::clone(&desks), waiter, core, turn: 0 };
    barrier::new(cores).into_iter().enumerate().map(end)
}

impl Transport for Threads {
    fn send(&mut self, core: usize, message: Message) {
        self.desks[core][self.turn].inbox.push(message);
    }

    fn meet(&mut self, own: Status) -> Status {
        let turn = self.turn;
        self.turn ^= 1;
        self.desks[self.core][turn].status.write(own);
        if !self.waiter.wait() {
            return Status { failed: true, ..own };
        }
        self.desks.iter().map(|desks| desks[turn].status.read()).fold(Status::IDLE, Status::merge)
    }

    fn receive(&mut self) -> Option<Message> {
        self.desks[self.core][self.turn ^ 1].inbox.pop()
    }
}
