//! PHOLD as bare loops: 16-byte events with no payload, no tie-break and no digest.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Dice, Phold, SECOND, timed};

/// A time and an entity.
type Event = (u64, u32);

fn start(model: Phold, mut push: impl FnMut(Event)) -> Vec<Dice> {
    let mut dice: Vec<_> = (0..model.entities).map(Dice::new).collect();
    for (entity, dice) in (0..).zip(&mut dice) {
        (0..model.population).for_each(|_| push((dice.delay(), entity)));
    }
    dice
}

pub fn heap(model: Phold) -> (u64, f64) {
    let mut heap = BinaryHeap::new();
    let mut dice = start(model, |event| heap.push(Reverse(event)));
    timed(|| {
        let mut events = 0;
        while let Some(Reverse((time, entity))) = heap.pop().filter(|top| top.0.0 < model.until_s * SECOND) {
            let (next, delay) = dice[entity as usize].hop(entity, model.entities);
            heap.push(Reverse((time + delay, next)));
            events += 1;
        }
        events
    })
}

/// A ring of buckets one lookahead wide, each counting-sorted by time on entry. It has no overflow list: a hop of 64
/// lookaheads has a probability of e^-63.
pub fn ring(model: Phold) -> (u64, f64) {
    const BUCKETS: u64 = 64;
    let bucket = |time: u64| (time / SECOND % BUCKETS) as usize;
    let mut ring = vec![Vec::<Event>::new(); BUCKETS as usize];
    let mut dice = start(model, |event| ring[bucket(event.0)].push(event));
    timed(|| {
        let (mut sorted, mut counts, mut events) = (Vec::new(), Vec::new(), 0);
        for start in (0..model.until_s).map(|window| window * SECOND) {
            sort(&ring[bucket(start)], start, &mut sorted, &mut counts);
            ring[bucket(start)].clear();
            for &(time, entity) in &sorted {
                let (next, delay) = dice[entity as usize].hop(entity, model.entities);
                ring[bucket(time + delay)].push((time + delay, next));
            }
            events += sorted.len() as u64;
        }
        events
    })
}

fn sort(events: &[Event], start: u64, sorted: &mut Vec<Event>, counts: &mut Vec<u32>) {
    let shift = SECOND.ilog2().saturating_sub((events.len() | 1).ilog2() + 1);
    let bin = |event: &Event| ((event.0 - start) >> shift) as usize;
    counts.clear();
    counts.resize((SECOND >> shift) as usize + 2, 0);
    events.iter().for_each(|event| counts[bin(event) + 1] += 1);
    (1..counts.len()).for_each(|at| counts[at] += counts[at - 1]);
    sorted.resize(events.len(), (0, 0));
    for event in events {
        sorted[counts[bin(event)] as usize] = *event;
        counts[bin(event)] += 1;
    }
    for next in 1..sorted.len() {
        let (event, mut at) = (sorted[next], next);
        while at > 0 && event.0 < sorted[at - 1].0 {
            sorted[at] = sorted[at - 1];
            at -= 1;
        }
        sorted[at] = event;
    }
}
