//! Hosts that fail and come back, and links with profiles.

use ges::compute;
use ges::net::{LinkProfile, Profile};
use ges::prelude::*;

use crate::harness::*;
use crate::host_work::machines;

#[entity]
#[derive(Default)]
struct Daemon {
    starts: u32,
    #[entity(volatile)]
    memory: u32,
}

#[entity]
impl Daemon {
    #[process(on_restart)]
    fn boot(&mut self) {
        self.starts += 1;
        self.memory += 1;
        log!("start {} with {}", self.starts, self.memory);
        self.wait(compute(100.0));
        log!("done");
    }
}

#[test]
fn a_failure_crashes_the_entities_and_a_repair_runs_their_marked_method() {
    for network in
        [config().network(Routed::new(machines(|host| host))), config().network(Flows::cm02(machines(|host| host)))]
    {
        let run = run_with(network, || {
            spawn_on("a", Daemon::default()).boot();
            spawn_on("b", Daemon::default()).boot();
            host("a").unwrap().at(ms(40)).fail();
            host("a").unwrap().at(ms(200)).repair();
        });
        assert_eq!(run.log[2..], ["100 done", "200 start 2 with 1", "300 done"]);
        let (_, joules) = run.outcome.energy().by_host().next().unwrap();
        assert!((joules - (0.14 * 30.0 + 0.16)).abs() < 1e-9, "{joules}");
    }
}

#[test]
fn a_failure_takes_a_lookahead_to_be_known_and_cannot_be_set_for_sooner() {
    script!(
        Admin {},
        fn go(&mut self, is_hasty: bool) {
            let other = host("a").unwrap();
            if is_hasty {
                other.at(now() + millis(9)).fail()
            } else {
                other.fail()
            }
            for pause in [9, 1] {
                self.delay(millis(pause));
                log!("{}", other.is_up());
            }
        }
    );
    let config = || config().network(Routed::new(machines(|host| host)));
    assert_eq!(run_with(config(), || spawn_on("b", Admin {}).go(false)).log, ["9 true", "10 false"]);
    let (error, _) = failure_with(config(), || spawn_on("b", Admin {}).go(true));
    assert!(error.to_string().contains("a host cannot"), "{error}");
}

#[test]
fn flows_from_and_to_a_host_end_when_it_fails_and_free_their_share() {
    let run = run_with(config().network(Flows::cm02(line(&[10, 10]))), || {
        transfer('x', "a", "b", 0, 100);
        transfer('y', "c", "a", 0, 100);
        transfer('z', "c", "b", 0, 100);
        host("a").unwrap().at(ms(50)).fail();
        host("a").unwrap().at(ms(51)).repair();
    });
    // From 20 ms to 50 ms, `z` has two thirds of its link.
    assert_eq!((run.log, run.outcome.lost_messages()), (vec!["120 z".to_owned()], 2));
}

#[test]
fn a_periodic_profile_restarts_a_host_for_as_long_as_something_else_goes_on() {
    let flicker = Profile::new([(ms(50), 0.0), (ms(60), 1.0)]).unwrap().repeating(millis(200)).unwrap();
    let topology = machines(|host| if host.name() == "a" { host.with_state_profile(flicker.clone()) } else { host });
    let run = run_with(config().network(Routed::new(topology)), || {
        spawn_on("a", Daemon::default());
        spawn_on("b", Echo).after(millis(300)).say("last".into());
    });
    assert_eq!(run.log, ["60 start 1 with 1", "160 done", "260 start 2 with 1", "300 last", "360 done"]);
    assert_eq!(run.outcome.end_time(), ms(360));
}

#[test]
fn work_that_a_profile_has_cut_off_does_not_keep_the_run_going() {
    let flicker = Profile::new([(ms(50), 0.0), (ms(60), 1.0)]).unwrap().repeating(millis(70)).unwrap();
    let topology = machines(|host| host.with_state_profile(flicker.clone()));
    let run = run_with(config().network(Routed::new(topology)), || spawn_on("a", Daemon::default()).boot());
    assert_eq!((run.log, run.outcome.end_time()), (vec!["0 start 1 with 1".to_owned()], ms(50)));
}

#[test]
fn profiles_change_the_bandwidth_the_latency_and_the_state_of_a_link() {
    let profile =
        |entries: &[(u64, f64)]| Profile::new(entries.iter().map(|&(time, value)| (ms(time), value))).unwrap();
    let profiles = [
        LinkProfile::Bandwidth(profile(&[(30, 0.5e6)])),
        LinkProfile::Latency(profile(&[(200, 0.02)])),
        LinkProfile::State(profile(&[(330, 0.0), (331, 1.0)])),
    ];
    let topology =
        profiles.into_iter().try_fold(line(&[10]), |line, profile| line.with_link_profile("a-b", profile)).unwrap();
    let send =
        || [('x', 0), ('y', 200), ('z', 300)].into_iter().for_each(|(name, start)| transfer(name, "a", "b", start, 30));
    assert_eq!(run_with(config().network(Flows::cm02(topology.clone())), send).log, ["50 x", "280 y"]);
    // A routed call has the values of the time at which it leaves.
    assert_eq!(run_with(config().network(Routed::new(topology.clone())), send).log, ["40 x", "280 y"]);
    script!(
        Prober {},
        fn go(&mut self) {
            self.delay(millis(200));
            let link = ges::net::link("a-b").unwrap();
            log!("{:?} {}", link.latency(), link.bandwidth());
        }
    );
    assert_eq!(
        run_with(config().network(Routed::new(topology)), || spawn_on("a", Prober {}).go()).log,
        ["200 20ms 500000"]
    );
    let error = line(&[10]).with_link_profile("a-b", LinkProfile::Latency(profile(&[(0, 0.001)]))).unwrap_err();
    assert!(error.to_string().contains("below its own"), "{error}");
}
