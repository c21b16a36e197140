//! Cores that are threads of one process. Messages move as they are, with no serialising.

use std::sync::Arc;

use crossbeam::queue::SegQueue;
use ges_core::Time;

use super::barrier::{self, Note, Waiter};
use super::{Message, Status, Transport};

fn write(status: Status) -> Note {
    let flags = u64::from(status.failed) | u64::from(status.moves) << 1 | u64::from(status.waiters) << 2;
    [status.next.as_nanos(), status.stop.as_nanos(), flags]
}

fn read([next, stop, flags]: Note) -> Status {
    let (next, stop) = (Time::from_nanos(next), Time::from_nanos(stop));
    Status { next, stop, failed: flags & 1 != 0, moves: flags & 2 != 0, waiters: flags & 4 != 0 }
}

pub(crate) struct Threads {
    /// A core has two and uses them in turn, since the others may be one meeting ahead but never two.
    inboxes: Arc<[[SegQueue<Message>; 2]]>,
    waiter: Waiter,
    core: usize,
    /// Which inboxes are filled for the next meeting.
    turn: usize,
}

/// The ends of `cores` cores, in order.
pub(crate) fn connect(cores: usize) -> impl Iterator<Item = Threads> {
    let inboxes: Arc<[[SegQueue<Message>; 2]]> = (0..cores).map(|_| Default::default()).collect();
    let end = move |(core, waiter)| Threads { inboxes: Arc::clone(&inboxes), waiter, core, turn: 0 };
    barrier::new(cores).into_iter().enumerate().map(end)
}

impl Transport for Threads {
    fn send(&mut self, core: usize, message: Message) {
        self.inboxes[core][self.turn].push(message);
    }

    fn meet(&mut self, own: Status) -> Status {
        self.turn ^= 1;
        match self.waiter.meet(write(own)) {
            Some(notes) => notes.map(read).fold(Status::IDLE, Status::merge),
            None => Status { failed: true, ..own },
        }
    }

    fn receive(&mut self) -> Option<Message> {
        self.inboxes[self.core][self.turn ^ 1].pop()
    }
}
