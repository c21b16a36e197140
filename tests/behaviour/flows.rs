//! Shared bandwidth, against arithmetic. A link moves a kilobyte in a millisecond.

use ges::net::{FlowModel, Graph, Sharing};
use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

fn cm02(latencies: &[u64]) -> Config {
    config().network(Flows::cm02(line(latencies)))
}

#[test]
fn a_flow_uses_no_bandwidth_during_its_latency_and_shares_it_afterwards() {
    let run = run_with(cm02(&[10]), || {
        transfer('x', "a", "b", 0, 100);
        transfer('y', "a", "b", 40, 20);
        transfer('z', "b", "a", 0, 100);
    });
    // `x` is alone from 10 to 50, and has half until `y` ends at 90. The way back is a link of its own.
    assert_eq!(run.log, ["90 y", "110 z", "130 x"]);
    assert_eq!((run.outcome.events(), run.outcome.lookahead().delay()), (6, millis(5)));
}

#[test]
fn shares_are_in_inverse_proportion_to_latency() {
    let run = run_with(cm02(&[10, 20]), || {
        transfer('x', "a", "b", 20, 75);
        transfer('y', "a", "c", 0, 50);
    });
    // From 30 on, they get three quarters and one.
    assert_eq!(run.log, ["130 x", "155 y"]);
}

#[test]
fn what_a_flow_cannot_use_goes_to_the_others() {
    let mut graph = Graph::new();
    graph.host("a").host("b").host("c");
    graph.link("a", "b", LinkSpec::new(millis(10)).bandwidth(1e6));
    graph.link("b", "c", LinkSpec::new(millis(0)).bandwidth(1e5).sharing(Sharing::FatPipe));
    let run = run_with(config().network(Flows::cm02(graph.build(Default::default()).unwrap())), || {
        transfer('x', "a", "b", 0, 80);
        transfer('y', "a", "c", 0, 20);
        transfer('z', "a", "c", 0, 30);
    });
    assert_eq!(run.log, ["110 x", "210 y", "310 z"]);
}

#[test]
fn lv08_has_its_factors_its_cross_traffic_and_its_window() {
    let end = |latency: u64, bandwidth: f64, sharing: Sharing| {
        let topology = Topology::ring(2, LinkSpec::new(millis(latency)).bandwidth(bandwidth).sharing(sharing)).unwrap();
        run_with(config().network(Flows::lv08(topology)), || transfer('x', "h0", "h1", 0, 970_000)).outcome.end_time()
    };
    assert_eq!(end(1, 1e8, Sharing::Duplex), ms(10_000) + micros(13_010));
    assert_eq!(end(1, 1e8, Sharing::Shared), ms(10_500) + micros(13_010));
    assert_eq!(end(100, 1e8, Sharing::Duplex), ms(1301) + nanos((1e9 * 0.2 / 4_194_304.0 * 1e9_f64).round() as u64));
}

#[test]
fn a_model_can_be_calibrated_within_bounds() {
    let mut model = FlowModel::CM02;
    (model.latency_factor, model.bandwidth_factor) = (3.0, 0.5);
    let run = run_with(config().network(Flows::new(line(&[10]), model).unwrap()), || transfer('x', "a", "b", 0, 100));
    assert_eq!(run.log, ["230 x"]);
    model.gamma = f64::NAN;
    assert!(Flows::new(line(&[10]), model).unwrap_err().to_string().contains("`gamma`"));
}

#[test]
fn flows_with_no_latency_or_no_limit_still_end() {
    let run = run_with(cm02(&[0]), || ['x', 'y'].map(|name| transfer(name, "a", "b", 0, 5)));
    assert_eq!(run.log, ["10.000002 x", "10.000002 y"]);
    let unlimited = Topology::ring(2, LinkSpec::new(millis(4))).unwrap();
    assert_eq!(
        run_with(config().network(Flows::cm02(unlimited)), || transfer('x', "h0", "h1", 0, 1 << 40)).log,
        ["4 x"]
    );
    // The loopback has 10 GB/s for each.
    assert_eq!(
        run_with(cm02(&[10]), || ['x', 'y'].map(|name| transfer(name, "a", "a", 0, 10_000))).log,
        ["1 x", "1 y"]
    );
}

#[test]
fn a_flow_decades_into_a_run_is_as_precise_as_the_first() {
    let fast = Topology::ring(2, LinkSpec::new(micros(2)).bandwidth(12.5e9)).unwrap();
    let run = run_with(config().network(Flows::cm02(fast)), || {
        [0, 1_700_000_000_000].map(|at| transfer('x', "h0", "h1", at, 1))
    });
    assert_eq!(run.outcome.end_time(), ms(1_700_000_000_000) + nanos(2080));
}

#[test]
fn a_flow_under_way_at_the_end_is_not_lost() {
    script!(
        Caller {},
        fn go(&mut self, echo: EchoProxy) {
            echo.echo(0, 0);
        }
    );
    // With any fault, a wait for a reply that is nowhere is an error.
    let config = cm02(&[10]).until(ms(3)).loss(1e-12);
    let setup = || spawn_on("a", Caller {}).go(spawn_on("b", Echo));
    assert_eq!(run_with(config.clone(), setup).outcome.ending(), Ending::Until);
    assert_eq!(failure_with(config.until(ms(30)).loss(1.0), setup).0.kind(), ErrorKind::Undeliverable);
}

#[test]
fn steps_and_a_set_up_in_a_pause_see_only_the_models_events() {
    let _limit = time_limit();
    for cores in [1, 2] {
        let mut sim = Simulation::new(cm02(&[10]).cores(cores).no_log()).unwrap();
        sim.setup(|| transfer('x', "a", "b", 0, 100)).unwrap();
        sim.run_until(ms(40)).unwrap();
        sim.setup(|| transfer('y', "a", "b", 0, 20)).unwrap();
        let steps = std::iter::from_fn(|| sim.step().unwrap()).map(|step| (step.time(), step.method()));
        assert_eq!(Vec::from_iter(steps), [(ms(40), "send"), (ms(90), "take"), (ms(130), "take")]);
    }
}
