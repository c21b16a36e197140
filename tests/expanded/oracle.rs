//! An expanded method gives the same times as its twin, which has `.after(duration)` on each call.

use std::time::Duration;

use ges::prelude::*;

use crate::harness::*;

#[entity]
struct Relay {
    peers: Roster<RelayProxy>,
    is_expanded: bool,
    alarm: Option<Timer>,
}

#[entity]
impl Relay {
    #[async_network_method(size = 3000, duration = span)]
    fn expanded(&mut self, hops: u32, span: Duration) {
        ges::extend(millis(hops.into()));
        self.pass_on(hops, Duration::ZERO);
        ges::extend(span / 2);
    }

    #[async_network_method(size = 3000)]
    fn twin(&mut self, hops: u32, span: Duration) {
        self.pass_on(hops, span + millis(hops.into()) + span / 2);
    }

    /// Makes two calls and sets a timer, each with this `lag` added.
    fn pass_on(&mut self, hops: u32, lag: Duration) {
        log!("{:?} has {hops} hops left", self.proxy());
        let Some(hops) = hops.checked_sub(1) else { return };
        for pause in [Duration::ZERO, millis(3)] {
            call(self.peers.choose(), self.is_expanded, lag + pause, hops);
        }
        let is_moved: bool = self.alarm.as_mut().is_some_and(|alarm| alarm.reschedule(lag + millis(4)));
        if !is_moved {
            self.alarm = Some(self.peers.choose().timer(lag + millis(8)).ring());
        }
    }

    #[async_network_method]
    fn ring(&self) {
        log!("{:?} rings", self.proxy());
    }
}

fn call(relay: RelayProxy, is_expanded: bool, pause: Duration, hops: u32) {
    let span: Duration = millis(6 * rng().random_range(0..4));
    if is_expanded { relay.after(pause).expanded(hops, span) } else { relay.after(pause).twin(hops, span) }
}

#[track_caller]
fn assert_twins_agree(config: Config) {
    let [expanded, twin]: [Run<()>; 2] = [true, false].map(|is_expanded| {
        run_with(config.clone(), || {
            let relays: Roster<RelayProxy> = spawn_many(4, |_, peers| Relay { peers, is_expanded, alarm: None });
            relays.iter().for_each(|relay| call(relay, is_expanded, Duration::ZERO, 3));
        })
    });
    assert!(twin.log.len() > 30, "{:?}", twin.log);
    assert_eq!(expanded.log, twin.log);
    let totals = |outcome: &Outcome| (outcome.events(), outcome.end_time(), outcome.lost_messages());
    assert_eq!(totals(&expanded.outcome), totals(&twin.outcome));
}

#[test]
fn on_a_constant_delay() {
    assert_twins_agree(config());
}

#[test]
fn on_a_network_with_no_delay() {
    assert_twins_agree(config().network(ConstantDelay::new(Duration::ZERO)));
}

#[test]
fn with_jitter_and_loss() {
    assert_twins_agree(config().jitter(millis(5)).loss(0.1));
}

#[test]
fn on_a_topology() {
    assert_twins_agree(config().network(Routed::new(line(&[10, 0, 4]))));
}

#[test]
fn on_a_flow_network() {
    assert_twins_agree(config().network(Flows::cm02(line(&[10, 2, 4]))));
}
