//! Links that fail, recover and change. A link moves a kilobyte in a millisecond.

use ges::net::{link, route};
use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

fn routed() -> Config {
    config().network(Routed::new(line(&[10, 10])))
}

fn cm02() -> Config {
    config().network(Flows::cm02(line(&[10, 10])))
}

#[test]
fn a_routed_call_is_lost_if_a_link_is_down_when_it_would_arrive() {
    let run = run_with(routed(), || {
        let link = link("b-c").unwrap();
        link.at(ms(100)).fail();
        link.at(ms(200)).recover();
        for (name, start) in [('u', 79), ('v', 80), ('w', 179), ('x', 180)] {
            transfer(name, "c", "a", start, 0);
        }
        transfer('y', "a", "b", 120, 0);
    });
    assert_eq!((run.log, run.outcome.lost_messages()), (vec!["99 u".into(), "130 y".into(), "200 x".into()], 2));
}

#[test]
fn the_last_call_of_a_retired_entity_is_lost_like_any_other() {
    script!(
        Mayfly {},
        fn go(&mut self, to: PortProxy) {
            to.take(500_000, 'x');
            retire();
        },
        #[process]
        fn hatch(&mut self, to: PortProxy) {
            spawn(Mayfly {}).go(to);
        }
    );
    let run = run_with(routed(), || {
        link("a-b").unwrap().at(ms(400)).fail();
        spawn_on("a", Mayfly {}).hatch(spawn_on("c", Port));
    });
    assert_eq!((run.log.len(), run.outcome.lost_messages()), (0, 1));
}

#[test]
fn a_failure_breaks_the_flows_on_a_link_and_leaves_their_share_to_others() {
    let run = run_with(cm02(), || {
        let down = link("b-c_UP").unwrap();
        down.at(ms(50)).fail();
        down.at(ms(50) + nanos(1)).recover();
        transfer('x', "a", "c", 0, 100);
        transfer('y', "a", "b", 10, 100);
        transfer('z', "c", "b", 0, 100);
    });
    // Until 50, `y` has two thirds for 30 ms.
    assert_eq!((run.log, run.outcome.lost_messages()), (vec!["110 z".into(), "130 y".into()], 1));
}

#[test]
fn a_new_bandwidth_holds_for_later_routed_calls_and_at_once_for_flows() {
    let setup = || {
        link("a-b").unwrap().at(ms(50)).set_bandwidth(2e6);
        transfer('x', "a", "b", 0, 100);
        transfer('y', "b", "a", 50, 100);
    };
    assert_eq!(run_with(routed(), setup).log, ["110 x", "110 y"]);
    assert_eq!(run_with(cm02(), setup).log, ["80 x", "110 y"]);
}

#[test]
fn a_flow_that_a_method_speeds_up_arrives_before_later_events() {
    script!(
        Operator {},
        fn go(&mut self) {
            link("a-b").unwrap().set_bandwidth(8e6);
            self.delay(millis(50));
            log!("later");
        }
    );
    let run = run_with(cm02(), || {
        transfer('x', "a", "b", 0, 100);
        spawn_on("c", Operator {}).after(millis(20)).go();
    });
    assert_eq!(run.log, ["40 x", "70 later"]);
}

#[test]
fn a_change_from_a_method_takes_the_least_latency() {
    script!(
        Operator {},
        fn go(&mut self) {
            let links = route(this_host(), "a").unwrap();
            log!("{:?}", Vec::from_iter(links.iter().map(|link| (link.name(), link.latency()))));
            links[1].set_bandwidth(5.0);
            for wait in [millis(10) - nanos(1), nanos(1)] {
                self.delay(wait);
                log!("{}", links[1].bandwidth());
            }
            link("a-b").unwrap().at(ms(10_000)).fail();
        }
    );
    for config in [routed(), cm02()] {
        let run = run_with(config, || spawn_on("c", Operator {}).go());
        assert_eq!(run.log, [r#"0 [("b-c_DOWN", 10ms), ("a-b_DOWN", 10ms)]"#, "9.999999 1000000", "10 5"]);
        // A change that is still to come keeps no run alive.
        assert_eq!((run.outcome.ending(), run.outcome.end_time()), (Ending::Finished, ms(10)));
    }
}

#[test]
fn a_crash_gets_through_a_failed_link() {
    script!(
        Killer {},
        fn go(&mut self, victim: PortProxy) {
            crash(victim);
        }
    );
    for config in [routed(), cm02()] {
        let run = run_with(config, || {
            link("a-b").unwrap().fail();
            let victim = spawn_on("b", Port);
            spawn_on("a", Killer {}).go(victim);
            victim.after(millis(9)).take(0, 'x');
            victim.after(millis(11)).take(0, 'y');
        });
        assert_eq!(run.log, ["9 x"]);
    }
}

#[test]
fn a_change_that_cannot_be_made_is_an_error() {
    script!(
        Operator {},
        fn go(&mut self) {
            link("a-b").unwrap().at(ms(9)).fail();
        }
    );
    let (error, _) = failure_with(cm02(), || spawn(Operator {}).go());
    assert!(error.kind() == ErrorKind::Misuse && error.to_string().contains("no sooner than 0.01 s"), "{error}");
    for bandwidth in [0.0, -1.0, f64::NAN] {
        assert_eq!(
            failure_with(routed(), || link("a-b").unwrap().set_bandwidth(bandwidth)).0.kind(),
            ErrorKind::Misuse
        );
    }
    let unknown = |config, name| run_with(config, || link(name)).handles.unwrap_err().to_string();
    assert!(unknown(routed(), "a-bb").contains(r#"did you mean "a-b"?"#));
    assert!(unknown(routed(), "c-b").contains(r#"did you mean "b-c"?"#));
    assert!(unknown(config(), "a-b").contains("the network has none"));
}
