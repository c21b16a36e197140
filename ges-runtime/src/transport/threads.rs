//! Cores that are threads of one process. Messages move as they are, with no serialising.

use std::sync::Arc;
use std::time::Instant;

use crossbeam::queue::SegQueue;
use ges_core::{Error, Time};

use super::barrier::{self, Note, Waiter};
use super::{Caution, Message, Pause, Signal, Status, Transport};

fn write(status: Status) -> Note {
    let Status { choice, moves, waiters, survey, pause, speculative, caution, scattered, .. } = status;
    let [moves, waiters, survey, speculative, scattered] =
        [moves, waiters, survey, speculative, scattered].map(u8::from);
    let flags =
        u64::from_le_bytes([choice, pause as u8, caution as u8, moves, waiters, survey, speculative, scattered]);
    let [a, b, c, d] = [status.next, status.stop, status.failed_at, status.reached].map(Time::as_nanos);
    [a, b, c, d, status.events, flags]
}

fn read([a, b, c, d, events, flags]: Note) -> Status {
    let [next, stop, failed_at, reached] = [a, b, c, d].map(Time::from_nanos);
    let [choice, pause, caution, switches @ ..] = flags.to_le_bytes();
    let [moves, waiters, survey, speculative, scattered] = switches.map(|switch| switch != 0);
    let pause = [Pause::No, Pause::Look, Pause::Save, Pause::Quit][usize::from(pause)];
    let caution = [Caution::None, Caution::TooFar, Caution::Stuck][usize::from(caution)];
    Status {
        next,
        stop,
        failed_at,
        reached,
        events,
        choice,
        moves,
        waiters,
        survey,
        pause,
        speculative,
        caution,
        scattered,
    }
}

type Inbox = SegQueue<(usize, Message)>;

pub(crate) struct Threads {
    /// A core has two and uses them in turn, since the others may be one meeting ahead but never two.
    inboxes: Arc<[[Inbox; 2]]>,
    waiter: Waiter,
    core: usize,
    /// Which inboxes are filled for the next meeting.
    turn: usize,
    /// Whether it has been told that a core is gone.
    summoned: bool,
}

/// The ends of `cores` cores, in order.
pub(crate) fn connect(cores: usize) -> impl Iterator<Item = Threads> {
    let inboxes: Arc<[[Inbox; 2]]> = (0..cores).map(|_| Default::default()).collect();
    let end = move |(core, waiter)| Threads { inboxes: Arc::clone(&inboxes), waiter, core, turn: 0, summoned: false };
    barrier::new(cores).into_iter().enumerate().map(end)
}

impl Threads {
    /// Whether there is something to poll.
    pub(super) fn has_mail(&self) -> bool {
        !self.inboxes[self.core][self.turn].is_empty() || self.waiter.is_broken()
    }

    /// Makes every meeting fail.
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
        let is_news = |summoned: &mut bool| self.waiter.is_broken() && !std::mem::replace(summoned, true);
        let summons = || is_news(&mut self.summoned).then_some((self.core, Message::Signal(Signal::Summons)));
        self.inboxes[self.core][self.turn].pop().or_else(summons)
    }

    fn wait(&mut self, deadline: Option<Instant>) {
        let inbox = &self.inboxes[self.core][self.turn];
        self.waiter.wait_for(|| !inbox.is_empty(), deadline);
    }

    fn meet(&mut self, own: Status) -> Result<Status, Error> {
        self.turn ^= 1;
        let notes = self.waiter.meet(write(own)).ok_or_else(crate::crew::crashed)?;
        Ok(notes.map(read).fold(Status::IDLE, Status::merge))
    }

    fn receive(&mut self) -> Option<(usize, Message)> {
        self.inboxes[self.core][self.turn ^ 1].pop()
    }
}
