//! Ordered delivery.

use ges::prelude::*;

use crate::harness::{Port, PortProxy, config, line, run_with, script};

script!(
    Sender {},
    fn go(&mut self, to: PortProxy, kilobytes: Vec<u64>) {
        to.after(millis(200)).take(1, 'Z');
        for (size, name) in kilobytes.into_iter().zip('a'..) {
            to.take(1000 * size, name);
            self.delay(millis(1));
        }
    }
);

fn names(log: &[String]) -> String {
    log.iter().filter_map(|line| line.chars().last()).collect()
}

#[test]
fn neither_jitter_nor_a_delay_lets_a_message_overtake() {
    let spike = config().faults(["delay 50% by 30ms at 3ms for 10ms".parse().unwrap()]);
    for config in [config().jitter(millis(20)), spike] {
        let arrivals = |is_ordered| {
            names(&run_with(config.clone().ordered(is_ordered), || spawn(Sender {}).go(spawn(Port), vec![0; 20])).log)
        };
        assert_eq!(arrivals(true), "abcdefghijklmnopqrstZ");
        assert_ne!(arrivals(false), arrivals(true));
    }
}

#[test]
fn a_small_message_waits_for_a_large_one_of_its_own_sender_only() {
    let setup = || {
        let target = spawn_on("b", Port);
        spawn_on("a", Sender {}).go(target, vec![50, 0, 2]);
        spawn_on("a", Port).after(millis(5)).send(target, 0, 'x');
    };
    // The link has 10 ms, and carries a kilobyte in a millisecond. Flows of one connection go one after the other.
    let routed = run_with(config().network(Routed::new(line(&[10]))).ordered(true), setup).log;
    assert_eq!(routed, ["15 x", "60 a", "60 b", "60 c", "210.001 Z"]);
    let flows = run_with(config().network(Flows::cm02(line(&[10]))).ordered(true), setup).log;
    assert_eq!(flows, ["15 x", "60 a", "60 b", "62 c", "210.001 Z"]);
}
