//! The loop of one core: run as far as the protocol allows, exchange what that produced, and again.

use std::sync::Arc;

use ges_core::Time;
use ges_core::engine::{Core, Event, SOLVER_CORE};

use crate::monitor::Monitor;
use crate::placement::mover::Mover;
use crate::protocol::{Grant, Synchronizer};
use crate::transport::{Message, Status, Transport};

/// The number of events between two reports of progress.
const SLICE: u64 = 1 << 16;

/// Why [`Worker::run`] returned. All cores return together, with the same answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    /// No event is left before the limit.
    Reached(Status),
    /// It is time to look for a deadlock.
    Inspection,
    Failed,
}

pub(crate) struct Worker {
    pub core: Core,
    index: usize,
    transport: Box<dyn Transport>,
    pub synchronizer: Box<dyn Synchronizer>,
    mover: Mover,
    monitor: Arc<Monitor>,
    /// Every event before this time has run, on all cores.
    now: Time,
    next_inspection: Time,
    pub windows: u64,
    /// Emptied batches, for the next ones that we send.
    spare: Vec<Vec<Event>>,
}

/// The next time at which to look for a deadlock, while other entities run on.
///
/// These times are an eighth apart at most. They do not depend on windows or on the wall clock, so the same deadlock
/// is reported on any number of cores.
fn inspection_after(time: Time) -> Time {
    let step = 1 << (time.as_nanos() | 1).ilog2().saturating_sub(3);
    Time::from_nanos((time.as_nanos() | (step - 1)).saturating_add(1))
}

impl Worker {
    pub fn new(
        core: Core,
        index: usize,
        transport: Box<dyn Transport>,
        synchronizer: Box<dyn Synchronizer>,
        mover: Mover,
        monitor: Arc<Monitor>,
    ) -> Self {
        let (now, next_inspection) = (Time::ZERO, Time::ZERO);
        Self {
            core,
            index,
            transport,
            synchronizer,
            mover,
            monitor,
            now,
            next_inspection,
            windows: 0,
            spare: Vec::new(),
        }
    }

    /// Runs the events before `until`, together with the other cores. The driver's clock reads `from`.
    pub fn run(&mut self, from: Time, until: Time) -> Halt {
        self.now = self.now.max(from);
        loop {
            let Grant { bound, status } = self.exchange();
            if status.failed || status.moves && self.migrate().failed {
                return Halt::Failed;
            }
            if self.index == 0 {
                self.monitor.flush_lines(|key| key.time() < status.next);
            }
            let limit = until.min(status.stop);
            if status.next >= limit {
                return Halt::Reached(status);
            }
            if self.inspection_is_due(status.next) && status.waiters {
                return Halt::Inspection;
            }
            self.now = bound.min(limit).min(self.next_inspection);
            self.windows += 1;
            self.run_window();
        }
    }

    /// Whether to look for a deadlock before an event at `next`. It is then not due again for that time.
    pub fn inspection_is_due(&mut self, next: Time) -> bool {
        let due = next >= self.next_inspection;
        if due {
            self.next_inspection = inspection_after(next);
        }
        due
    }

    /// See [`Core::dismantle`]. The other cores are let go first.
    pub fn dismantle(self) -> bool {
        drop(self.transport);
        self.core.dismantle()
    }

    /// A lone core may stop anywhere, and does so now and then to let its log out. One of several must not: after a
    /// failure elsewhere in this window, we have to know whether an earlier one happens here.
    fn run_window(&mut self) {
        self.core.open_window();
        let alone = self.core.outbox().events.len() == 1;
        loop {
            let done = self.core.run(self.now, SLICE);
            self.monitor.publish(self.index, &self.core.stats());
            if alone && !done {
                self.now = self.core.stats().last_event;
            }
            if done || alone {
                return;
            }
        }
    }

    /// Sends what the core has produced, waits for the protocol, and takes in what the others have sent.
    fn exchange(&mut self) -> Grant {
        let outbox = self.core.outbox();
        let cores = outbox.events.len();
        if !outbox.news.is_empty() {
            let news = Arc::new(std::mem::take(&mut outbox.news));
            for other in (0..cores).filter(|&other| other != self.index) {
                self.transport.send(other, Message::News(Arc::clone(&news)));
            }
        }
        for newcomer in outbox.newcomers.drain(..) {
            self.transport.send(newcomer.core(), Message::Newcomer(Box::new(newcomer)));
        }
        if !outbox.flows.is_empty() {
            self.transport.send(SOLVER_CORE, Message::Flows(std::mem::take(&mut outbox.flows)));
        }
        self.monitor.add_lines(&mut outbox.log);
        for (other, events) in outbox.events.iter_mut().enumerate().filter(|(_, events)| !events.is_empty()) {
            let events = std::mem::replace(events, self.spare.pop().unwrap_or_default());
            self.transport.send(other, Message::Events(events));
        }
        self.spare.truncate(cores);
        outbox.warnings.drain(..).for_each(|warning| self.monitor.warn(&warning));
        let (in_flight, stop) = (outbox.earliest.take(), outbox.stop);
        let own = Status {
            next: self.core.next_time().min(in_flight.unwrap_or(Time::MAX)),
            stop: stop.unwrap_or(Time::MAX),
            failed: self.core.failure().is_some(),
            moves: self.mover.announce(&mut self.core, &mut *self.transport, self.now),
            waiters: self.core.has_waiters(),
        };
        let grant = self.synchronizer.advance(&mut *self.transport, own);
        self.receive();
        grant
    }

    /// Moves the entities that were asked to, while no event is in flight. This changes no event's time.
    fn migrate(&mut self) -> Status {
        self.mover.dispatch(&mut self.core, &mut *self.transport, self.now);
        self.transport.meet(Status::IDLE);
        self.receive();
        self.transport.meet(Status { failed: self.core.failure().is_some(), ..Status::IDLE })
    }

    fn receive(&mut self) {
        while let Some(message) = self.transport.receive() {
            match message {
                Message::Events(mut events) => {
                    events.drain(..).for_each(|event| self.core.accept(event));
                    self.spare.push(events);
                }
                Message::Flows(flows) => flows.into_iter().for_each(|flow| self.core.accept_flow(flow)),
                Message::News(news) => self.core.hear(&news),
                Message::Newcomer(newcomer) => self.core.welcome(*newcomer),
                Message::Requests(requests) => self.mover.accept(requests),
                Message::Departures(moves) => {
                    let elsewhere = moves.iter().filter(|(_, core)| *core != self.index);
                    elsewhere.for_each(|&(entity, core)| self.core.note_location(entity, core));
                }
                Message::Parcel(parcel) => self.core.unpack(*parcel, self.now),
            }
        }
    }
}
