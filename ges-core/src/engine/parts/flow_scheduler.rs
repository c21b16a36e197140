//! Keeps the messages that share bandwidth, from their sending until it is known when they arrive.
//!
//! Sharing is global, so one solver has all flows, on core 0. That still leaves a lookahead, because a flow uses no
//! bandwidth during its latency. The solver's clock runs ahead of the cores' by a *lead*, half the least latency:
//!
//! ```text
//! the message   sent ─────── latency ───────> begins ──── transfer ────> arrives
//! the solver         ─ a lead or more ─> learns of it ─────────> knows its end ─ a lead ─>
//! ```
//!
//! The scheduler keeps fractions of a nanosecond, so that rounding does not add up along a chain of flows. It does all
//! its work in an order that follows from the flows alone.

use std::cmp::{Ordering, Reverse};
use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BinaryHeap, VecDeque};

use serde::{Deserialize, Serialize};

use crate::engine::data::messages::{Flow, Path};
use crate::engine::data::round_trip;
use crate::network::fabric::{LinkChange, Solver};
use crate::network::outages::Outages;
use crate::types::event::{Event, Key};
use crate::types::schema::Numbering;
use crate::{EntityId, Host, Result, Time, wire};

/// A time on the solver's clock.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Moment {
    nanos: u64,
    /// The part of a nanosecond beyond `nanos`.
    fraction: f64,
}

impl Eq for Moment {}

impl Ord for Moment {
    fn cmp(&self, other: &Self) -> Ordering {
        self.nanos.cmp(&other.nanos).then(self.fraction.total_cmp(&other.fraction))
    }
}

impl PartialOrd for Moment {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// A flow in its latency phase. The order of the fields is the order in which flows begin.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct PendingFlow {
    begins: Moment,
    sender: EntityId,
    counter: u64,
    ticket: u32,
}

/// What the solver can do next. At one moment, it does these in the order of the variants.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Action {
    EndFlows,
    ChangeLink,
    ChangeHost,
    FollowProfiles,
    BeginReleasedFlow,
    BeginFlow,
}

pub(crate) struct FlowScheduler {
    solver: Box<dyn Solver>,
    /// The nanoseconds by which the solver's clock is ahead.
    lead: u64,
    /// The solver's clock.
    now: Moment,
    /// The solver counts from this nanosecond, the last with no transfer under way, so that its floats stay precise.
    origin: u64,
    /// The flows, by the ticket under which the solver knows them.
    flows: Vec<Option<Flow>>,
    vacant: Vec<u32>,
    pending: BinaryHeap<Reverse<PendingFlow>>,
    /// The changes to links that are yet to be made, in the order of the world's updates.
    changes: BTreeMap<(Time, Key, u64), (u32, LinkChange)>,
    /// The same for hosts, each with whether it fails.
    host_changes: BTreeMap<(Time, Key, u64), (Host, bool)>,
    /// The changes to hosts that have been made.
    outages: Outages,
    /// When a profile next changes what some flow uses.
    profile_change: Time,
    /// The tickets that the solver has just given back.
    done: Vec<u32>,
    /// Whether the flows in `done` have ended because a link or a host is down.
    are_done_broken: bool,
    /// Under ordered delivery: each sender and target with a transfer under way, and the tickets of the flows that wait for it.
    connections: Option<BTreeMap<[EntityId; 2], VecDeque<u32>>>,
    /// The tickets of the flows whose turn has come at this moment. It is empty whenever the solver has done all that is due.
    released: Vec<u32>,
}

impl FlowScheduler {
    pub fn new(solver: Box<dyn Solver>, lead: u64) -> Self {
        Self {
            solver,
            lead,
            now: Moment { nanos: 0, fraction: 0.0 },
            origin: 0,
            flows: Vec::new(),
            vacant: Vec::new(),
            pending: BinaryHeap::new(),
            changes: BTreeMap::new(),
            host_changes: BTreeMap::new(),
            outages: Outages::default(),
            profile_change: Time::MAX,
            done: Vec::new(),
            are_done_broken: false,
            connections: None,
            released: Vec::new(),
        }
    }

    /// With `is_ordered`, has the flows from one entity to another transfer one after the other.
    pub fn ordered(self, is_ordered: bool) -> Self {
        Self { connections: is_ordered.then(BTreeMap::new), ..self }
    }

    pub fn add(&mut self, flow: Flow) {
        let begins = Moment { nanos: flow.event.time.as_nanos(), fraction: flow.path.latency.fract() };
        let ticket: u32 = self.vacant.pop().unwrap_or(self.flows.len() as u32);
        if ticket as usize == self.flows.len() {
            self.flows.push(None);
        }
        self.pending.push(Reverse(PendingFlow {
            begins,
            sender: flow.event.sender,
            counter: flow.event.counter,
            ticket,
        }));
        self.flows[ticket as usize] = Some(flow);
    }

    /// Schedules a change to a link. Returns the time, by the cores' clock, at which the solver gets to it.
    pub fn add_change(&mut self, order: (Time, Key, u64), link: u32, change: LinkChange) -> Time {
        self.changes.insert(order, (link, change));
        let (time, ..) = order;
        Time::from_nanos(time.as_nanos().saturating_sub(self.lead))
    }

    /// As [`add_change`](Self::add_change), for the failure or the repair of a host.
    pub fn add_host_change(&mut self, order: (Time, Key, u64), host: Host, is_failure: bool) -> Time {
        self.host_changes.insert(order, (host, is_failure));
        let (time, ..) = order;
        Time::from_nanos(time.as_nanos().saturating_sub(self.lead))
    }

    fn is_transferring(&self) -> bool {
        self.flows.len() > self.vacant.len() + self.pending.len()
    }

    fn next_begin(&self) -> Option<Moment> {
        self.pending.peek().map(|Reverse(first)| first.begins)
    }

    fn next_action(&mut self) -> Option<(Moment, Action)> {
        let released = (!self.released.is_empty()).then_some((self.now, Action::BeginReleasedFlow));
        let begin = released.or(self.next_begin().map(|moment| (moment, Action::BeginFlow)));
        let link: Time = self.changes.first_key_value().map_or(Time::MAX, |((time, ..), _)| *time);
        let host: Time = self.host_changes.first_key_value().map_or(Time::MAX, |((time, ..), _)| *time);
        let (time, change) = (link, Action::ChangeLink)
            .min((host, Action::ChangeHost))
            .min((self.profile_change, Action::FollowProfiles));
        let change = (time < Time::MAX).then_some((Moment { nanos: time.as_nanos(), fraction: 0.0 }, change));
        let known: Option<(Moment, Action)> = begin.into_iter().chain(change).min();
        // All that happens at one moment is solved together.
        if known.is_some_and(|(moment, _)| moment <= self.now) {
            return known;
        }
        let moment = |time: f64| Moment {
            nanos: self.origin.saturating_add(time as u64).min(u64::MAX - 1),
            fraction: time.min(1e20).fract(),
        };
        let end: Option<Moment> = self.solver.next_end().map(moment).map(|end| end.max(self.now));
        end.map(|moment| (moment, Action::EndFlows)).into_iter().chain(known).min()
    }

    /// When the solver has work next, by the cores' clock. A change of a link or a host keeps no run alive, and waits for a flow.
    pub fn due(&mut self) -> Time {
        let next =
            if self.is_transferring() { self.next_action().map(|(moment, _)| moment) } else { self.next_begin() };
        next.map_or(Time::MAX, |moment| Time::from_nanos(moment.nanos.saturating_sub(self.lead)))
    }

    /// Does the work that is due by `now` on the cores' clock, until a flow ends. Returns the event of that flow, with
    /// its time of arrival.
    pub fn next_arrival(&mut self, now: Time) -> Option<Event> {
        while self.done.is_empty() {
            self.step(now.as_nanos().saturating_add(self.lead))?;
        }
        let ticket: u32 = self.done.pop()?;
        self.vacant.push(ticket);
        let mut event: Event = self.flows[ticket as usize].take()?.event;
        event.time = Time::from_nanos(self.now.nanos.saturating_add(self.now.fraction.round() as u64));
        event.set_broken(self.are_done_broken);
        let pair: [EntityId; 2] = [event.sender, event.target];
        if let Some(connections) = &mut self.connections {
            match connections.get_mut(&pair).and_then(VecDeque::pop_front) {
                Some(next) => self.released.push(next),
                None => drop(connections.remove(&pair)),
            }
        }
        Some(event)
    }

    /// Begins the transfer of a flow. `now` is the time on the solver's clock, from its origin.
    fn begin(&mut self, ticket: u32, now: f64) -> Option<()> {
        let Flow { event, path: Path { from, to, bytes, latency } } = self.flows[ticket as usize].as_ref()?;
        let left = Time::from_nanos(event.time.as_nanos().saturating_sub(*latency as u64));
        let since_leaving = left..=Time::from_nanos(self.now.nanos);
        let has_failed = |host: Host| self.outages.of(host, None).first_outage(since_leaving.clone()).is_some();
        let is_lost: bool = !self.outages.is_empty() && (has_failed(*from) || has_failed(*to));
        let has_begun: bool = !is_lost && self.solver.begin(now, ticket, *from, *to, *bytes);
        if !has_begun {
            self.done.push(ticket);
        }
        Some(())
    }

    /// Has a flow wait if its connection is in use, and returns whether it does.
    fn joins_connection(&mut self, ticket: u32) -> bool {
        let (Some(connections), Some(flow)) = (&mut self.connections, &self.flows[ticket as usize]) else {
            return false;
        };
        match connections.entry([flow.event.sender, flow.event.target]) {
            Entry::Occupied(mut waiting) => waiting.get_mut().push_back(ticket),
            Entry::Vacant(free) => {
                free.insert(VecDeque::new());
                return false;
            }
        }
        true
    }

    /// Takes the next action. Returns `None` if there is none by the nanosecond `last`.
    fn step(&mut self, last: u64) -> Option<()> {
        let (moment, action) = self.next_action().filter(|(moment, _)| moment.nanos <= last)?;
        self.now = moment.max(self.now);
        if !self.is_transferring() {
            self.origin = self.now.nanos;
        }
        let now: f64 = (self.now.nanos - self.origin) as f64 + self.now.fraction;
        let time = Time::from_nanos(self.now.nanos);
        self.solver.set_time(time);
        match action {
            Action::EndFlows => self.solver.end(&mut self.done),
            Action::ChangeLink => {
                let (_, (link, change)) = self.changes.pop_first()?;
                self.solver.change(now, link, change, &mut self.done);
            }
            Action::ChangeHost => {
                let ((time, ..), (host, is_failure)) = self.host_changes.pop_first()?;
                self.outages.note(host, time, is_failure);
                if is_failure {
                    self.solver.fail_host(now, host, &mut self.done);
                }
            }
            Action::FollowProfiles => self.solver.follow_profiles(now, &mut self.done),
            Action::BeginFlow => {
                let Reverse(PendingFlow { ticket, .. }) = self.pending.pop()?;
                if !self.joins_connection(ticket) {
                    self.begin(ticket, now)?;
                }
            }
            Action::BeginReleasedFlow => {
                let ticket: u32 = self.released.pop()?;
                self.begin(ticket, now)?;
            }
        }
        self.profile_change = self.solver.next_profile_change();
        self.are_done_broken = action != Action::EndFlows;
        Some(())
    }

    /// The events of all flows.
    pub fn events(&self) -> impl Iterator<Item = &Event> {
        self.flows.iter().flatten().map(|flow| &flow.event)
    }

    /// Appends the state of the scheduler and of its solver, for a checkpoint.
    pub fn save(&mut self, out: &mut Vec<u8>) -> Result<()> {
        wire::write(&(self.now, self.origin, &self.vacant, &self.pending, &self.changes, self.flows.len()), out)?;
        for flow in &mut self.flows {
            wire::write(&flow.as_ref().map(|flow| flow.path), out)?;
            if let Some(flow) = flow {
                let mut bytes: Vec<u8> = Vec::new();
                let (_, attachments) = round_trip::of_event(&mut flow.event, &mut bytes)?;
                out.append(&mut bytes);
                attachments.attach();
            }
        }
        self.solver.save(out)?;
        wire::write(&(&self.host_changes, &self.outages), out)?;
        self.solver.save_lone_flow(out)?;
        wire::write(&self.connections, out)
    }

    /// Takes the state that [`save`](Self::save) has written, on a network with so many `hosts`.
    pub fn load(&mut self, bytes: &mut &[u8], numbering: &Numbering, hosts: usize) -> Result<()> {
        self.now = wire::read(bytes)?;
        self.origin = wire::read(bytes)?;
        self.vacant = wire::read(bytes)?;
        self.pending = wire::read(bytes)?;
        self.changes = wire::read(bytes)?;
        let tickets: usize = wire::read(bytes)?;
        for _ in 0..tickets {
            let path: Option<Path> = wire::read(bytes)?;
            let flow = path.map(|path| Event::read_stored(bytes, numbering).map(|event| Flow { event, path }));
            self.flows.push(flow.transpose()?);
        }
        // Each ticket is vacant, or pending, or else waits for its connection or is the solver's. Until it is claimed, its entry says whether it has a flow.
        let mut unclaimed: Vec<Option<bool>> = self.flows.iter().map(|flow| Some(flow.is_some())).collect();
        let mut claim = |ticket: u32| unclaimed.get_mut(ticket as usize)?.take();
        let is_whole: bool = self.origin <= self.now.nanos
            && self.vacant.iter().all(|&ticket| claim(ticket) == Some(false))
            && self.pending.iter().all(|Reverse(flow)| claim(flow.ticket) == Some(true))
            && self.flows.iter().flatten().all(|flow| flow.path.from.index().max(flow.path.to.index()) < hosts);
        if !is_whole || unclaimed.contains(&Some(false)) {
            return Err(wire::unreadable());
        }
        let mut transferring: Vec<u32> =
            (0..).zip(unclaimed).filter_map(|(ticket, state)| state.map(|_| ticket)).collect();
        self.solver.set_time(Time::from_nanos(self.now.nanos));
        self.solver.load(bytes)?;
        self.profile_change = self.solver.next_profile_change();
        // The record of format 1 ends here.
        if !bytes.is_empty() {
            (self.host_changes, self.outages) = wire::read(bytes)?;
            self.solver.load_lone_flow(bytes)?;
            self.connections = wire::read(bytes)?;
        }
        for waiting in self.connections.iter().flat_map(BTreeMap::values).flatten() {
            transferring.remove(transferring.binary_search(waiting).map_err(|_| wire::unreadable())?);
        }
        if self.solver.has_just(&transferring) { Ok(()) } else { Err(wire::unreadable()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::parts::testing::{event, key, time};
    use crate::types::event::Kind;

    /// Moves a byte in each nanosecond for every flow, and loses all flows at any change.
    #[derive(Default)]
    struct Unshared(Vec<(f64, u32)>);

    impl Solver for Unshared {
        fn set_time(&mut self, _: Time) {}

        fn next_profile_change(&self) -> Time {
            Time::MAX
        }

        fn follow_profiles(&mut self, _: f64, _: &mut Vec<u32>) {
            unreachable!()
        }

        fn fail_host(&mut self, _: f64, _: Host, broken: &mut Vec<u32>) {
            broken.extend(self.0.drain(..).map(|flow| flow.1));
        }

        fn begin(&mut self, now: f64, ticket: u32, _: Host, _: Host, bytes: u64) -> bool {
            self.0.push((now + bytes as f64, ticket));
            self.0.sort_by(|a, b| b.0.total_cmp(&a.0));
            true
        }

        fn next_end(&mut self) -> Option<f64> {
            self.0.last().map(|flow| flow.0)
        }

        fn end(&mut self, ended: &mut Vec<u32>) {
            ended.extend(self.0.pop().map(|flow| flow.1));
        }

        fn change(&mut self, _: f64, _: u32, _: LinkChange, broken: &mut Vec<u32>) {
            broken.extend(self.0.drain(..).map(|flow| flow.1));
        }

        fn save(&self, _: &mut Vec<u8>) -> Result<()> {
            unreachable!()
        }

        fn load(&mut self, _: &mut &[u8]) -> Result<()> {
            unreachable!()
        }

        fn save_lone_flow(&self, _: &mut Vec<u8>) -> Result<()> {
            unreachable!()
        }

        fn load_lone_flow(&mut self, _: &mut &[u8]) -> Result<()> {
            unreachable!()
        }

        fn has_just(&self, _: &[u32]) -> bool {
            unreachable!()
        }
    }

    /// A scheduler with a lead of 10 ns, and a flow of 50 bytes whose transfer begins at 100.75 ns.
    fn with_one_flow() -> FlowScheduler {
        let mut scheduler = FlowScheduler::new(Box::<Unshared>::default(), 10);
        let path = Path { from: Host::from_index(0), to: Host::from_index(1), bytes: 50, latency: 20.75 };
        scheduler.add(Flow { event: event(Kind::Call, 100, 0), path });
        scheduler
    }

    #[test]
    fn the_end_of_a_flow_is_known_one_lead_ahead_and_rounded_once() {
        let mut scheduler = with_one_flow();
        assert_eq!(scheduler.due(), time(90));
        assert!(scheduler.next_arrival(time(90)).is_none());
        assert_eq!(scheduler.due(), time(140));
        let arrival = scheduler.next_arrival(time(140)).unwrap();
        assert_eq!((arrival.time, arrival.is_broken()), (time(151), false));
        assert_eq!(scheduler.due(), Time::MAX);
    }

    #[test]
    fn a_host_that_fails_in_the_latency_or_in_the_transfer_breaks_a_flow() {
        for (down, up, arrival) in [(70, 80, (151, false)), (85, 90, (101, true)), (120, 121, (120, true))] {
            let mut scheduler = with_one_flow();
            scheduler.add_host_change((time(down), key(0), 0), Host::from_index(0), true);
            scheduler.add_host_change((time(up), key(0), 1), Host::from_index(0), false);
            let event = scheduler.next_arrival(time(200)).unwrap();
            assert_eq!((event.time.as_nanos(), event.is_broken()), arrival);
        }
    }

    #[test]
    fn a_change_breaks_a_flow_but_keeps_no_run_alive() {
        let mut scheduler = with_one_flow();
        assert_eq!(scheduler.add_change((time(120), key(0), 0), 0, LinkChange::Down(true)), time(110));
        scheduler.add_change((time(500), key(0), 1), 0, LinkChange::Down(false));
        let arrival = scheduler.next_arrival(time(110)).unwrap();
        assert_eq!((arrival.time, arrival.is_broken()), (time(120), true));
        assert_eq!(scheduler.due(), Time::MAX);
    }
}
