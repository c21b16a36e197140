//! An event core joined to its transport: what it sends to the other cores, and what becomes of what they send.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::Time;
use ges_core::engine::{Cancellation, Core, Event, PendingEvent, Records, RemoteSpawn, SOLVER_CORE, SpeculationCost};

use super::hold_buffer::HoldBuffer;
use crate::placement::migrator::Migrator;
use crate::protocol::Port;
use crate::report::Reporter;
use crate::status::{Pause, PoolStatus, SpeculationVote, Status, Stop};
use crate::stopwatch::{Activity, Stopwatch, TimeSplit};
use crate::transport::{Frontier, Message, Signal, Transport};
use crate::watch::Channel;

/// The log is written only at barriers, so a core requests one when it holds this many lines.
const MOST_HELD_LINES: usize = 16_384;
/// A core also requests a barrier when it has held any log line for this long.
const LONGEST_LOG_DELAY: Duration = Duration::from_millis(200);

/// The part of a shard that its protocol drives, through the trait [`Port`].
pub(crate) struct CorePort {
    pub(super) core: Core,
    pub(super) index: usize,
    pub(super) transport: Box<dyn Transport>,
    pub(super) migrator: Migrator,
    pub(super) reporter: Arc<Reporter>,
    pub(super) stopwatch: Rc<Stopwatch>,
    /// The core has run no event after this time.
    pub(super) reached: Time,
    /// Whether the current run may halt for a pause.
    pub(super) may_pause: bool,
    /// The merged status of the last status barrier.
    pub(super) agreed: Status,
    /// The time of the next event in this core's queue, as that barrier has had it.
    reported_time: Time,
    /// The number of events that have come from other cores.
    pub(super) received: u64,
    /// For each core, what has been sent to it.
    channels: Vec<Channel>,
    /// Since when the core has held log lines.
    logged_at: Option<Instant>,
    /// Emptied batches of events, kept for their memory.
    spare: Vec<Vec<Event>>,
    speculation: Speculation,
}

/// What a port knows of the speculation that is going on.
#[derive(Default)]
struct Speculation {
    /// How speculative events are cancelled. `None` while all events that arrive are final.
    cancellation: Option<Cancellation>,
    /// The greatest bound that a barrier has given since this speculation began. All events before it are committed.
    ///
    /// A later barrier may give a lower bound, since a queue may still count an event that was cancelled or has
    /// migrated. No real event lies below this time.
    global_virtual_time: Time,
    /// One for each sender, under [`Cancellation::Stamps`].
    hold_buffers: Vec<HoldBuffer>,
}

impl CorePort {
    pub fn new(
        mut core: Core,
        index: usize,
        transport: Box<dyn Transport>,
        migrator: Migrator,
        reporter: Arc<Reporter>,
        stopwatch: Rc<Stopwatch>,
    ) -> Self {
        Self {
            channels: vec![Channel::default(); core.outbox().events.len()],
            core,
            index,
            transport,
            migrator,
            reporter,
            stopwatch,
            reached: Time::ZERO,
            may_pause: false,
            agreed: Status::IDLE,
            reported_time: Time::MAX,
            received: 0,
            logged_at: None,
            spare: Vec::new(),
            speculation: Speculation::default(),
        }
    }

    /// As [`Core::dismantle`]. The transport goes first, so that no other core waits for this one meanwhile.
    pub(super) fn dismantle(self) -> bool {
        drop(self.transport);
        self.core.dismantle()
    }

    /// Does `work`, and counts its time towards `activity`.
    #[inline]
    pub(super) fn timed<R>(&mut self, activity: Activity, work: impl FnOnce(&mut Self) -> R) -> R {
        let before: Activity = self.stopwatch.switch_to(activity);
        let result = work(self);
        self.stopwatch.resume(before);
        result
    }

    pub(super) fn time_split(&self) -> TimeSplit {
        let cost: SpeculationCost = self.core.speculation_cost();
        let undone: Duration = cost.running.mul_f64(cost.undone as f64 / cost.events.max(1) as f64);
        self.stopwatch.split(undone + cost.rollback_time)
    }

    /// The channels that have carried anything, each with the core that it leads to.
    pub(super) fn used_channels(&self) -> Vec<(usize, Channel)> {
        self.channels.iter().copied().enumerate().filter(|(_, channel)| *channel != Channel::default()).collect()
    }

    #[inline]
    pub(super) fn publish_progress(&self) {
        self.reporter.publish(self.index, &self.core.stats());
    }

    /// The numbers of all other cores.
    pub(super) fn others(&self) -> impl Iterator<Item = usize> + use<> {
        (0..self.index).chain(self.index + 1..self.channels.len())
    }

    /// The time of the core's failure, or [`Time::MAX`].
    pub(super) fn failed_at(&self) -> Time {
        // A failure at the end of the clock must not be taken for the absence of one.
        let latest = Time::from_nanos(u64::MAX - 1);
        self.core.failure().map_or(Time::MAX, |failure| failure.key.time().min(latest))
    }

    pub(super) fn pause(&self) -> Pause {
        if self.may_pause { self.reporter.pause() } else { Pause::No }
    }

    /// Whether the events that this core sends and receives may yet be cancelled.
    pub(super) fn speculates(&self) -> bool {
        self.speculation.cancellation.is_some()
    }

    /// Whether every event of this core is committed, and none waits to be sent or released.
    pub(super) fn is_quiescent(&mut self) -> bool {
        !self.core.is_speculating()
            && self.core.outbox().events.iter().all(Vec::is_empty)
            && self.speculation.hold_buffers.iter().all(|buffer| buffer.events.is_empty())
    }

    /// Sends broadcasts, remote spawns and flows. They must precede events and null messages, since an event may be
    /// for a new entity.
    fn send_prerequisites(&mut self) {
        let others = self.others();
        let outbox = self.core.outbox();
        if !outbox.broadcast.is_empty() {
            let broadcast = Arc::new(std::mem::take(&mut outbox.broadcast));
            for other in others {
                self.transport.send(other, Message::Broadcast(Arc::clone(&broadcast)));
            }
        }
        if !outbox.remote_spawns.is_empty() {
            let mut spawns: Vec<RemoteSpawn> = std::mem::take(&mut outbox.remote_spawns);
            spawns.sort_by_key(RemoteSpawn::core);
            while let Some(home) = spawns.last().map(RemoteSpawn::core) {
                let first: usize = spawns.partition_point(|spawn| spawn.core() < home);
                self.transport.send(home, Message::RemoteSpawns(spawns.split_off(first)));
            }
        }
        if !outbox.flows.is_empty() {
            self.transport.send(SOLVER_CORE, Message::Flows(std::mem::take(&mut outbox.flows)));
        }
    }

    /// Sends a core its anti-messages or stamps. They precede the events, so that an anti-message never cancels the
    /// event that replaces its own.
    fn send_cancellations(&mut self, core: usize) {
        let outbox = self.core.outbox();
        if let Some(messages) = outbox.anti_messages.get_mut(core).filter(|messages| !messages.is_empty()) {
            self.channels[core].anti_messages += messages.len() as u64;
            self.transport.send(core, Message::AntiMessages(std::mem::take(messages)));
        }
        if let Some(stamps) = outbox.stamps.get_mut(core).filter(|stamps| !stamps.is_empty()) {
            self.transport.send(core, Message::Stamps(std::mem::take(stamps)));
        }
    }

    fn send_events(&mut self, core: usize) {
        if self.speculates() {
            self.send_cancellations(core);
        }
        let events: &mut Vec<Event> = &mut self.core.outbox().events[core];
        if !events.is_empty() {
            let channel: &mut Channel = &mut self.channels[core];
            channel.events += events.len() as u64;
            channel.batches += 1;
            let batch: Vec<Event> = std::mem::replace(events, self.spare.pop().unwrap_or_default());
            self.transport.send(core, Message::Events(batch));
        }
    }

    /// Empties the outbox.
    fn send_all(&mut self) {
        self.send_prerequisites();
        if self.speculates() {
            for core in self.others() {
                self.send_cancellations(core);
            }
        }
        while let Some(core) = self.core.outbox().next_receiver() {
            self.send_events(core);
        }
        let outbox = self.core.outbox();
        self.spare.truncate(outbox.events.len());
        if self.reporter.takes_records() {
            self.reporter.add_records(&mut outbox.records);
        } else if !outbox.records.is_empty() {
            let Records { lines, statements } = std::mem::take(&mut outbox.records);
            self.transport.send(0, Message::Log(lines));
            self.transport.send(0, Message::Statements(statements));
        }
        self.logged_at = None;
        for warning in outbox.warnings.drain(..) {
            self.reporter.warn(&warning);
        }
    }

    /// Empties the outbox ahead of a barrier that carries no status. The events will have arrived by the next status
    /// barrier, so that one does not count them as in flight.
    pub(super) fn send_uncounted(&mut self) {
        self.send_all();
        self.core.outbox().earliest = None;
    }

    /// Empties the outbox ahead of a status barrier, and returns this core's status for it.
    pub(super) fn send_and_report(&mut self, choice: u8, vote: SpeculationVote) -> Status {
        // An event that an anti-message is about to annihilate still counts at this barrier.
        let has_anti_messages: bool =
            self.speculates() && self.core.outbox().anti_messages.iter().any(|list| !list.is_empty());
        self.send_all();
        let in_flight: Time = self.core.outbox().earliest.take().unwrap_or(Time::MAX);
        let (time, cause) = self.core.next_stop();
        let next: Time = self.core.next_time();
        self.reported_time = next;
        let moves: bool = self.migrator.announce(&mut self.core, &mut *self.transport, self.reached);
        Status {
            next: next.min(in_flight),
            runner_up: in_flight,
            stop: Stop { time, cause },
            failed_at: self.failed_at(),
            reached: self.reached,
            events: self.events(),
            choice,
            moves,
            waiters: self.core.has_waiters(),
            load_report_due: self.core.load_report_is_due(),
            pause: self.pause(),
            speculative: has_anti_messages || self.core.is_speculating(),
            vote,
            scattered: self.index > 0 && (self.core.entities() > 0 || next < Time::MAX),
            pool: PoolStatus::IDLE,
        }
    }

    /// Takes note of the merged status of a status barrier.
    pub(super) fn adopt(&mut self, merged: Status) {
        self.agreed = merged;
        // The model may have asked this core for a stop since it gave its status.
        let stop: Time = self.core.outbox().stop.map_or(merged.model_stop(), |own| own.min(merged.model_stop()));
        self.core.outbox().stop = Some(stop).filter(|&stop| stop < Time::MAX);
    }

    pub(super) fn send_load_report(&mut self) {
        self.transport.send(0, Message::LoadReport(Box::new(self.core.load_report())));
    }

    /// On core 0, plans migrations from the load reports. They are announced at the next status barrier.
    pub(super) fn plan_migrations(&mut self) {
        self.migrator.plan(&mut self.core, &mut *self.transport, self.reached);
    }

    /// Packs and sends the entities that are to migrate. All cores have caught up with the furthest by now.
    pub(super) fn send_entities(&mut self) {
        self.reached = self.agreed.reached;
        self.migrator.dispatch(&mut self.core, &mut *self.transport, self.reached);
    }

    pub(super) fn begin_speculation(&mut self, cancellation: Cancellation, global_virtual_time: Time) {
        self.core.begin_speculation(cancellation, global_virtual_time);
        if !self.speculates() {
            self.speculation.global_virtual_time = global_virtual_time;
        }
        self.speculation.cancellation = Some(cancellation);
        self.speculation.hold_buffers.resize_with(self.channels.len(), HoldBuffer::default);
    }

    /// Commits the speculative events that the `merged` status shows to be final.
    pub(super) fn commit(&mut self, merged: &Status) {
        let global_virtual_time: Time = merged.next.min(merged.failed_at);
        self.speculation.global_virtual_time = self.speculation.global_virtual_time.max(global_virtual_time);
        self.timed(Activity::Events, |this| this.core.commit(global_virtual_time));
        self.reached = self.reached.max(self.core.stats().last_event);
        if self.speculation.cancellation == Some(Cancellation::Stamps) {
            self.timed(Activity::Events, |this| this.core.roll_back_all());
            for buffer in &mut self.speculation.hold_buffers {
                buffer.release(&mut self.core, global_virtual_time);
            }
            self.speculation.cancellation = None;
        } else if !merged.speculative {
            self.speculation.cancellation = None;
        }
    }

    /// Takes in the messages that were sent before the last barrier, after showing each to `observe` with its sender.
    #[inline]
    pub(super) fn receive_all(&mut self, observe: &mut impl FnMut(usize, &Message)) {
        while let Some((from, message)) = self.transport.receive() {
            observe(from, &message);
            self.accept(from, message);
        }
    }

    fn accept(&mut self, from: usize, message: Message) {
        match message {
            Message::Events(events) => self.accept_events(from, events),
            Message::AntiMessages(messages) => {
                self.timed(Activity::Events, |this| this.core.accept_anti_messages(&messages));
            }
            Message::Stamps(stamps) => {
                if let Some(buffer) = self.speculation.hold_buffers.get_mut(from) {
                    buffer.stamps.extend(stamps);
                }
            }
            Message::Flows(flows) => {
                for flow in flows {
                    self.core.accept_flow(flow);
                }
            }
            Message::Broadcast(broadcast) => self.core.accept_broadcast(&broadcast),
            Message::RemoteSpawns(spawns) => {
                for spawn in spawns {
                    self.core.accept_remote_spawn(spawn);
                }
            }
            Message::Requests(requests) => self.migrator.accept(requests),
            Message::Departures(moves) => {
                for &(entity, core) in moves.iter().filter(|(_, core)| *core != self.index) {
                    self.core.note_location(entity, core);
                }
            }
            Message::PackedEntity(packed) => self.core.unpack(*packed, self.reached),
            Message::Entities(entities) => self.core.take_over(entities),
            Message::LoadReport(report) => self.migrator.accept_load_report(*report),
            Message::SamplingBackoff(halvings) => self.core.set_sampling_backoff(halvings),
            Message::Log(lines) => self.reporter.add_records(&mut Records { lines, statements: Vec::new() }),
            Message::Statements(statements) => {
                self.reporter.add_records(&mut Records { lines: Vec::new(), statements })
            }
            Message::Signal(_) | Message::Frontier(_) => {}
        }
    }

    #[inline]
    fn accept_events(&mut self, from: usize, mut events: Vec<Event>) {
        debug_assert!(
            !self.speculates() || events.iter().all(|event| event.time() >= self.speculation.global_virtual_time),
            "core {from} has sent an event below the global virtual time"
        );
        self.received += events.len() as u64;
        match self.speculation.cancellation {
            None => self.core.accept_all(&mut events),
            Some(Cancellation::AntiMessages) => {
                for event in events.drain(..) {
                    self.core.accept_speculative(event);
                }
            }
            Some(Cancellation::Stamps) => self.speculation.hold_buffers[from].events.append(&mut events),
        }
        if self.spare.len() < self.channels.len() {
            self.spare.push(events);
        }
    }

    /// Whether the core holds too many log lines, or has held some for too long.
    fn is_log_overdue(&mut self) -> bool {
        let lines: usize = self.core.outbox().records.len();
        if lines == 0 {
            return false;
        }
        let since: Instant = *self.logged_at.get_or_insert_with(Instant::now);
        lines >= MOST_HELD_LINES || since.elapsed() >= LONGEST_LOG_DELAY
    }
}

impl Port for CorePort {
    fn next_time(&mut self) -> Time {
        let next: Time = self.core.next_time();
        if next < self.core.stop_time() { next } else { Time::MAX }
    }

    fn reported_time(&self) -> Time {
        self.reported_time
    }

    fn events(&self) -> u64 {
        self.core.stats().events
    }

    fn unsent(&mut self, core: usize) -> usize {
        let outbox = self.core.outbox();
        outbox.events[core].len() + if core == SOLVER_CORE { outbox.flows.len() } else { 0 }
    }

    fn post(&mut self, core: usize, signal: Option<Signal>) -> Time {
        let is_null: bool = self.unsent(core) == 0;
        let has_flows: bool = core == SOLVER_CORE && !self.core.outbox().flows.is_empty();
        let times = self.core.outbox().events[core].iter().map(Event::time);
        let earliest: Time = times.chain(has_flows.then_some(self.reached)).min().unwrap_or(Time::MAX);
        self.send_prerequisites();
        self.send_events(core);
        if let Some(signal) = signal {
            self.channels[core].null_messages += u64::from(is_null);
            self.transport.send(core, Message::Signal(signal));
        }
        self.transport.flush(core);
        earliest
    }

    fn channel(&mut self, core: usize) -> &mut Channel {
        &mut self.channels[core]
    }

    fn collect(&mut self, observe: &mut dyn FnMut(usize, &Message)) {
        while let Some((from, message)) = self.transport.poll() {
            observe(from, &message);
            self.accept(from, message);
        }
    }

    fn wait(&mut self, deadline: Option<Instant>) {
        self.timed(Activity::Waiting, |this| this.transport.wait(deadline));
    }

    fn wants_barrier(&mut self) -> bool {
        if self.failed_at() < self.agreed.failed_at {
            return true;
        }
        // After a barrier that told of a failure or of migrations, the cores only catch up, and soon come to the next.
        if self.agreed.moves || self.agreed.has_failed() {
            return false;
        }
        self.migrator.is_due(&mut self.core)
            || self.core.load_report_is_due()
            || self.pause() != Pause::No
            || self.is_log_overdue()
    }

    fn request_barrier(&mut self) {
        for core in self.others() {
            self.transport.send(core, Message::Signal(Signal::BarrierRequest));
            self.transport.flush(core);
        }
    }

    fn has_flows(&self) -> bool {
        self.core.has_flows()
    }

    fn cores(&mut self) -> usize {
        self.channels.len()
    }

    fn post_all(&mut self, signal: Option<Signal>) {
        for core in self.others() {
            let outbox = self.core.outbox();
            if signal.is_some() || !outbox.events[core].is_empty() || !outbox.anti_messages[core].is_empty() {
                self.send_events(core);
                if let Some(signal) = signal {
                    self.transport.send(core, Message::Signal(signal));
                }
                self.transport.flush(core);
            }
        }
    }

    fn earliest_sent(&mut self) -> Time {
        self.core.outbox().earliest.unwrap_or(Time::MAX)
    }

    fn speculation_limit(&self) -> Time {
        self.core.speculation_limit()
    }

    fn stop_time(&mut self) -> Time {
        self.core.stop_time()
    }

    fn next_change(&self) -> Time {
        self.core.next_change()
    }

    fn speculation_cost(&self) -> SpeculationCost {
        self.core.speculation_cost()
    }

    fn speculate(&mut self, bound: Time, most: u64) {
        self.timed(Activity::Events, |this| this.core.speculate(bound, most));
    }

    fn speculate_on(&mut self, position: usize, bound: Time, children: &mut Vec<PendingEvent>) -> bool {
        self.timed(Activity::Events, |this| this.core.speculate_on(position, bound, children))
    }

    fn list_frontier(&mut self, bound: Time, most: usize, list: &mut Vec<PendingEvent>) {
        self.core.list_frontier(bound, most, list);
    }

    fn list_unsent(&mut self, core: usize, list: &mut Vec<PendingEvent>) {
        list.extend(self.core.unsent_events(core));
    }

    fn post_frontier(&mut self, core: usize, frontier: Frontier) {
        self.send_events(core);
        self.transport.send(core, Message::Frontier(Box::new(frontier)));
        self.transport.flush(core);
    }
}
