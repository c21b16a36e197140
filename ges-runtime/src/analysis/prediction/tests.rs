use std::time::Duration;

use super::*;
use crate::analysis::testing::{layout, trace};
use crate::analysis::{MachineCosts, Packing};

/// A trace of 100 windows, 10 ns apart, with one event of this `cost` for each of so many `entities`.
fn windows(entities: u32, cost: f32) -> CostTrace {
    trace((0..100).flat_map(|window| (0..entities).map(move |entity| (10 * window, entity, cost))))
}

fn speedup_on(trace: &CostTrace, packing: &Packing, layout: &Layout) -> f64 {
    let costs = Costs::new(MachineCosts::TYPICAL, packing, false);
    let scenario =
        Scenario { trace, layout, costs: &costs, is_heavy: &[trace.events[0].cost >= 3000.0], duration: None };
    work_of(&trace.events) / Predictor::new(scenario).run(0..trace.events.len(), None).time
}

fn speedup(trace: &CostTrace, cores: usize, lookahead: u64) -> f64 {
    speedup_on(trace, &Packing::local(cores), &layout(trace, cores, lookahead))
}

#[track_caller]
fn assert_nearly(speedup: f64, ideal: f64) {
    assert!((0.85 * ideal..=ideal).contains(&speedup), "{speedup} of {ideal}");
}

#[test]
fn thin_windows_run_as_on_one_core_and_thick_ones_nearly_as_fast_as_the_cores_allow() {
    assert_eq!([speedup(&windows(1, 1e5), 8, 10), speedup(&windows(100, 50.0), 8, 10)], [1.0; 2]);
    assert_nearly(speedup(&windows(800, 1000.0), 8, 10), 8.0);
    assert_eq!(speedup(&windows(800, 1000.0), 8, 0), 1.0);
}

#[test]
fn heavy_events_are_lent_wherever_their_homes_are_unless_they_have_stacks() {
    let mut trace = windows(4, 1e6);
    let on_one_home = Layout { homes: vec![0; 4], ..layout(&trace, 1, 10) };
    assert_nearly(speedup_on(&trace, &Packing::local(16), &on_one_home), 4.0);
    trace.events.iter_mut().for_each(|event| event.has_stack = true);
    assert_eq!(speedup_on(&trace, &Packing::local(16), &on_one_home), 1.0);
}

#[test]
fn durations_let_heavy_events_overlap_with_no_lookahead() {
    let mut trace = trace((0..400).map(|at| (at, at as u32 % 40, 1e6)));
    assert_eq!(speedup(&trace, 16, 0), 1.0);
    trace.events.iter_mut().for_each(|event| event.duration = 8);
    assert_nearly(speedup(&trace, 16, 0), 8.0);
}

#[test]
fn events_between_cores_cost_more_than_events_within_one() {
    let mut trace = windows(2000, 50.0);
    let local = speedup(&trace, 2, 10);
    (2000..).zip(&mut trace.events[2000..]).for_each(|(at, event)| event.cause = at / 2000 * 2000 - 1 - at % 2000);
    assert!(speedup(&trace, 2, 10) < 0.75 * local && local > 1.6, "{local}");
}

#[test]
fn several_machines_pay_their_latency_in_each_window_even_if_that_is_slower_than_one() {
    let trace = windows(100, 1000.0);
    let with_latency = |micros| {
        let packing = Packing { cores: vec![1, 1], latency: Duration::from_micros(micros) };
        speedup_on(&trace, &packing, &layout(&trace, 2, 10))
    };
    // A window has 100 µs of work, half of it on each machine.
    assert_nearly(with_latency(0), 2.0);
    assert_nearly(with_latency(950), 0.1);
}

#[test]
fn a_lasting_imbalance_is_evened_out_except_for_groups_with_a_stack() {
    let trace = windows(8, 1.0);
    let homes_with = |with_stack, scatters_processes| {
        let mut layout = Layout { homes: vec![1; 8], ..layout(&trace, 2, 10) };
        place(&mut layout, &[GroupTotal { events: 10, with_stack, work: 1.0 }; 8], 2, scatters_processes);
        layout.homes.iter().filter(|&&home| home == 0).count()
    };
    assert_eq!([homes_with(0, true), homes_with(10, true), homes_with(10, false)], [4, 0, 8]);
}
