//! Timers and rounds of expanded calls.

use std::time::Duration;

use ges::ErrorKind;
use ges::prelude::*;

use crate::expanded;
use crate::harness::*;

#[test]
fn a_timer_counts_from_the_end_and_can_be_moved_or_cancelled_in_the_same_call() {
    expanded!(
        Cook {},
        fn go(&mut self, echo: EchoProxy) {
            let [cancelled, mut moved, kept]: [Timer; 3] =
                ["cancelled", "moved", "kept"].map(|name| echo.timer(millis(5)).say(name.into()));
            assert!(cancelled.cancel() && !cancelled.is_pending() && kept.is_pending());
            assert!(moved.reschedule(millis(1)) && moved.reschedule(millis(20)));
            ges::extend(millis(100));
        }
    );
    assert_eq!(run(|| spawn(Cook {}).go(spawn(Echo))).log, ["165 kept", "180 moved"]);
}

#[test]
fn an_earlier_timer_is_cancelled_at_the_start_or_moved_to_count_from_the_end() {
    expanded!(
        Cook { timers: Vec<Timer> },
        fn go(&mut self) {
            assert!(self.timers[0].cancel() && self.timers[1].reschedule(millis(3)));
        },
        #[async_network_method]
        fn set(&mut self, echo: EchoProxy) {
            self.timers = ["cancelled", "moved", "kept"].map(|name| echo.timer(millis(20)).say(name.into())).into();
        }
    );
    let run: Run<()> = run(|| {
        let cook: CookProxy = spawn(Cook::default());
        cook.set(spawn(Echo));
        cook.after(millis(10)).go();
    });
    assert_eq!(run.log, ["30 kept", "73 moved"]);
}

#[test]
fn a_call_within_the_span_can_cancel_its_timer() {
    expanded!(
        Cook { timer: Option<Timer> },
        fn go(&mut self, echo: EchoProxy) {
            self.timer = Some(echo.timer(Duration::ZERO).say("never".into()));
        },
        #[async_network_method]
        fn cancel(&mut self) {
            log!("{}", self.timer.is_some_and(Timer::cancel));
        }
    );
    let run: Run<()> = run(|| {
        let cook: CookProxy = spawn(Cook::default());
        cook.go(spawn(Echo));
        cook.after(millis(49)).cancel();
    });
    assert_eq!(run.log, ["49 true"]);
}

#[test]
fn a_timer_can_call_an_expanded_method() {
    expanded!(
        Alarm {},
        fn go(&mut self, echo: EchoProxy) {
            echo.say("rings".into());
        },
        #[async_network_method]
        fn set(&mut self, other: AlarmProxy, echo: EchoProxy) {
            self.proxy().timer(millis(5)).go(echo);
            other.timer(millis(5)).go(echo);
        }
    );
    assert_eq!(run(|| spawn(Alarm {}).set(spawn(Alarm {}), spawn(Echo))).log, ["65 rings", "75 rings"]);
}

#[test]
fn a_timer_beyond_the_end_of_the_clock_overflows_it_as_in_a_plain_call() {
    const LONG: Duration = nanos(u64::MAX - 1_000_000);
    expanded!(
        Sleeper { timer: Option<Timer> },
        fn go(&mut self) {
            self.timer = Some(self.proxy().timer(LONG).check());
            self.proxy().after(millis(1)).check();
        },
        #[async_network_method]
        fn twin(&mut self) {
            self.timer = Some(self.proxy().timer(LONG + millis(50)).check());
            self.proxy().after(millis(51)).check();
        },
        #[async_network_method]
        fn check(&mut self) {
            log!("{}", self.timer.is_some_and(Timer::cancel));
        }
    );
    for start in [SleeperProxy::go, SleeperProxy::twin] {
        let (error, log) = failure_with(config(), || start(spawn(Sleeper::default())));
        assert_eq!((error.kind(), error.time()), (ErrorKind::ClockOverflow, Some(Time::ZERO)), "{error}");
        assert!(log.is_empty(), "{log:?}");
    }
}

expanded!(
    Beacon { rounds: u32 },
    fn go(&mut self, echo: EchoProxy) {
        self.rounds += 1;
        echo.say(self.rounds.to_string());
        match self.rounds {
            3 => next_round(millis(7)),
            4 => last_round(),
            _ => {}
        }
    }
);

#[test]
fn rounds_keep_to_their_ticks_whether_or_not_they_overlap() {
    for period in [20, 50, 80] {
        let run: Run<()> = run(|| spawn(Beacon::default()).every(millis(period)).go(spawn(Echo)));
        let starts: [u64; 4] = [0, period, 2 * period, 2 * period + 7];
        let arrivals = (1..).zip(starts).map(|(round, start)| format!("{} {round}", start + 50 + 10));
        assert_eq!(run.log, Vec::from_iter(arrivals));
    }
}
