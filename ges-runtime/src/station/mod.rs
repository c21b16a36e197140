//! A core, and its dealings with the others: what it sends them, and what becomes of what they send.

mod optimism;

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::engine::{Cancellation, Core, Event, RemoteSpawn, SOLVER_CORE, SpeculationCost};
use ges_core::{Result, Time};
use optimism::Pen;

use crate::bulletin::Bulletin;
use crate::placement::mover::Mover;
use crate::protocol::Port;
use crate::stopwatch::{Occupation, Stopwatch, TimeSplit};
use crate::transport::{Caution, Message, Pause, Signal, Status, Transport};
use crate::watch::Channel;

/// A log comes out only at meetings, so a core calls one when it has this many lines, or some for this long.
const LOG_BACKLOG: (usize, Duration) = (16_384, Duration::from_millis(200));

pub(crate) struct Station {
    pub core: Core,
    pub index: usize,
    transport: Box<dyn Transport>,
    pub mover: Mover,
    bulletin: Arc<Bulletin>,
    /// The core has run no event after this time.
    pub reached: Time,
    pub stopwatch: Rc<Stopwatch>,
    /// What it has sent to each core, and the events that it has had from all.
    pub channels: Vec<Channel>,
    pub received: u64,
    /// Whether the driver can be interrupted now.
    pub may_pause: bool,
    /// What the last meeting said.
    agreed: Status,
    /// Since when it has had log lines.
    logged: Option<Instant>,
    /// Emptied batches, for the next ones that we send.
    spare: Vec<Vec<Event>>,
    /// While the events that arrive may be tentative. With stamps, they wait in a pen for each sender.
    recall: Option<Cancellation>,
    pens: Vec<Pen>,
}

impl Station {
    pub fn new(
        mut core: Core,
        index: usize,
        transport: Box<dyn Transport>,
        mover: Mover,
        bulletin: Arc<Bulletin>,
        stopwatch: Rc<Stopwatch>,
    ) -> Self {
        let (reached, agreed, spare) = (Time::ZERO, Status::IDLE, Vec::new());
        Self {
            channels: vec![Channel::default(); core.outbox().events.len()],
            core,
            index,
            transport,
            mover,
            bulletin,
            reached,
            stopwatch,
            received: 0,
            may_pause: false,
            agreed,
            logged: None,
            spare,
            recall: None,
            pens: Vec::new(),
        }
    }

    /// See [`Core::dismantle`]. The other cores are let go first.
    pub fn dismantle(self) -> bool {
        drop(self.transport);
        self.core.dismantle()
    }

    /// Does `work`, and books its time.
    #[inline]
    pub fn timed<R>(&mut self, occupation: Occupation, work: impl FnOnce(&mut Self) -> R) -> R {
        let before = self.stopwatch.turn_to(occupation);
        let result = work(self);
        self.stopwatch.resume(before);
        result
    }

    pub fn time_split(&self) -> TimeSplit {
        let speculation_cost = self.core.speculation_cost();
        let undone =
            speculation_cost.running.mul_f64(speculation_cost.undone as f64 / speculation_cost.events.max(1) as f64);
        self.stopwatch.split(undone + speculation_cost.rollback_time)
    }

    fn others(&mut self) -> impl Iterator<Item = usize> + use<> {
        (0..self.index).chain(self.index + 1..self.core.outbox().events.len())
    }

    /// Sends what is not events. It goes before those, and before any promise.
    fn send_tidings(&mut self) {
        let (others, outbox) = (self.others(), self.core.outbox());
        if !outbox.broadcast.is_empty() {
            let broadcast = Arc::new(std::mem::take(&mut outbox.broadcast));
            others.for_each(|other| self.transport.send(other, Message::Broadcast(Arc::clone(&broadcast))));
        }
        if !outbox.remote_spawns.is_empty() {
            let mut remote_spawns = std::mem::take(&mut outbox.remote_spawns);
            remote_spawns.sort_by_key(RemoteSpawn::core);
            while let Some(home) = remote_spawns.last().map(RemoteSpawn::core) {
                let theirs = remote_spawns.split_off(remote_spawns.partition_point(|newcomer| newcomer.core() < home));
                self.transport.send(home, Message::RemoteSpawns(theirs));
            }
        }
        if !outbox.flows.is_empty() {
            self.transport.send(SOLVER_CORE, Message::Flows(std::mem::take(&mut outbox.flows)));
        }
    }

    fn send_events(&mut self, core: usize) {
        if self.recall.is_some() {
            self.send_recalls(core);
        }
        let events = &mut self.core.outbox().events[core];
        if !events.is_empty() {
            let channel = &mut self.channels[core];
            (channel.events, channel.batches) = (channel.events + events.len() as u64, channel.batches + 1);
            let events = std::mem::replace(events, self.spare.pop().unwrap_or_default());
            self.transport.send(core, Message::Events(events));
        }
    }

    fn send_all(&mut self) {
        self.send_tidings();
        self.others().for_each(|core| self.send_events(core));
        let outbox = self.core.outbox();
        self.spare.truncate(outbox.events.len());
        if self.bulletin.has_sink() {
            self.bulletin.add_lines(&mut outbox.log);
        } else if !outbox.log.is_empty() {
            self.transport.send(0, Message::Log(std::mem::take(&mut outbox.log)));
        }
        self.logged = None;
        outbox.warnings.drain(..).for_each(|warning| self.bulletin.warn(&warning));
    }

    fn failed_at(&self) -> Time {
        // An event is never at the end of the clock, so this is not the time that stands for no failure.
        self.core.failure().map_or(Time::MAX, |failure| failure.key.time().min(Time::from_nanos(u64::MAX - 1)))
    }

    pub fn pause(&self) -> Pause {
        if self.may_pause { self.bulletin.pause() } else { Pause::No }
    }

    fn meet(&mut self, own: Status, hear: &mut dyn FnMut(usize, &Message)) -> Result<Status> {
        let status = self.timed(Occupation::Waiting, |this| this.transport.meet(own))?;
        while let Some((from, message)) = self.transport.receive() {
            hear(from, &message);
            self.take(from, message);
        }
        Ok(status)
    }

    /// Lets everything that was sent during an epoch arrive. Only then can each core tell its next event.
    pub fn drain(&mut self, hear: &mut dyn FnMut(usize, &Message)) -> Result<()> {
        self.send_all();
        self.core.outbox().earliest = None;
        self.meet(Status::IDLE, hear).map(drop)
    }

    /// Sends what the core has produced, meets the others, and takes in what they have sent.
    pub fn exchange(&mut self, choice: u8, caution: Caution, hear: &mut dyn FnMut(usize, &Message)) -> Result<Status> {
        // An event that is about to be annihilated still counts in this meeting.
        let recalls = self.recall.is_some() && self.core.outbox().anti_messages.iter().any(|list| !list.is_empty());
        self.send_all();
        let (in_flight, stop) = (self.core.outbox().earliest.take(), self.core.outbox().stop);
        let next = self.core.next_time();
        let own = Status {
            next: next.min(in_flight.unwrap_or(Time::MAX)),
            stop: stop.unwrap_or(Time::MAX),
            failed_at: self.failed_at(),
            reached: self.reached,
            events: self.events(),
            choice,
            moves: self.mover.announce(&mut self.core, &mut *self.transport, self.reached),
            waiters: self.core.has_waiters(),
            survey: self.core.load_report_is_due(),
            pause: self.pause(),
            speculative: recalls || self.core.is_speculating(),
            caution,
            scattered: self.index > 0 && (self.core.entities() > 0 || next < Time::MAX),
        };
        self.agreed = self.meet(own, hear)?;
        self.core.outbox().stop = Some(self.agreed.stop).filter(|&stop| stop < Time::MAX);
        if self.recall.is_some() {
            self.commit(self.agreed);
        }
        Ok(self.agreed)
    }

    /// Has core 0 plan moves from what all cores have seen. They are announced at the next meeting.
    pub fn survey(&mut self) -> Result<()> {
        self.transport.send(0, Message::LoadReport(Box::new(self.core.load_report())));
        self.meet(Status::IDLE, &mut |_, _| {})?;
        self.mover.plan(&mut self.core, &mut *self.transport, self.reached);
        Ok(())
    }

    /// Moves the entities that were asked to, while no event is in flight. This changes no event's time. Returns
    /// whether that has failed anywhere.
    pub fn migrate(&mut self) -> Result<bool> {
        let start = Instant::now();
        (self.reached, self.agreed.moves) = (self.agreed.reached, false);
        self.mover.dispatch(&mut self.core, &mut *self.transport, self.reached);
        self.meet(Status::IDLE, &mut |_, _| {})?;
        let status = self.transport.meet(Status { failed_at: self.failed_at(), ..Status::IDLE })?;
        self.mover.record.time += start.elapsed();
        Ok(status.failed_at < Time::MAX)
    }

    fn take(&mut self, from: usize, message: Message) {
        match message {
            Message::Events(mut events) => {
                self.received += events.len() as u64;
                match self.recall {
                    None => events.drain(..).for_each(|event| self.core.accept(event)),
                    Some(Cancellation::AntiMessages) => {
                        events.drain(..).for_each(|event| self.core.accept_speculative(event))
                    }
                    Some(Cancellation::Stamps) => self.pens[from].events.append(&mut events),
                }
                if self.spare.len() < self.core.outbox().events.len() {
                    self.spare.push(events);
                }
            }
            Message::AntiMessages(messages) => {
                self.timed(Occupation::Events, |this| this.core.accept_anti_messages(&messages))
            }
            Message::Stamps(stamps) => self.pens.get_mut(from).into_iter().for_each(|pen| pen.stamps.extend(&stamps)),
            Message::Flows(flows) => flows.into_iter().for_each(|flow| self.core.accept_flow(flow)),
            Message::Broadcast(broadcast) => self.core.accept_broadcast(&broadcast),
            Message::RemoteSpawns(remote_spawns) => {
                remote_spawns.into_iter().for_each(|newcomer| self.core.accept_remote_spawn(newcomer))
            }
            Message::Requests(requests) => self.mover.accept(requests),
            Message::Departures(moves) => {
                let elsewhere = moves.iter().filter(|(_, core)| *core != self.index);
                elsewhere.for_each(|&(entity, core)| self.core.note_location(entity, core));
            }
            Message::PackedEntity(parcel) => self.core.unpack(*parcel, self.reached),
            Message::LoadReport(survey) => self.mover.accept_survey(*survey),
            Message::Calm(calm) => self.core.set_sampling_backoff(calm),
            Message::Log(mut lines) => self.bulletin.add_lines(&mut lines),
            Message::Signal(_) => {}
        }
    }
}

impl Port for Station {
    fn next_time(&mut self) -> Time {
        Some(self.core.next_time())
            .filter(|&next| self.core.outbox().stop.is_none_or(|stop| next < stop))
            .unwrap_or(Time::MAX)
    }

    fn events(&self) -> u64 {
        self.core.stats().events
    }

    fn unsent(&mut self, core: usize) -> usize {
        let outbox = self.core.outbox();
        outbox.events[core].len() + if core == SOLVER_CORE { outbox.flows.len() } else { 0 }
    }

    fn post(&mut self, core: usize, signal: Option<Signal>) -> Time {
        let (is_null, has_flows) =
            (self.unsent(core) == 0, core == SOLVER_CORE && !self.core.outbox().flows.is_empty());
        let events = self.core.outbox().events[core].iter().map(Event::time);
        let earliest = events.chain(has_flows.then_some(self.reached)).min().unwrap_or(Time::MAX);
        self.send_tidings();
        self.send_events(core);
        if let Some(signal) = signal {
            self.channels[core].null_messages += u64::from(is_null);
            self.transport.send(core, Message::Signal(signal));
        }
        self.transport.flush(core);
        earliest
    }

    fn collect(&mut self, hear: &mut dyn FnMut(usize, &Message)) {
        while let Some((from, message)) = self.transport.poll() {
            hear(from, &message);
            self.take(from, message);
        }
    }

    fn wait(&mut self, deadline: Option<Instant>) {
        self.timed(Occupation::Waiting, |this| this.transport.wait(deadline));
    }

    fn wants_meeting(&mut self) -> bool {
        // The cores are on their way to one if the last has heard of a failure or of moves.
        let is_expected = self.agreed.moves || self.agreed.failed_at < Time::MAX;
        let lines = self.core.outbox().log.len();
        let is_overdue =
            |since: &mut Option<Instant>| since.get_or_insert_with(Instant::now).elapsed() >= LOG_BACKLOG.1;
        self.failed_at() < self.agreed.failed_at
            || !is_expected
                && (self.mover.is_due(&mut self.core)
                    || self.core.load_report_is_due()
                    || self.pause() != Pause::No
                    || lines >= LOG_BACKLOG.0
                    || lines > 0 && is_overdue(&mut self.logged))
    }

    fn summon(&mut self) {
        for core in self.others() {
            self.transport.send(core, Message::Signal(Signal::Summons));
            self.transport.flush(core);
        }
    }

    fn cores(&mut self) -> usize {
        self.core.outbox().events.len()
    }

    fn post_all(&mut self, signal: Option<Signal>) {
        for core in self.others() {
            let outbox = self.core.outbox();
            if signal.is_some() || !outbox.events[core].is_empty() || !outbox.anti_messages[core].is_empty() {
                self.send_events(core);
                signal.into_iter().for_each(|signal| self.transport.send(core, Message::Signal(signal)));
                self.transport.flush(core);
            }
        }
    }

    fn earliest_sent(&mut self) -> Time {
        self.core.outbox().earliest.unwrap_or(Time::MAX)
    }

    fn held_from(&self) -> Time {
        self.core.held_from()
    }

    fn next_change(&self) -> Time {
        self.core.next_change()
    }

    fn speculation_cost(&self) -> SpeculationCost {
        self.core.speculation_cost()
    }
}
