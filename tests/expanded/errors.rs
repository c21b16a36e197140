//! What ends a run in an expanded call.

use std::time::Duration;

use ges::prelude::*;
use ges::{Error, ErrorKind};

use crate::expanded;
use crate::harness::*;

#[track_caller]
fn assert_error(error: &Error, kind: ErrorKind, time_ms: u64, words: &[&str]) {
    assert_eq!((error.kind(), error.time()), (kind, Some(ms(time_ms))), "{error}");
    assert!(words.iter().all(|word| error.to_string().contains(word)), "{error}");
}

#[test]
fn to_suspend_is_an_error_with_the_line_and_a_remedy() {
    const FIRST_LINE: u32 = line!() + 6;
    expanded!(
        Waiter {},
        fn go(&mut self, echo: EchoProxy, way: u32) {
            echo.say("never".into());
            match way {
                0 => self.delay(millis(1)),
                1 => busy(millis(1)),
                2 => assert_eq!(echo.echo(1, 0), 1),
                _ => assert_eq!(self.wait(echo.deferred().echo(1, 0)), 1),
            }
        }
    );
    for way in 0..4 {
        let (error, log) = failure_with(config(), || spawn(Waiter {}).after(millis(3)).go(spawn(Echo), way));
        let line: String = format!("errors.rs:{}", FIRST_LINE + way);
        assert_error(&error, ErrorKind::Misuse, 3, &[".go at", "cannot suspend", &line]);
        assert!(error.remedy().is_some_and(|remedy| remedy.contains("`ges::extend`")) && log.is_empty(), "{error}");
    }
}

#[test]
fn to_suspend_is_an_error_with_a_duration_of_zero_too() {
    script!(
        Waiter {},
        fn go(&mut self, other: WaiterProxy) {
            other.nap()
        },
        #[sync_network_method(duration = Duration::ZERO)]
        fn nap(&mut self) {
            self.delay(millis(1));
        }
    );
    let error: Error = failure(|| spawn(Waiter {}).go(spawn(Waiter {})));
    assert_error(&error, ErrorKind::Misuse, 10, &[".nap at", "cannot suspend"]);
}

#[test]
fn extend_needs_a_call_with_a_duration() {
    expanded!(
        Stretcher {},
        fn go(&mut self) {
            ges::extend(millis(1));
        },
        #[async_network_method]
        fn plain(&mut self) {
            self.go();
        }
    );
    let error: Error = failure(|| {
        let stretcher: StretcherProxy = spawn(Stretcher {});
        stretcher.go();
        stretcher.after(millis(2)).plain();
    });
    assert_error(&error, ErrorKind::Misuse, 2, &[".plain at", "`extend`", "duration = "]);
    let in_setup: Error = failure(|| ges::extend(millis(1)));
    assert!(in_setup.kind() == ErrorKind::Misuse && in_setup.to_string().contains("`extend`"), "{in_setup}");
}

#[test]
fn a_panic_in_the_method_ends_the_run_at_the_start() {
    expanded!(
        Faulty {},
        fn go(&mut self, echo: EchoProxy) {
            echo.say("never".into());
            panic!("a planned panic");
        }
    );
    let (error, log) = failure_with(config(), || {
        let echo: EchoProxy = spawn(Echo);
        echo.after(millis(2)).say("before".into());
        echo.after(millis(30)).say("within the span".into());
        spawn(Faulty {}).after(millis(3)).go(echo);
    });
    assert_error(&error, ErrorKind::Panic, 3, &[".go at", "a planned panic"]);
    assert_eq!(log, ["2 before"]);
}

#[entity]
struct Modem;

#[entity]
impl Modem {
    #[async_network_method(duration = millis(1000 / rate))]
    fn at_rate(&mut self, rate: u64) {
        log!("runs");
    }

    #[async_network_method(duration = span)]
    fn talk(&mut self, to: Option<EchoProxy>, span: Duration, more: Duration) {
        to.inspect(|echo| echo.say("never".into()));
        ges::extend(more);
    }

    #[sync_network_method(duration = Duration::MAX)]
    fn answer(&mut self) {}

    #[process]
    fn ask(&mut self, other: ModemProxy) {
        other.answer();
    }
}

#[test]
fn a_panic_in_the_expression_is_one_of_the_call() {
    let (error, log) = failure_with(config(), || {
        spawn(Modem).after(millis(2)).at_rate(1);
        spawn(Modem).after(millis(3)).at_rate(0);
    });
    assert_error(&error, ErrorKind::Panic, 3, &[".at_rate at", "divide by zero"]);
    assert_eq!(log, ["2 runs"]);
}

#[test]
fn a_call_or_a_reply_that_would_leave_after_the_end_of_the_clock_overflows_it() {
    let most: Duration = nanos(u64::MAX - 1);
    for (span, more) in [(Duration::MAX, Duration::ZERO), (Duration::ZERO, Duration::MAX), (most, most)] {
        let error: Error = failure(|| spawn(Modem).after(millis(3)).talk(Some(spawn(Echo)), span, more));
        assert_error(&error, ErrorKind::ClockOverflow, 3, &[".talk at"]);
    }
    assert_error(&failure(|| spawn(Modem).ask(spawn(Modem))), ErrorKind::ClockOverflow, 10, &[".answer at"]);
}

#[test]
fn an_endless_span_that_sends_nothing_is_no_error() {
    let run: Run<()> = run(|| {
        spawn(Modem).after(millis(3)).talk(None, Duration::MAX, Duration::MAX);
        spawn(Modem).after(millis(30)).at_rate(1);
    });
    assert_eq!(run.log, ["30 runs"]);
}
