//! Timeouts, several replies, times, conditions and suspensions.

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

#[test]
fn a_late_reply_is_dropped_and_never_taken_for_a_later_call() {
    script!(
        Client {},
        fn go(&mut self, echo: EchoProxy) {
            log!("{:?}", self.wait(echo.deferred().echo(1, 50).timeout(millis(30))));
            log!("{:?}", busy(echo.deferred().echo(2, 100).timeout(secs(1000))));
            log!("{:?}", self.wait(echo.deferred().echo(3, 0).deadline(ms(100))));
        }
    );
    let run = run(|| spawn(Client {}).go(spawn(Echo)));
    assert_eq!(run.log, ["30 Err(TimedOut)", "150 Ok(2)", "150 Err(TimedOut)"]);
    // The timeout that was not needed leaves no time behind.
    assert_eq!(run.outcome.end_time(), ms(170));
}

#[test]
fn all_any_and_a_quorum_of_replies() {
    script!(
        Leader {},
        fn go(&mut self, echo: EchoProxy) {
            let ask = || [(0, 40), (1, 10), (2, 30), (3, 20)].map(|(value, after)| echo.deferred().echo(value, after));
            log!("{:?}", self.wait(Vec::from(ask())));
            let mut votes = Replies::from_iter(ask());
            log!("{:?}", self.wait(votes.any()));
            log!("{:?} {}", self.wait(votes.all().timeout(millis(15))), votes.len());
            log!("{:?}", self.wait(votes.quorum(2)));
            log!("{:?}", votes.arrived());
            self.delay(millis(20));
            log!("{:?} {}", votes.arrived(), votes.is_empty());
        }
    );
    let expected =
        ["60 [0, 1, 2, 3]", "90 (1, 1)", "105 Err(TimedOut) 3", "110 [(3, 3), (2, 2)]", "110 []", "130 [(0, 0)] true"];
    assert_eq!(run(|| spawn(Leader {}).go(spawn(Echo))).log, expected);
}

#[test]
fn a_quorum_of_more_than_there_are_is_an_error() {
    script!(
        Optimist {},
        fn go(&mut self, echo: EchoProxy) {
            self.wait(Replies::from_iter([echo.deferred().echo(0, 0)]).quorum(2));
        }
    );
    assert_eq!(failure(|| spawn(Optimist {}).go(spawn(Echo))).kind(), ErrorKind::Misuse);
}

#[test]
fn a_time_or_a_duration() {
    script!(
        Sleeper {},
        fn go(&mut self) {
            self.wait(ms(40));
            self.wait(ms(10));
            log!("{:?}", self.wait(millis(5).timeout(millis(5))));
            log!("{:?}", self.wait(ms(100).timeout(millis(5))));
        }
    );
    assert_eq!(run(|| spawn(Sleeper {}).go()).log, ["45 Ok(())", "50 Err(TimedOut)"]);
}

script!(
    Tank { level: u32 },
    fn go(&mut self, name: char, wanted: u32, patience_ms: u64) {
        let result = self.wait(until(|tank: &Self| tank.level >= wanted).timeout(millis(patience_ms)));
        log!("{name} {result:?} at level {}", self.level);
        self.level -= if result.is_ok() { wanted } else { 0 };
    },
    #[async_network_method]
    fn set(&mut self, level: u32, for_ms: u64) {
        busy(millis(for_ms));
        self.level = level;
    },
    #[process]
    fn for_ever(&mut self) {
        self.wait_until(|tank| tank.level > 100)
    }
);

#[test]
fn a_condition_holds_when_its_wait_ends_and_no_state_is_missed() {
    let run = run(|| {
        let tank = spawn(Tank::default());
        for (name, wanted, ms) in [('a', 9, 500), ('b', 3, 500), ('c', 3, 500), ('d', 2, 90)] {
            tank.go(name, wanted, ms);
        }
        // The level is 7 only for an instant, with the next call waiting already.
        tank.set(7, 20);
        tank.set(0, 0);
        tank.after(millis(200)).set(9, 0);
    });
    let expected = [
        "20 b Ok(()) at level 7",
        "20 c Ok(()) at level 4",
        "90 d Err(TimedOut) at level 0",
        "200 a Ok(()) at level 9",
    ];
    assert_eq!((run.log, run.outcome.end_time()), (expected.map(String::from).to_vec(), ms(200)));
}

#[test]
fn a_run_that_ends_with_waiting_processes_is_idle() {
    let outcome = run(|| (0..2).for_each(|_| spawn(Tank::default()).for_ever())).outcome;
    assert_eq!((outcome.ending(), outcome.still_waiting()), (Ending::Idle, &[("Tank.for_ever".to_owned(), 2)][..]));
}

#[test]
fn a_suspension_is_resumed_with_a_payload_from_here_or_elsewhere() {
    script!(Patient { bell: Option<Resumer<String>> }, fn go(&mut self, nurse: PatientProxy) {
        let (bell, rung) = suspension();
        self.bell = Some(bell);
        self.proxy().after(millis(5)).ring();
        log!("{}", self.wait(rung));
        for patience in [15, 25] {
            let (bell, rung) = suspension();
            nurse.answer(bell, patience);
            log!("{:?}", self.wait(rung.timeout(millis(patience))));
        }
    },
    #[process] fn ring(&mut self) { self.bell.take().unwrap().resume("here".into()) },
    #[process] fn answer(&mut self, bell: Resumer<u64>, value: u64) { bell.resume(value) });
    let run = run(|| spawn(Patient::default()).go(spawn(Patient::default())));
    assert_eq!(run.log, ["5 here", "20 Err(TimedOut)", "40 Ok(25)"]);
}
