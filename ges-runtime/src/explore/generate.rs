//! Makes random schedules.
//!
//! Each run has its own *mix*: some of the kinds, one strength and one scale of time. A mix of everything would be much the same in
//! every run, and each kind would hide what another could have found.

use std::time::Duration;

use ges_core::engine::Occasion;
use ges_core::faults::{Action, Group, Members, WHOLE};
use ges_core::{EntityId, Fault, FaultKind, Time, math};
use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::scope::{self, Scope};

pub(super) type Dice = Xoshiro256PlusPlus;

/// The most faults of a new schedule, and of the part of an old one that is built on.
pub(super) const MOST_FAULTS: usize = 40;
/// No fault begins before this nanosecond. One at time 0 could hold up and then lose the calls by which set-up configures an entity.
pub(super) const EARLIEST: u64 = 1;
/// The most entities that are drawn for one side of a partition.
const LARGEST_SIDE: u64 = 8;
/// The targets are listed in a fault only if that takes no more ranges than this.
const LONGEST_LIST: usize = 100;
const PERCENTAGES: [u32; 5] = [10, 30, 50, 80, 100];
const RATES: [u32; 8] = [10, 50, 80, 95, 105, 125, 200, 1000];

pub(super) struct Mix<'a> {
    scope: &'a Scope,
    kinds: Vec<FaultKind>,
    share: u32,
    /// The typical length of a fault, in nanoseconds.
    scale: f64,
}

/// A number between two bounds whose logarithm is uniform.
fn log_uniform(dice: &mut Dice, least: f64, most: f64) -> f64 {
    least * math::exp(dice.random::<f64>() * math::ln(most / least))
}

/// Rounds nanoseconds to so many significant digits.
pub(super) fn rounded(nanos: u64, digits: u32) -> u64 {
    let unit: u64 = 10_u64.pow((nanos.max(1).ilog10() + 1).saturating_sub(digits));
    nanos.saturating_add(unit / 2) / unit * unit
}

/// A group without some single entities, which are sorted.
fn without(group: &Group, taken: &Group) -> Group {
    let mut rest: Group = Vec::new();
    for members in group {
        let mut first: u64 = members.first;
        for gap in taken.iter().map(|one| one.first).filter(|gap| (members.first..=members.last).contains(gap)) {
            rest.extend((first < gap).then(|| Members { first, last: gap - 1, ..members.clone() }));
            first = gap + 1;
        }
        rest.extend((first <= members.last).then(|| Members { first, ..members.clone() }));
    }
    rest
}

impl<'a> Mix<'a> {
    /// The scope must have some kind.
    pub fn new(scope: &'a Scope, dice: &mut Dice) -> Self {
        let chance: f64 = dice.random_range(0.0..0.3);
        let mut kinds: Vec<FaultKind> = scope.kinds.iter().copied().filter(|_| dice.random_bool(chance)).collect();
        // Crashes and partitions take a whole entity out, which most protocols have most code for.
        let weight = |kind: &FaultKind| if matches!(kind, FaultKind::Crash | FaultKind::Partition) { 3 } else { 1 };
        kinds.extend(scope.kinds.choose_weighted(dice, weight).ok());
        let longest: f64 = scope.span as f64 / 4.0;
        let shortest: f64 = (scope.lookahead as f64).clamp(longest / 1000.0, longest / 30.0);
        let share: u32 = PERCENTAGES[dice.random_range(0..PERCENTAGES.len())] * (WHOLE / 100);
        // Timeouts lie nearer to the length of a run than to that of a message, so the longer of two draws counts.
        let scale: f64 = log_uniform(dice, shortest, longest).max(log_uniform(dice, shortest, longest));
        Self { scope, kinds, share, scale }
    }

    /// This mix, with the kinds of some faults that have had an effect, and the scale of one of them.
    pub fn like(self, faults: &[Fault], dice: &mut Dice) -> Self {
        let kinds: Vec<FaultKind> =
            faults.iter().map(Fault::kind).filter(|kind| self.scope.kinds.contains(kind)).collect();
        let lasts: Option<Duration> = faults.choose(dice).and_then(|fault| fault.lasts).filter(|_| !kinds.is_empty());
        match lasts {
            Some(lasts) => Self { kinds, scale: lasts.as_nanos() as f64, ..self },
            None => self,
        }
    }

    /// A whole schedule. Its faults lie close enough to meet each other.
    pub fn schedule(&self, dice: &mut Dice) -> Vec<Fault> {
        let count: usize = dice.random_range(1..=MOST_FAULTS);
        let room: f64 = self.scope.span.min(self.scope.quiet_from) as f64;
        let width: f64 = (self.scale * count as f64 * log_uniform(dice, 0.4, 2.0)).min(room);
        // What a model does first is unlike all that follows, so early times are drawn more often.
        let start: f64 = (room - width) * dice.random::<f64>() * dice.random::<f64>();
        let fault = |_| {
            let at: u64 = rounded((start + width * dice.random::<f64>()) as u64, 4);
            self.fault(dice, at, None)
        };
        (0..count).filter_map(fault).collect()
    }

    /// A few faults, of which the first hits the entity of an event or its sender, just after that event or now and then just before.
    pub fn around(&self, dice: &mut Dice, occasion: Occasion) -> Vec<Fault> {
        let first: u64 = occasion.time.as_nanos().saturating_add_signed(if dice.random_bool(0.15) { -1 } else { 1 });
        let victim: EntityId = if dice.random_ratio(3, 4) { occasion.entity } else { occasion.sender };
        let mut faults: Vec<Fault> = Vec::from_iter(self.fault(dice, first, Some(victim)));
        while dice.random_bool(0.5) {
            let offset: f64 = self.scale * dice.random_range(-1.0..3.0);
            faults.extend(self.fault(dice, rounded(first.saturating_add_signed(offset as i64), 4), None));
        }
        faults
    }

    fn length(&self, dice: &mut Dice) -> u64 {
        // One fault in five has a scale of its own, since some bugs need a short fault within a long one.
        let scale: f64 = if dice.random_ratio(1, 5) { Self::new(self.scope, dice).scale } else { self.scale };
        rounded((scale * log_uniform(dice, 0.25, 4.0)) as u64, 2).max(1)
    }

    /// A fault that begins at a time, unless that is too late.
    fn fault(&self, dice: &mut Dice, at: u64, victim: Option<EntityId>) -> Option<Fault> {
        let at: u64 = at.max(EARLIEST);
        let lasts: u64 = self.length(dice).min(self.scope.quiet_from.checked_sub(at).filter(|&left| left > 0)?);
        let action: Action = self.action(dice, victim)?;
        Some(Fault::new(action, Time::from_nanos(at), Some(Duration::from_nanos(lasts))))
    }

    fn action(&self, dice: &mut Dice, victim: Option<EntityId>) -> Option<Action> {
        let Scope { targets, restartable, hosts, links, .. } = self.scope;
        let kind: FaultKind = *self.kinds.choose(dice)?;
        let group: &Group = if kind == FaultKind::Crash { restartable } else { targets };
        let entity: Members = victim.and_then(|victim| scope::find(group, victim)).unwrap_or_else(|| any(group, dice));
        let of: Group = self.all_targets().filter(|_| dice.random_ratio(1, 3)).unwrap_or_else(|| vec![entity.clone()]);
        let (share, span) = (self.share, Duration::from_nanos(self.length(dice)));
        Some(match kind {
            FaultKind::Crash => Action::Crash(entity),
            FaultKind::Partition => self.partition(dice, entity),
            FaultKind::Loss => Action::Loss { share, of },
            FaultKind::Delay => Action::Delay { share, by: span, of },
            FaultKind::Duplication => Action::Duplication { share, within: span, of },
            FaultKind::Pause => Action::Pause(entity),
            FaultKind::Skew => Action::Skew { entity, rate: RATES.choose(dice)? * (WHOLE / 100) },
            FaultKind::Host => Action::Host(hosts.choose(dice)?.clone()),
            _ => Action::Link(links.choose(dice)?.clone()),
        })
    }

    /// All targets as the group of a fault, if that is short enough.
    fn all_targets(&self) -> Option<Group> {
        let Scope { targets, is_everyone, .. } = self.scope;
        if *is_everyone { Some(Group::new()) } else { (targets.len() <= LONGEST_LIST).then(|| targets.clone()) }
    }

    fn partition(&self, dice: &mut Dice, first: Members) -> Action {
        let targets: &Group = &self.scope.targets;
        let most: u64 = (scope::size(targets) / 2).clamp(1, LARGEST_SIDE);
        let mut side: Group = vec![first];
        side.extend((1..dice.random_range(1..=most)).map(|_| any(targets, dice)));
        side.sort_by_key(|one| one.first);
        side.dedup();
        let rest: Group = without(&self.all_targets().unwrap_or_default(), &side);
        let both_ways: bool = dice.random_ratio(2, 3);
        Action::Partition { sides: if both_ways || dice.random() { [side, rest] } else { [rest, side] }, both_ways }
    }
}

/// One entity of a group. A type with few entities is drawn more often than its size would have it.
fn any(group: &Group, dice: &mut Dice) -> Members {
    let among: &[Members] = group.choose(dice).filter(|_| dice.random_ratio(1, 4)).map_or(group, std::slice::from_ref);
    scope::member(among, dice.random_range(0..scope::size(among)))
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    fn nodes(first: u64, last: u64) -> Members {
        Members { ty: "Node".to_owned(), first, last }
    }

    #[test]
    fn every_fault_hits_targets_only_ends_in_time_and_reads_back() {
        let scope = Scope {
            kinds: FaultKind::ALL.to_vec(),
            targets: vec![nodes(2, 4), nodes(7, 9)],
            is_everyone: false,
            restartable: vec![nodes(7, 9)],
            hosts: vec!["a host".to_owned()],
            links: vec!["a-b".to_owned()],
            span: 4_000_000_000,
            quiet_from: 3_000_000_000,
            lookahead: 0,
        };
        let dice = &mut Dice::seed_from_u64(1);
        let faults = Vec::from_iter((0..300).flat_map(|_| Mix::new(&scope, dice).schedule(dice)));
        assert!(FaultKind::ALL.iter().all(|&kind| faults.iter().filter(|fault| fault.kind() == kind).count() > 100));
        for fault in faults {
            let allowed = if fault.kind() == FaultKind::Crash { &scope.restartable } else { &scope.targets };
            let is_allowed =
                |it: &&Members| allowed.iter().any(|range| range.first <= it.first && it.last <= range.last);
            assert!(fault.named().iter().all(is_allowed) && fault.end().as_nanos() <= scope.quiet_from, "{fault}");
            assert_eq!(fault.to_string().parse(), Ok(fault));
        }
        let at_the_start = (0..20).filter_map(|_| Mix::new(&scope, dice).fault(dice, 0, None));
        assert_eq!(at_the_start.map(|fault| fault.at.as_nanos()).min(), Some(1));
    }

    #[test]
    fn rounding_keeps_the_leading_digits() {
        assert_eq!([0, 7, 1249, 1250, 99_600].map(|nanos| rounded(nanos, 2)), [0, 7, 1200, 1300, 100_000]);
    }
}
