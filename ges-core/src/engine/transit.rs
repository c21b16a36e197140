//! Messages that share bandwidth, from their sending until it is known when they arrive.
//!
//! Sharing is global, so one solver has all flows, on core 0. It still leaves a lookahead, because a flow uses no
//! bandwidth during its latency. The solver's clock runs ahead of the cores' by a *lead*, half the least latency:
//!
//! ```text
//! the message   sent ─────── latency ───────> begins ──── transfer ────> arrives
//! the solver         ─ a lead or more ─> hears of it ──────────> knows its end ─ a lead ─>
//! ```
//!
//! Inside an instant, the solver keeps fractions of a nanosecond, so that rounding does not add up along a chain of
//! flows. It does all its work in an order that follows from the flows alone.

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, BinaryHeap};
use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::directory::Location;
use super::{Core, Event, Key, Mode, NO_SLOT};
use crate::network::fabric::{LinkChange, Solver};
use crate::queue::EventId;
use crate::types::schema::Numbering;
use crate::wire::{self, Portable};
use crate::world::{Change, Update};
use crate::{EntityId, Error, Host, Result, Time};

/// The core that has the solver.
pub const SOLVER_CORE: usize = 0;

/// What the network says of a message that is to be a flow.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Path {
    pub from: Host,
    pub to: Host,
    pub bytes: u64,
    /// In nanoseconds.
    pub latency: f64,
}

/// A message on its way to the solver. The time of its event is the nanosecond in which its transfer begins.
#[derive(Debug)]
pub struct Flow {
    event: Event,
    path: Path,
}

impl Portable for Flow {
    fn write(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.event.write(out).and_then(|()| wire::write(&self.path, out))
    }

    fn read(bytes: &mut &[u8]) -> Result<Self> {
        Ok(Self { event: Event::read(bytes)?, path: wire::read(bytes)? })
    }
}

/// A nanosecond, and a fraction of one.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Moment(u64, f64);

impl Eq for Moment {}

impl Ord for Moment {
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.cmp(&other.0).then(self.1.total_cmp(&other.1))
    }
}

impl PartialOrd for Moment {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// What can happen next. Of those at one moment, the first goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Happening {
    End,
    Change,
    Begin,
}

pub(super) struct Transit {
    solver: Box<dyn Solver>,
    lead: u64,
    /// The solver's clock.
    now: Moment,
    /// The solver counts from this nanosecond, the last with no transfer under way, so that its floats stay precise.
    origin: u64,
    /// By ticket.
    flows: Vec<Option<Flow>>,
    vacant: Vec<u32>,
    /// The flows in their latency phase: when each begins, its sender and counter, and its ticket.
    waiting: BinaryHeap<Reverse<(Moment, EntityId, u64, u32)>>,
    changes: BTreeMap<(Time, Key, u64), (u32, LinkChange)>,
    /// The tickets that the solver has just given back.
    done: Vec<u32>,
}

impl Transit {
    fn add(&mut self, flow: Flow) {
        let tick = flow.event.time.as_nanos();
        let begins = Moment(tick, flow.path.latency.fract());
        let ticket = self.vacant.pop().unwrap_or_else(|| {
            self.flows.push(None);
            self.flows.len() as u32 - 1
        });
        self.waiting.push(Reverse((begins, flow.event.sender, flow.event.counter, ticket)));
        self.flows[ticket as usize] = Some(flow);
    }

    fn is_transferring(&self) -> bool {
        self.flows.len() > self.vacant.len() + self.waiting.len()
    }

    fn next(&mut self) -> Option<(Moment, Happening)> {
        let begin = self.waiting.peek().map(|first| (first.0.0, Happening::Begin));
        let change = self.changes.first_key_value().map(|((time, ..), _)| time.as_nanos());
        let change = change.map(|tick| (Moment(tick, 0.0), Happening::Change));
        let known = begin.into_iter().chain(change).min();
        // All that happens at one moment is solved together.
        if known.is_some_and(|(moment, _)| moment <= self.now) {
            return known;
        }
        let moment =
            |time: f64| Moment(self.origin.saturating_add(time as u64).min(u64::MAX - 1), time.min(1e20).fract());
        let end = self.solver.next_end().map(moment).map(|end| end.max(self.now));
        end.map(|moment| (moment, Happening::End)).into_iter().chain(known).min()
    }

    /// When it has work next, by the cores' clock. A change of a link keeps no run alive, and waits for a flow.
    fn due(&mut self) -> Time {
        let next = if self.is_transferring() {
            self.next().map(|(moment, _)| moment)
        } else {
            self.waiting.peek().map(|first| first.0.0)
        };
        next.map_or(Time::MAX, |moment| Time::from_nanos(moment.0.saturating_sub(self.lead)))
    }

    /// Takes one step, if there is one by the nanosecond `last`. Says whether the flows now in `done` are lost.
    fn step(&mut self, last: u64) -> Option<bool> {
        let (moment, happening) = self.next().filter(|(moment, _)| moment.0 <= last)?;
        self.now = moment.max(self.now);
        self.origin = if self.is_transferring() { self.origin } else { self.now.0 };
        let now = (self.now.0 - self.origin) as f64 + self.now.1;
        match happening {
            Happening::End => self.solver.end(&mut self.done),
            Happening::Change => {
                let (_, (link, change)) = self.changes.pop_first()?;
                self.solver.change(now, link, change, &mut self.done);
            }
            Happening::Begin => {
                let Reverse((.., ticket)) = self.waiting.pop()?;
                let Path { from, to, bytes, .. } = self.flows[ticket as usize].as_ref()?.path;
                if !self.solver.begin(now, ticket, from, to, bytes) {
                    self.done.push(ticket);
                }
            }
        }
        Some(happening != Happening::End)
    }

    fn take_done(&mut self) -> Option<Event> {
        let ticket = self.done.pop()?;
        self.vacant.push(ticket);
        let mut event = self.flows[ticket as usize].take()?.event;
        event.time = Time::from_nanos(self.now.0.saturating_add(self.now.1.round() as u64));
        Some(event)
    }

    /// Appends its state, for a checkpoint.
    pub fn save(&mut self, out: &mut Vec<u8>) -> Result<()> {
        wire::write(&(self.now, self.origin, &self.vacant, &self.waiting, &self.changes, self.flows.len()), out)?;
        for flow in &mut self.flows {
            wire::write(&flow.as_ref().map(|flow| flow.path), out)?;
            if let Some(flow) = flow {
                let mut bytes: Vec<u8> = Vec::new();
                let (_, attachments) = super::round_trip::of_event(&mut flow.event, &mut bytes)?;
                out.append(&mut bytes);
                attachments.attach();
            }
        }
        self.solver.save(out)
    }

    pub fn load(&mut self, bytes: &mut &[u8], numbering: &Numbering, hosts: usize) -> Result<()> {
        let tickets: usize;
        (self.now, self.origin, self.vacant, self.waiting, self.changes, tickets) = wire::read(bytes)?;
        for _ in 0..tickets {
            let path: Option<Path> = wire::read(bytes)?;
            let flow = path.map(|path| Event::read_stored(bytes, numbering).map(|event| Flow { event, path }));
            self.flows.push(flow.transpose()?);
        }
        // Each ticket is vacant, or waits, or is the solver's.
        let mut unclaimed = Vec::from_iter(self.flows.iter().map(|flow| Some(flow.is_some())));
        let mut claim = |ticket: u32| unclaimed.get_mut(ticket as usize)?.take();
        let is_whole = self.origin <= self.now.0
            && self.vacant.iter().all(|&ticket| claim(ticket) == Some(false))
            && self.waiting.iter().all(|Reverse((.., ticket))| claim(*ticket) == Some(true))
            && self.flows.iter().flatten().all(|flow| flow.path.from.index().max(flow.path.to.index()) < hosts);
        if !is_whole || unclaimed.contains(&Some(false)) {
            return Err(wire::unreadable());
        }
        let tickets = (0..).zip(unclaimed).filter_map(|(ticket, state)| state.map(|_| ticket));
        self.solver.load(bytes, &Vec::from_iter(tickets))
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        self.flows.iter().flatten().map(|flow| &flow.event)
    }
}

impl Core {
    /// How far the solver's clock is ahead, in nanoseconds, if the network has one.
    pub(super) fn lead(&self) -> Option<u64> {
        self.settings.network.as_ref()?.fabric()?.has_solver().then_some(self.settings.network_lookahead)
    }

    /// The solver, if it is this core's.
    pub(super) fn transit(&mut self) -> Option<&mut Transit> {
        if self.transit.is_none() && self.index == SOLVER_CORE && self.mode != Mode::Setup {
            let (lead, solver) = (self.lead()?, self.settings.network.as_ref()?.fabric()?.solver()?);
            let (flows, vacant, waiting, changes, done) = Default::default();
            let now = Moment(0, 0.0);
            self.transit =
                Some(Box::new(Transit { solver, lead, now, origin: 0, flows, vacant, waiting, changes, done }));
        }
        self.transit.as_deref_mut()
    }

    /// Sends an event of the store as a flow, which leaves `after` nanoseconds from now.
    pub(super) fn send_flow(&mut self, id: EventId, after: u64, path: Path) {
        let Some(begins) = self.arrival_time(after, path.latency as u64) else {
            return self.abort_send(id, Error::clock_overflow());
        };
        let mut event = self.queue.store.remove(id);
        (event.time, event.generation) = (begins, 0);
        event.set_networked(true);
        let heard = Time::from_nanos(begins.as_nanos() - self.settings.network_lookahead);
        if self.index == SOLVER_CORE {
            self.accept_flow(Flow { event, path });
            self.bound = self.bound.min(heard);
        } else {
            self.note_export(heard);
            self.outbox.flows.push(Flow { event, path });
        }
    }

    /// Takes a flow, on the [`SOLVER_CORE`].
    pub fn accept_flow(&mut self, flow: Flow) {
        self.transit().expect("only a network with a solver has flows").add(flow);
    }

    /// Changes a link at the `wanted` time, or as soon as it can be. A solver must hear of it a lead earlier still.
    pub(crate) fn change_link(&mut self, link: u32, change: LinkChange, wanted: Option<Time>) -> Result<()> {
        let lead = self.lead().filter(|_| self.soonest_change() > Time::ZERO);
        let soonest = self.soonest_change().saturating_add(Duration::from_nanos(lead.unwrap_or(0)));
        if let Some(time) = wanted.filter(|&time| time < soonest) {
            let cause =
                format_args!("a link cannot change at {time}: the network can be told no sooner than {soonest}");
            return Err(Error::misuse(cause, "ask earlier, such as in set-up, or leave out `at`"));
        }
        self.announce_at(wanted.unwrap_or(soonest), Change::Link(link, change));
        if lead.is_some() && self.mode == Mode::Live && self.index != SOLVER_CORE {
            // Only the solver can tell whether this gives it work, so no idle stretch is skipped until it has heard.
            self.hold_back(self.current.key.time);
        }
        Ok(())
    }

    /// Tells the solver of a change to a link.
    pub(super) fn note_for_solver(&mut self, update: &Update) {
        if let Change::Link(link, change) = update.change
            && let Some(transit) = self.transit()
        {
            transit.changes.insert(update.order, (link, change));
            let heard = Time::from_nanos(update.order.0.as_nanos().saturating_sub(transit.lead));
            self.bound = self.bound.min(heard);
        }
    }

    /// When this core's solver has work next. That comes before the events of the same time.
    #[inline]
    pub fn solver_due(&mut self) -> Time {
        self.transit.as_mut().map_or(Time::MAX, |transit| transit.due())
    }

    /// Does the work that is [due](Self::solver_due), and sends on the messages whose arrival that settles.
    pub fn run_solver(&mut self) {
        let due = self.solver_due();
        let Some(mut transit) = self.transit.take() else { return };
        while let Some(lost) = transit.step(due.as_nanos().saturating_add(transit.lead)) {
            while let Some(mut event) = transit.take_done() {
                event.set_broken(lost);
                self.forward(event, due);
            }
        }
        (self.transit, self.solved) = (Some(transit), due);
    }

    fn forward(&mut self, event: Event, now: Time) {
        let (time, target) = (event.time, event.target);
        let id = self.queue.store.insert(event);
        match self.directory.get(target) {
            _ if time.as_nanos() >= u64::MAX - 1 => {
                self.begin(NO_SLOT, id);
                self.current.key.time = now;
                self.abort_send(id, Error::clock_overflow());
            }
            Some(Location::Away(core)) => self.export(id, core),
            _ => self.enqueue(id, time, self.directory.slot_of(target)),
        }
    }
}

impl fmt::Debug for Transit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} flows", self.flows.len() - self.vacant.len())
    }
}
