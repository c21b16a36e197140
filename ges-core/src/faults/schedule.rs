//! The faults of a run, indexed for the questions that a core asks about each message.

use rustc_hash::FxHashMap;

use super::clocks::Clock;
use super::fault::{Action, Fault, Group, WHOLE};
use crate::id::Ticket;
use crate::losses;
use crate::time::ticks;
use crate::{EntityId, Error, Result, Time, hash};

/// The most faults of one run. The index takes memory for each pair of faults that overlap.
const MOST_FAULTS: usize = 1000;

/// The faults of a run.
#[derive(Debug)]
pub struct FaultSchedule {
    /// The faults, in the order of their starts.
    faults: Vec<Fault>,
    /// Each time at which a fault of messages begins or ends, with the positions of those that hold from then on.
    periods: Vec<(Time, Vec<u16>)>,
    clocks: FxHashMap<EntityId, Clock>,
    seed: u64,
}

fn has(group: &Group, entity: EntityId) -> bool {
    group.iter().any(|members| members.contains(entity))
}

fn touches(group: &Group, (sender, _): Ticket, target: EntityId) -> bool {
    group.is_empty() || has(group, sender) || has(group, target)
}

fn separates(sides: &[Group; 2], from: EntityId, to: EntityId) -> bool {
    let is_on = |side: usize, entity: EntityId| {
        if sides[side].is_empty() { !has(&sides[1 - side], entity) } else { has(&sides[side], entity) }
    };
    is_on(0, from) && is_on(1, to)
}

impl FaultSchedule {
    /// Refuses a list that is too long.
    ///
    /// # Errors
    ///
    /// If it is.
    pub fn check(faults: &[Fault]) -> Result<()> {
        match faults.len() {
            0..=MOST_FAULTS => Ok(()),
            count => Err(Error::input(format_args!("a schedule can have {MOST_FAULTS} faults, and this has {count}"))),
        }
    }

    /// The schedule of a run with this seed. The list must have passed the [`check`](Self::check).
    #[must_use]
    pub fn new(faults: &[Fault], seed: u64) -> Self {
        let mut faults: Vec<Fault> = faults.to_vec();
        faults.sort_by_key(|fault| fault.at);
        let mut clocks: FxHashMap<EntityId, Clock> = FxHashMap::default();
        let mut of_messages: Vec<(u16, &Fault)> = Vec::new();
        for (position, fault) in (0..).zip(&faults) {
            let [start, end] = [fault.at, fault.end()].map(Time::as_nanos);
            match &fault.action {
                Action::Pause(entity) => clocks.entry(entity.id()).or_default().add_pause(start, end),
                Action::Skew { entity, rate } => clocks.entry(entity.id()).or_default().add_skew(start, end, *rate),
                Action::Crash(_) | Action::Host(_) | Action::Link(_) => {}
                _ => of_messages.push((position, fault)),
            }
        }
        let mut times: Vec<Time> = of_messages.iter().flat_map(|(_, fault)| [fault.at, fault.end()]).collect();
        times.sort_unstable();
        let period = |time: Time| {
            let holding = of_messages.iter().filter(|(_, fault)| (fault.at..fault.end()).contains(&time));
            (time, holding.map(|(position, _)| *position).collect())
        };
        let periods: Vec<(Time, Vec<u16>)> = times.into_iter().map(period).collect();
        Self { faults, periods, clocks, seed }
    }

    pub(crate) fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// Whether the start of an outage, or else its end, changes anything. It does not while another fault has the same entity,
    /// host or link down.
    pub(crate) fn is_edge(&self, fault: &Fault, is_start: bool) -> bool {
        let time: Time = if is_start { fault.at } else { fault.end() };
        let has_same_subject = |other: &&Fault| match (&fault.action, &other.action) {
            (Action::Crash(own), Action::Crash(other)) => own.id() == other.id(),
            (own, other) => own == other,
        };
        !self.faults.iter().filter(has_same_subject).any(|other| other.at < time && time < other.end())
    }

    fn holding(&self, time: Time) -> impl Iterator<Item = &Fault> {
        let begun: usize = self.periods.partition_point(|(start, _)| *start <= time);
        let positions = self.periods[..begun].last().into_iter().flat_map(|(_, positions)| positions);
        positions.map(|&position| &self.faults[usize::from(position)])
    }

    /// A random number for one fault and one message. It does not depend on the other faults, so that one can be left out.
    fn random(&self, fault: &Fault, (sender, counter): Ticket) -> u64 {
        let words: [u64; 4] = [fault.kind() as u64, fault.at.as_nanos(), sender.as_u64(), counter];
        hash::finish(words.into_iter().fold(hash::finish(!self.seed), hash::fold))
    }

    fn hits(&self, fault: &Fault, share: u32, message: Ticket) -> bool {
        self.random(fault, message) % u64::from(WHOLE) < u64::from(share)
    }

    /// What loses a message that arrives at this time, if anything does.
    pub(crate) fn loss(&self, message: Ticket, target: EntityId, time: Time) -> Option<losses::Fault> {
        let (sender, _) = message;
        self.holding(time).find_map(|fault| match &fault.action {
            Action::Partition { sides, both_ways } => {
                let is_cut: bool = separates(sides, sender, target) || *both_ways && separates(sides, target, sender);
                is_cut.then_some(losses::Fault::Partition)
            }
            Action::Loss { share, of } => {
                (touches(of, message, target) && self.hits(fault, *share, message)).then_some(losses::Fault::Loss)
            }
            _ => None,
        })
    }

    /// The nanoseconds that are added to a message which leaves at this time.
    pub(crate) fn delay(&self, message: Ticket, target: EntityId, time: Time) -> u64 {
        let of_fault = |fault: &Fault| match &fault.action {
            Action::Delay { share, by, of } if touches(of, message, target) && self.hits(fault, *share, message) => {
                ticks(*by)
            }
            _ => 0,
        };
        self.holding(time).map(of_fault).fold(0, u64::saturating_add)
    }

    /// After how many nanoseconds a call that leaves at this time is sent again, if it is.
    pub(crate) fn duplication(&self, message: Ticket, target: EntityId, time: Time) -> Option<u64> {
        self.holding(time).find_map(|fault| match &fault.action {
            Action::Duplication { share, within, of }
                if touches(of, message, target) && self.hits(fault, *share, message) =>
            {
                Some(hash::finish(self.random(fault, message)) % ticks(*within).saturating_add(1))
            }
            _ => None,
        })
    }

    /// When an event that is due at a time reaches an entity that may be paused.
    pub(crate) fn after_pauses(&self, entity: EntityId, time: Time) -> Time {
        self.clocks.get(&entity).map_or(time, |clock| Time::from_nanos(clock.after_pauses(time.as_nanos())))
    }

    /// What the clock of an entity shows at a time.
    #[inline(never)]
    pub(crate) fn reading(&self, entity: EntityId, time: Time) -> Time {
        self.clocks.get(&entity).map_or(time, |clock| Time::from_nanos(clock.reading(time.as_nanos())))
    }

    /// The nanoseconds that the clock of an entity takes, from `now` on, to advance by `span`.
    pub(crate) fn true_span(&self, entity: EntityId, now: Time, span: u64) -> u64 {
        self.clocks.get(&entity).map_or(span, |clock| clock.true_span(now.as_nanos(), span))
    }
}
