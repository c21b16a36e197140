//! The transport between the cores of one process. Messages move as they are, with no serialising.

use std::sync::Arc;
use std::time::Instant;

use crossbeam::queue::SegQueue;
use ges_core::{Error, Time};

use super::barrier::{self, Note, Waiter};
use super::{Message, Signal, Transport};
use crate::status::{Pause, SpeculationVote, Status, crashed};

/// Packs a status into a note, which fits into one cache line with the number of its barrier.
fn write(status: Status) -> Note {
    let Status { choice, moves, waiters, load_report_due, pause, speculative, vote, scattered, .. } = status;
    let [moves, waiters, load_report_due, speculative, scattered] =
        [moves, waiters, load_report_due, speculative, scattered].map(u8::from);
    let flags =
        u64::from_le_bytes([choice, pause as u8, vote as u8, moves, waiters, load_report_due, speculative, scattered]);
    let Status { next, runner_up, stop, failed_at, reached, events, .. } = status;
    [next.as_nanos(), runner_up.as_nanos(), stop.as_nanos(), failed_at.as_nanos(), reached.as_nanos(), events, flags]
}

fn read([next, runner_up, stop, failed_at, reached, events, flags]: Note) -> Status {
    let [choice, pause, vote, switches @ ..] = flags.to_le_bytes();
    let [moves, waiters, load_report_due, speculative, scattered] = switches.map(|switch| switch != 0);
    let pause = [Pause::No, Pause::Watch, Pause::Save, Pause::Quit][usize::from(pause)];
    let vote = [SpeculationVote::None, SpeculationVote::TooFar, SpeculationVote::Stuck][usize::from(vote)];
    Status {
        next: Time::from_nanos(next),
        runner_up: Time::from_nanos(runner_up),
        stop: Time::from_nanos(stop),
        failed_at: Time::from_nanos(failed_at),
        reached: Time::from_nanos(reached),
        events,
        choice,
        moves,
        waiters,
        load_report_due,
        pause,
        speculative,
        vote,
        scattered,
    }
}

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
    };
    barrier::new(cores).into_iter().enumerate().map(end)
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
        self.waiter.arrive(write(own));
    }

    fn wait_at_barrier(&mut self) -> Result<Status, Error> {
        let notes = self.waiter.wait().ok_or_else(crashed)?;
        Ok(notes.map(read).fold(Status::IDLE, Status::merge))
    }

    fn receive(&mut self) -> Option<(usize, Message)> {
        self.inboxes[self.core][self.turn ^ 1].pop()
    }
}
