//! Checks the shares against the definition of max-min fairness, which has one solution.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::flows::demand::Use;

fn demand(links: &[(LinkId, f64)], bandwidths: &[f64], penalty: f64, cap: f64) -> Demand {
    let uses = links.iter().map(|&(link, factor)| Use { link, bandwidth: bandwidths[link as usize], factor }).collect();
    Demand { route: Vec::new(), back: Vec::new(), latency: 0.0, penalty, uses, cap }
}

/// What a user of the solver knows, from its reports alone.
#[derive(Default)]
struct Known {
    levels: FxHashMap<LimitId, f64>,
    groups: FxHashMap<FlowId, LimitId>,
}

impl Known {
    fn solve(&mut self, sharing: &mut Sharing) {
        sharing.solve();
        self.levels.extend(sharing.new_levels());
        self.groups.extend(sharing.new_groups());
    }

    fn level(&self, flow: usize) -> f64 {
        self.levels[&self.groups[&(flow as FlowId)]]
    }
}

/// No limit is exceeded, and each flow is at its cap, or has the highest level on some full link.
fn assert_fair(flows: &Arena<Demand>, bandwidths: &[f64], known: &Known, seed: u64) {
    let mut loads = vec![0.0; bandwidths.len()];
    let mut highest = vec![0.0_f64; bandwidths.len()];
    for (id, flow) in flows.iter() {
        for used in &flow.uses {
            loads[used.link as usize] += used.factor * known.level(id) / flow.penalty;
            highest[used.link as usize] = highest[used.link as usize].max(known.level(id));
        }
    }
    let below = 1.0 - 1e-9;
    let above = 1.0 + 1e-9;
    assert!(loads.iter().zip(bandwidths).all(|(load, bandwidth)| *load <= bandwidth * above), "seed {seed}");
    for (id, flow) in flows.iter() {
        let share = known.level(id) / flow.penalty;
        let holds_back = |used: &Use| {
            loads[used.link as usize] >= used.bandwidth * below
                && known.level(id) >= highest[used.link as usize] * below
        };
        assert!(share <= flow.cap * above, "seed {seed}");
        assert!(share >= flow.cap * below || flow.uses.iter().any(holds_back), "seed {seed}, flow {id}");
    }
}

#[test]
fn shares_stay_fair_as_random_flows_come_and_go() {
    for seed in 0..150 {
        let dice = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        // Some models have few distinct numbers, so that limits fill together.
        let spread = [0.0, 0.5, 4.0][seed as usize % 3];
        let number = |dice: &mut Xoshiro256PlusPlus| 10_f64.powf(spread * dice.random::<f64>());
        let bandwidths: Vec<_> = (0..dice.random_range(1..60)).map(|_| 100.0 * number(dice)).collect();
        let mut sharing = Sharing::default();
        let mut flows = Arena::default();
        let mut known = Known::default();
        let crowd = dice.random_range(2..120);
        for _ in 0..600 {
            if dice.random_range(0..2 * crowd) < flows.len() {
                let id = flows.iter().nth(dice.random_range(0..flows.len())).unwrap().0;
                flows.remove(id);
                sharing.remove(id as FlowId);
            } else {
                let mut links: Vec<_> = (0..dice.random_range(0..6))
                    .map(|_| {
                        (
                            dice.random_range(0..bandwidths.len()) as LinkId,
                            [1.0, 1.0, 1.05, 0.05][dice.random_range(0..4)],
                        )
                    })
                    .collect();
                links.sort_by_key(|link| link.0);
                links.dedup_by_key(|link| link.0);
                let cap = if links.is_empty() || dice.random_bool(0.3) { 10.0 * number(dice) } else { f64::INFINITY };
                let id = flows.insert(demand(&links, &bandwidths, number(dice), cap));
                sharing.add(id as FlowId, &flows[id]);
            }
            if dice.random_bool(0.7) {
                known.solve(&mut sharing);
                assert_fair(&flows, &bandwidths, &known, seed);
            }
            assert!(seed >= 15 || sharing.is_consistent(flows.iter().map(|(id, _)| id as FlowId)), "seed {seed}");
        }
        for (id, _) in flows.iter() {
            sharing.remove(id as FlowId);
        }
        assert_eq!((sharing.cells.len(), sharing.cell_ids.len(), sharing.limits.len()), (0, 0, sharing.of_link.len()));
    }
}

#[test]
fn a_change_does_not_reach_across_a_link_that_is_far_from_full() {
    // A thousand flows with a link each, and one wide link for all.
    let bandwidths: Vec<_> = (0..=1000).map(|link| if link == 1000 { 1e6 } else { 10.0 }).collect();
    let mut sharing = Sharing::default();
    let mut known = Known::default();
    for flow in 0..1000 {
        sharing.add(flow, &demand(&[(flow, 1.0), (1000, 1.0)], &bandwidths, 1.0, f64::INFINITY));
    }
    known.solve(&mut sharing);
    sharing.add(1000, &demand(&[(7, 1.0), (1000, 1.0)], &bandwidths, 1.0, f64::INFINITY));
    known.solve(&mut sharing);
    assert_eq!(sharing.reached.len(), 1);
    assert_eq!([6, 7, 1000].map(|flow| known.level(flow)), [10.0, 5.0, 5.0]);
}
