//! When an expanded call runs, and when its calls leave.

use ges::prelude::*;

use crate::expanded;
use crate::harness::*;

#[entity]
struct Radio;

#[entity]
impl Radio {
    #[async_network_method(duration = millis(span_ms))]
    fn transmit(&mut self, echo: EchoProxy, name: char, span_ms: u64) {
        log!("{name} begins");
        echo.say(format!("{name} arrives"));
    }

    #[async_network_method]
    fn jam(&mut self, time_ms: u64) {
        busy(millis(time_ms));
    }
}

#[test]
fn the_clock_stays_at_the_start_and_every_call_leaves_at_the_last_end() {
    expanded!(
        Stretcher {},
        fn go(&mut self, echo: EchoProxy) {
            echo.say("first".into());
            ges::extend(millis(5));
            echo.after(millis(1)).say("later".into());
            echo.say("second".into());
            self.follow();
            ges::extend(millis(2));
            assert_eq!(now(), ms(100));
            log!("runs");
        },
        #[process]
        fn follow(&mut self) {
            self.delay(millis(1));
            log!("process");
        }
    );
    let run: Run<()> = run(|| spawn(Stretcher {}).after(millis(100)).go(spawn(Echo)));
    assert_eq!(run.log, ["100 runs", "158 process", "167 first", "167 second", "168 later"]);
}

#[test]
fn a_duration_of_zero_changes_nothing() {
    for (delay_ms, arrival) in [(10, "10 a arrives"), (0, "0 a arrives")] {
        let config: Config = config().network(ConstantDelay::new(millis(delay_ms)));
        assert_eq!(run_with(config, || spawn(Radio).transmit(spawn(Echo), 'a', 0)).log, ["0 a begins", arrival]);
    }
}

#[test]
fn the_end_of_a_span_is_no_event() {
    expanded!(Mute {}, fn go(&mut self) {});
    let outcome: Outcome = run(|| spawn(Mute {}).after(millis(3)).go()).outcome;
    assert_eq!((outcome.events(), outcome.end_time()), (1, ms(3)));
}

#[test]
fn calls_into_one_entity_overlap_and_none_waits() {
    let run: Run<()> = run(|| {
        let (radio, echo): (RadioProxy, EchoProxy) = (spawn(Radio), spawn(Echo));
        radio.transmit(echo, 'a', 100);
        radio.after(millis(5)).transmit(echo, 'b', 20);
    });
    assert_eq!(run.log, ["0 a begins", "5 b begins", "35 b arrives", "110 a arrives"]);
    assert!(run.outcome.contention().is_empty());
}

#[test]
fn a_call_that_finds_the_entity_taken_spans_from_when_it_starts() {
    let run: Run<()> = run(|| {
        let (radio, echo): (RadioProxy, EchoProxy) = (spawn(Radio), spawn(Echo));
        radio.jam(30);
        radio.after(millis(1)).transmit(echo, 'a', 20);
        radio.after(millis(2)).transmit(echo, 'b', 5);
    });
    assert_eq!(run.log, ["30 a begins", "30 b begins", "45 b arrives", "60 a arrives"]);
}

#[test]
fn a_call_on_self_has_no_duration_of_its_own() {
    expanded!(
        Nested {},
        fn go(&mut self, echo: EchoProxy, name: char) {
            echo.say(name.into());
        },
        #[async_network_method]
        fn plain(&mut self, echo: EchoProxy) {
            self.go(echo, 'p');
        },
        #[async_network_method(duration = millis(7))]
        fn outer(&mut self, echo: EchoProxy) {
            self.go(echo, 'o');
        }
    );
    let run: Run<()> = run(|| {
        let (nested, echo): (NestedProxy, EchoProxy) = (spawn(Nested {}), spawn(Echo));
        nested.outer(echo);
        nested.plain(echo);
    });
    assert_eq!(run.log, ["10 p", "17 o"]);
}

#[test]
fn a_deferred_call_leaves_at_the_end_and_a_wait_that_is_over_does_not_suspend() {
    expanded!(
        Asker { answers: Queue<u32> },
        fn go(&mut self, other: AskerProxy) {
            drop(other.deferred().ask());
            self.answers.push(7);
            log!("{}", self.wait(self.answers.pop()));
        },
        #[sync_network_method]
        fn ask(&self) {
            log!("asked");
        }
    );
    assert_eq!(run(|| spawn(Asker::default()).go(spawn(Asker::default()))).log, ["0 7", "60 asked"]);
}

#[test]
fn a_waiting_process_sees_the_change_at_the_start_and_sends_with_no_lag() {
    expanded!(
        Gate { is_open: bool },
        fn go(&mut self) {
            self.is_open = true;
        },
        #[process]
        fn watch(&mut self, echo: EchoProxy) {
            self.wait_until(|gate| gate.is_open);
            echo.say("open".into());
        }
    );
    let run: Run<()> = run(|| {
        let gate: GateProxy = spawn(Gate::default());
        gate.watch(spawn(Echo));
        gate.after(millis(5)).go();
    });
    assert_eq!(run.log, ["15 open"]);
}

#[test]
fn a_call_that_kills_itself_keeps_what_it_has_sent_and_leaves_no_span_behind() {
    expanded!(
        Quitter {},
        fn go(&mut self, echo: EchoProxy) {
            echo.say("before".into());
            this_process().kill();
            echo.say("never".into());
        },
        #[async_network_method]
        fn plain(&mut self, echo: EchoProxy) {
            self.delay(millis(1));
            echo.say("plain".into());
        }
    );
    let run: Run<()> = run(|| {
        let (quitter, echo): (QuitterProxy, EchoProxy) = (spawn(Quitter {}), spawn(Echo));
        quitter.go(echo);
        quitter.plain(echo);
    });
    assert_eq!(run.log, ["11 plain", "60 before"]);
}
