//! Faults from a schedule.

use ges::prelude::*;
use ges::{ErrorKind, Fault};

use crate::harness::{Echo, EchoProxy, config, failure_with, line, ms, run_with, scratch, script, transfer};

fn with(config: Config, faults: &[&str]) -> Config {
    config.faults(faults.iter().map(|text| text.parse::<Fault>().unwrap()))
}

#[entity]
struct Talker {
    heard: u64,
}

#[entity]
impl Talker {
    /// Sends so many numbers, one every 10 ms.
    #[process]
    fn talk(&mut self, to: TalkerProxy, count: u64, aloud: bool) {
        for number in 0..count {
            to.hear(number, aloud);
            self.delay(millis(10));
        }
    }

    #[async_network_method]
    fn hear(&mut self, number: u64, aloud: bool) {
        self.heard += 1;
        if aloud {
            log!("{} got {number}", self.proxy().id());
        }
    }

    #[async_network_method(on_restart)]
    fn boot(&self) {
        log!("back");
    }

    #[async_network_method]
    fn leave(&self) {
        retire();
    }
}

fn talkers() -> [TalkerProxy; 3] {
    [(); 3].map(|()| spawn(Talker { heard: 0 }))
}

/// The log of #1 sending five numbers to #2, which without faults arrive at 10 ms to 50 ms.
fn five_numbers(faults: &[&str]) -> Vec<String> {
    let setup = || {
        let [first, second, _] = talkers();
        first.talk(second, 5, true);
    };
    run_with(with(config(), faults), setup).log
}

#[test]
fn a_crash_loses_what_arrives_meanwhile_and_the_restart_runs_the_marked_method() {
    assert_eq!(
        five_numbers(&["crash Talker#2 at 15ms for 20ms"]),
        ["10 #2 got 0", "35 back", "40 #2 got 3", "50 #2 got 4"]
    );
    assert_eq!(five_numbers(&["crash #1 at 15ms"]), ["10 #2 got 0", "20 #2 got 1"]);
}

#[test]
fn crashes_of_one_entity_that_overlap_end_with_the_last() {
    for inner in ["crash #2 at 18ms for 5ms", "crash #2 at 12ms for 10ms", "crash #2 at 15ms for 20ms"] {
        let log = five_numbers(&["crash Talker#2 at 15ms for 20ms", inner]);
        assert_eq!(log, ["10 #2 got 0", "35 back", "40 #2 got 3", "50 #2 got 4"], "{inner}");
    }
}

#[test]
fn the_true_time_is_not_skewed() {
    script!(
        #[process]
        Watch {},
        fn go(&mut self) {
            self.delay(millis(20));
            log!("{} {}", now(), ges::true_now());
        }
    );
    let run = run_with(with(config(), &["skew #1 rate 200% at 0s"]), || spawn(Watch {}).go());
    assert_eq!(run.log, ["10 0.02 s 0.01 s"]);
}

#[test]
fn a_partition_loses_what_would_arrive_meanwhile_in_its_directions() {
    let cut = ["10 #2 got 0", "40 #2 got 3", "50 #2 got 4"];
    for sides in ["#2 and #1", "#2-3 and others", "from #1 to #2,#3", "from others to #2"] {
        assert_eq!(five_numbers(&[&format!("partition {sides} at 20ms for 20ms")]), cut, "{sides}");
    }
    for sides in ["from #2 to #1", "#1-2 and others", "#1 and #3"] {
        assert_eq!(five_numbers(&[&format!("partition {sides} at 20ms for 20ms")]).len(), 5, "{sides}");
    }
}

#[test]
fn a_delay_holds_up_what_leaves_meanwhile() {
    let log = five_numbers(&["delay by 25ms of #2 at 10ms for 1ms", "delay by 1s of #3 at 0s"]);
    assert_eq!(log, ["10 #2 got 0", "30 #2 got 2", "40 #2 got 3", "45 #2 got 1", "50 #2 got 4"]);
}

#[test]
fn loss_and_duplication_take_their_shares() {
    let heard = |fault: &str| {
        let run = run_with(with(config(), &[fault]), || {
            let [first, second, _] = talkers();
            first.talk(second, 400, false);
            second
        });
        run.outcome.entity(run.handles).heard
    };
    // A quarter of 400 has a standard deviation of 8.7.
    assert!(heard("loss 25% at 0s").abs_diff(300) < 35);
    assert!(heard("duplication 25% within 30ms of #1 at 0s").abs_diff(500) < 35);
}

script!(
    Asker {},
    fn go(&mut self, echo: EchoProxy) {
        log!("{}", echo.echo(7, 0));
    }
);

#[test]
fn a_duplicate_runs_its_method_again_and_its_reply_is_dropped() {
    let run = run_with(with(config(), &["duplication 100% at 0s"]), || spawn(Asker {}).go(spawn(Echo)));
    // The events are the start, two calls and two replies.
    assert_eq!((run.log, run.outcome.events()), (vec!["20 7".to_owned()], 5));
}

#[test]
fn a_paused_entity_catches_up_in_order() {
    // The catching up takes 20 µs, in which the 20.5 ms of both are 1,025 times as short.
    let log = five_numbers(&["pause #2 at 19.75ms for 20.48ms"]);
    assert_eq!(log, ["10 #2 got 0", "40.230243 #2 got 1", "40.24 #2 got 2", "40.249756 #2 got 3", "50 #2 got 4"]);
    assert_eq!(five_numbers(&["pause #1 at 0s for 100ms"])[0], "110 #2 got 0");
}

script!(
    Sleeper {},
    fn go(&mut self) {
        self.delay(millis(100));
        log!("{}", now());
        self.wait(ms(300));
        log!("{}", now());
    }
);

#[test]
fn a_fast_clock_ends_waits_sooner_and_stays_ahead() {
    let log = run_with(with(config(), &["skew #1 rate 200% at 0s for 80ms"]), || spawn(Sleeper {}).go()).log;
    assert_eq!(log, ["50 0.1 s", "220 0.3 s"]);
}

#[test]
fn hosts_and_links_fail_and_come_back() {
    for fault in ["host b at 15ms for 10ms", "link a-b at 15ms for 10ms"] {
        let config = with(config().network(Routed::new(line(&[10]))), &[fault]);
        let setup = || [('x', 0), ('y', 10), ('z', 30)].map(|(name, start)| transfer(name, "a", "b", start, 1));
        assert_eq!(run_with(config, setup).log, ["11 x", "41 z"], "{fault}");
    }
}

#[test]
fn a_fault_passes_over_an_entity_that_has_retired() {
    let run = run_with(with(config(), &["crash #1 at 5ms for 1ms"]), || talkers()[0].leave());
    assert_eq!(run.outcome.events(), 1);
}

#[test]
fn a_later_set_up_brings_the_faults_of_its_entities() {
    let mut sim = Simulation::new(with(config().no_log().cores(2), &["crash Talker#5 at 25ms"])).unwrap();
    let [first, ..] = sim.setup(talkers).unwrap();
    let [_, fifth, _] = sim.setup(talkers).unwrap();
    sim.setup(|| first.talk(fifth, 5, false)).unwrap();
    assert_eq!(sim.run().unwrap().entity(fifth).heard, 2);
}

#[test]
fn a_fault_that_does_not_fit_the_model_is_refused() {
    for (fault, cause) in [
        ("crash Echo#2 at 1s", "#2 is a `Talker`"),
        ("loss 1% of #1-4 at 1s", "beyond the 3 that set-up has made"),
        ("host a at 1s", "the network has none"),
    ] {
        let (error, _) = failure_with(with(config(), &[fault]), talkers);
        assert!(error.kind() == ErrorKind::Input && error.to_string().contains(cause), "{error}");
    }
    assert!(Simulation::new(with(config(), &["loss 1% at 1s"; 1001])).unwrap_err().to_string().contains("1000 faults"));
}

#[test]
fn a_checkpoint_is_refused_under_another_schedule() {
    Simulation::new(config()).and_then(|mut sim| sim.checkpoint(scratch())).unwrap();
    let error = Simulation::restore(with(config(), &["loss 1% at 1s"]), scratch()).unwrap_err().to_string();
    assert!(error.contains("the schedule of faults was not set, and is now loss 1% at 1s"), "{error}");
}
