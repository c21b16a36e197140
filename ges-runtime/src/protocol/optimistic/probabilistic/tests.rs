//! The heuristics on event streams whose probabilities are known.

use ges_core::engine::PendingEvent;
use ges_core::{EntityId, Time};

use super::arrival::ArrivalPatterns;
use super::estimator::Estimator;
use super::scorecard::Scorecard;
use crate::choices::Heuristic;
use crate::transport::Observation;

/// An event of type 0, which its entity has sent itself.
fn event(entity: u64, nanos: u64) -> PendingEvent {
    let entity = EntityId::parse(&entity.to_string()).unwrap();
    PendingEvent { time: Time::from_nanos(nanos), entity, sender: entity, event_type: 0 }
}

/// Teaches that an event at an entity sends these events, each given by its entity and its delay.
fn teach(estimator: &mut Estimator, entity: u64, children: &[(u64, u64)]) {
    let parent = event(entity, 1000);
    let child = |&(target, delay): &(u64, u64)| PendingEvent { sender: parent.entity, ..event(target, 1000 + delay) };
    estimator.learn(&Observation { parent, children: children.iter().map(child).collect() });
}

/// The least threshold, in percent, at which the event is approved.
fn risk(estimator: &mut Estimator, event: PendingEvent, earlier: &[PendingEvent]) -> u32 {
    (0..=100).find(|&percent| estimator.approves(&event, earlier.iter(), f64::from(percent) / 100.0 + 1e-9)).unwrap()
}

#[test]
fn arrival_gives_the_share_of_other_types_after_the_last_one() {
    let of_type = |event_type| PendingEvent { event_type, ..event(1, 0) };
    let mut patterns = ArrivalPatterns::default();
    assert_eq!(patterns.risk(&of_type(7)), 1.0);
    // Type 7 is followed three times by 8, and once by 9.
    [7, 8, 7, 8, 7, 9, 7, 8, 7].iter().for_each(|&event_type| patterns.learn(&of_type(event_type)));
    assert_eq!([7, 8, 9].map(|event_type| patterns.risk(&of_type(event_type))), [1.0, 0.25, 0.75]);
}

#[test]
fn global_multiplies_the_chances_of_the_earlier_events_wherever_their_children_go() {
    let mut global = Estimator::new(Heuristic::Global);
    assert_eq!(risk(&mut global, event(9, 5), &[event(1, 0)]), 100);
    // The earliest child comes after 10, 20, .. 100 ns.
    (1..=10).for_each(|tens| teach(&mut global, 1, &[(2, 500), (2, 10 * tens)]));
    assert_eq!([9, 30, 100].map(|nanos| risk(&mut global, event(9, nanos), &[event(1, 0)])), [0, 30, 100]);
    // That is 1 - 0.5 * 0.8. Entity 3 is not known, so the events of its type speak for it.
    assert_eq!(risk(&mut global, event(9, 50), &[event(1, 0), event(3, 30)]), 60);
}

#[test]
fn local_counts_only_the_successors_that_reach_the_entity_in_time() {
    let mut local = Estimator::new(Heuristic::Local);
    // Entity 1 sends to 2 or to 3, and 2 passes that on to 4.
    for round in 0..8 {
        teach(&mut local, 1, &[(2 + round % 2, 10)]);
        teach(&mut local, 2, &[(4, 5)]);
        teach(&mut local, 3, &[]);
        teach(&mut local, 4, &[]);
    }
    let mut risk_at = |entity, nanos| risk(&mut local, event(entity, nanos), &[event(1, 0)]);
    assert_eq!([risk_at(4, 14), risk_at(9, 1000)], [0, 0]);
    let [left, right] = [risk_at(4, 15), risk_at(3, 15)];
    // The 64 trees have a standard error of 6.25 points.
    assert!((31..=69).contains(&left) && (100..=101).contains(&(left + right)), "{left} {right}");
}

#[test]
fn local_takes_an_unknown_entity_or_an_endless_chain_to_reach_everyone() {
    let mut local = Estimator::new(Heuristic::Local);
    for _ in 0..4 {
        teach(&mut local, 1, &[(2, 10)]);
        teach(&mut local, 5, &[(5, 1)]);
    }
    assert_eq!([9, 10].map(|nanos| risk(&mut local, event(9, nanos), &[event(1, 0)])), [0, 100]);
    assert_eq!([63, 64].map(|nanos| risk(&mut local, event(9, nanos), &[event(5, 0)])), [0, 100]);
}

#[test]
fn a_model_that_changes_is_learnt_anew() {
    let mut global = Estimator::new(Heuristic::Global);
    (0..1000).for_each(|_| teach(&mut global, 1, &[(2, 10)]));
    (0..96).for_each(|_| teach(&mut global, 1, &[(2, 100)]));
    // A quarter of the 128 samples are left from before.
    assert_eq!(risk(&mut global, event(9, 50), &[event(1, 0)]), 25);
}

#[test]
fn a_query_has_a_conflict_if_its_entity_later_runs_an_earlier_event() {
    let mut scorecard = Scorecard::default();
    for (entity, nanos, is_approved) in [(1, 20, false), (1, 20, true), (1, 10, true), (2, 20, true), (3, 5, true)] {
        scorecard.note_query(&event(entity, nanos), is_approved);
    }
    scorecard.settle(Time::from_nanos(6));
    [event(1, 10), event(1, 10), event(2, 30)].iter().for_each(|event| scorecard.note_run(event));
    let decisions = scorecard.decisions();
    assert_eq!((decisions.queries, decisions.conflicts), (5, 2));
    assert_eq!((decisions.approval_rate(), decisions.false_approval_rate()), (0.8, 0.5));
}
