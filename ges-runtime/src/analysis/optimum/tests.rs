use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::analysis::testing::{layout, trace};

/// The bounds of a whole trace. This checks that the schedule keeps every rule, and takes as long as the upper bound says.
fn solve(trace: &CostTrace, cores: usize, lookahead: u64) -> Bounds {
    let mut slots = Vec::new();
    let mut solver = Solver::new(cores, Duration::from_secs(600));
    let bounds = solver.solve(trace, &layout(trace, cores, lookahead), 0..trace.events.len(), |slot| slots.push(slot));
    slots.sort_by_key(|slot| slot.event);
    assert!(slots.iter().map(|slot| slot.event).eq(0..trace.events.len()));
    let end = |slot: &Slot| slot.start + f64::from(trace.events[slot.event].cost);
    let slack = 1e-5 * bounds.upper;
    for (at, later) in slots.iter().enumerate() {
        assert!(later.core < cores && end(later) <= bounds.upper + slack);
        for earlier in &slots[..at] {
            let is_in_order = end(earlier) <= later.start + slack;
            assert!(is_in_order || !waits_for(trace, lookahead, later.event, earlier.event), "{earlier:?}, {later:?}");
            assert!(is_in_order || earlier.core != later.core || end(later) <= earlier.start + slack);
        }
    }
    bounds
}

fn waits_for(trace: &CostTrace, lookahead: u64, later: usize, earlier: usize) -> bool {
    let [first, second] = [earlier, later].map(|at| trace.events[at]);
    let reach = first.time.as_nanos() + (first.duration + lookahead).max(1);
    first.entity == second.entity || reach <= second.time.as_nanos()
}

fn exact(trace: &CostTrace, cores: usize, lookahead: u64) -> f64 {
    let bounds = solve(trace, cores, lookahead);
    assert_eq!(bounds.lower, bounds.upper);
    bounds.upper
}

#[test]
fn the_events_of_one_entity_take_their_sum_on_any_number_of_cores() {
    assert_eq!(exact(&trace((0..50).map(|time| (time, 0, 3.0))), 8, 1000), 150.0);
}

#[test]
fn equal_events_in_each_window_take_a_round_for_each_full_or_partial_set_of_cores() {
    let trace = trace((0..10).flat_map(|window| (0..12).map(move |entity| (10 * window, entity, 5.0))));
    assert_eq!([1, 2, 4, 8, 12, 64].map(|cores| exact(&trace, cores, 10)), [600.0, 300.0, 150.0, 100.0, 50.0, 50.0]);
}

#[test]
fn the_lookahead_and_the_duration_add_up_to_how_many_events_overlap() {
    for (lookahead, duration, overlapping) in [(0, 0, 1.0), (1, 0, 1.0), (4, 0, 4.0), (0, 5, 5.0), (3, 7, 10.0)] {
        let mut trace = trace((0..100).map(|at| (at, at as u32, 1.0)));
        trace.events.iter_mut().for_each(|event| event.duration = duration);
        assert_eq!(exact(&trace, 64, lookahead), 100.0 / overlapping, "{lookahead}, {duration}");
    }
}

#[test]
fn with_no_lookahead_only_the_events_of_one_generation_overlap() {
    let mut trace = trace((0..6).map(|entity| (0, entity, 1.0)));
    assert_eq!(exact(&trace, 8, 0), 1.0);
    trace.events[3].begins_generation = true;
    let bounds = Solver::new(8, Duration::ZERO).solve(&trace, &layout(&trace, 8, 0), 0..6, |_| ());
    assert_eq!((bounds.lower, bounds.upper), (2.0, 2.0));
}

/// The costliest first gives 3 + 2 + 2 and 3 + 2, while 3 + 3 and 2 + 2 + 2 is better.
#[test]
fn only_the_milp_finds_the_schedule_that_a_list_misses() {
    let bounds = solve(&trace([(0, 0, 3.0), (0, 1, 3.0), (0, 2, 2.0), (0, 3, 2.0), (0, 4, 2.0)]), 2, 1);
    let expected = if cfg!(feature = "milp") { [6.0, 6.0, 12.0] } else { [6.0, 7.0, 0.0] };
    assert_eq!([bounds.lower, bounds.upper, bounds.milp_work].map(|it| (1e3 * it).round() / 1e3), expected);
}

/// The shortest time of all orders of the events, each of which goes to each core in turn.
fn brute_force(trace: &CostTrace, lookahead: u64, free: &mut [f64], ends: &mut [Option<f64>]) -> f64 {
    let mut best = f64::INFINITY;
    for event in 0..ends.len() {
        let awaited = (0..event).filter(|&earlier| waits_for(trace, lookahead, event, earlier)).map(|at| ends[at]);
        let Some(awaited) = awaited.collect::<Option<Vec<f64>>>().filter(|_| ends[event].is_none()) else { continue };
        for core in 0..free.len() {
            let before = free[core];
            free[core] = awaited.iter().copied().fold(before, f64::max) + f64::from(trace.events[event].cost);
            ends[event] = Some(free[core]);
            best = best.min(brute_force(trace, lookahead, free, ends));
            (free[core], ends[event]) = (before, None);
        }
    }
    if best.is_finite() { best } else { free.iter().copied().fold(0.0, f64::max) }
}

#[test]
fn brute_force_lies_between_the_bounds_and_the_milp_finds_it() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut hard = 0;
    for case in 0..80 {
        let (cores, lookahead) = (2 + case % 4 / 3, rng.random_range(0..6));
        let mut times: [u64; 6] = std::array::from_fn(|_| rng.random_range(0..6));
        times.sort_unstable();
        let mut trace = trace(times.map(|time| (time, rng.random_range(0..6), rng.random_range(1..20) as f32)));
        trace.events.iter_mut().for_each(|event| event.duration = rng.random_range(0..3));
        let best = brute_force(&trace, lookahead, &mut vec![0.0; cores], &mut [None; 6]);
        let bounds = solve(&trace, cores, lookahead);
        assert!(bounds.lower <= best + 1e-3 && best <= bounds.upper + 1e-3, "case {case}: {best}, {bounds:?}");
        assert!(!cfg!(feature = "milp") || bounds.upper == bounds.lower, "case {case}: {bounds:?}");
        hard += usize::from(bounds.milp_work > 0.0 || bounds.lower < bounds.upper);
    }
    assert!(hard >= 20, "{hard}");
}

/// Ten tandems of seven servers and a switch. Each server starts a task that makes 23 hops of 1.5 s, and an event costs up
/// to 0.3 s. Horizon ran those 1,600 events in 125 s on two CPUs, which was within 8% of the best schedule.
#[test]
fn horizons_queueing_network_has_enough_events_at_once_for_six_cores() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut events = Vec::new();
    for server in 0..70 {
        let (mut time, mut module) = (0.0, server / 7 * 8 + server % 7);
        for _ in 0..23 {
            events.push(((1e9 * time) as u64, module, 0.3 * rng.random::<f32>() + 1e-6));
            time += 1.5 - 0.1 * ges_core::math::ln(1.0 - rng.random::<f64>());
            module = if module % 8 < 7 { module + 1 } else { 8 * rng.random_range(0..10) };
        }
    }
    events.sort_by_key(|&(time, ..)| time);
    let trace = trace(events);
    let work = crate::analysis::sample::work_of(&trace.events);
    let on_two = solve(&trace, 2, 1_500_000_000);
    assert!(125.0 / 1.08 <= on_two.lower && on_two.upper <= 125.0, "{on_two:?}");
    for cores in 2..=6 {
        let bounds = solve(&trace, cores, 1_500_000_000);
        assert!(
            work / cores as f64 <= bounds.lower * (1.0 + 1e-9) && bounds.upper <= 1.08 * bounds.lower,
            "{bounds:?}"
        );
    }
}
