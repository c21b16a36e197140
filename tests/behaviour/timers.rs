//! Calls that can be taken back, and calls that repeat.

use std::time::Duration;

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

#[test]
fn a_timer_can_be_cancelled_or_moved_until_it_leaves() {
    script!(
        Cook {},
        fn go(&mut self, echo: EchoProxy) {
            let [cancelled, mut moved, kept] =
                ["cancelled", "moved", "kept"].map(|name| echo.timer(millis(50)).say(name.into()));
            let mut own = self.proxy().timer(secs(1000)).ring();
            self.delay(millis(49));
            log!("{} {} {}", cancelled.cancel(), cancelled.cancel(), moved.reschedule(millis(30)));
            own.reschedule(millis(6));
            self.delay(millis(2));
            log!("{} {} {}", kept.is_pending(), kept.cancel(), moved.is_pending());
            self.delay(millis(49));
            log!("{}", own.reschedule(secs(1)));
        },
        #[async_network_method]
        fn ring(&self) {
            log!("own")
        }
    );
    let run = run(|| spawn(Cook {}).go(spawn(Echo)));
    assert_eq!(run.log, ["49 true false true", "51 false false true", "55 own", "60 kept", "89 moved", "100 false"]);
    assert_eq!(run.outcome.end_time(), ms(100));
}

#[test]
fn cancelled_timers_leave_no_time_and_no_events() {
    script!(
        Fickle {},
        fn go(&mut self) {
            let timers: Vec<_> = (0..2000).map(|at| self.proxy().timer(secs(10 + at)).go()).collect();
            self.delay(millis(50));
            assert!(timers.into_iter().all(Timer::cancel));
        }
    );
    let outcome = run_with(config().until(ms(5000)), || spawn(Fickle {}).go()).outcome;
    assert_eq!((outcome.events(), outcome.end_time(), outcome.ending()), (2, ms(50), Ending::Finished));
}

#[test]
fn a_handle_works_only_in_its_own_entity() {
    script!(
        Owner {},
        fn go(&mut self, other: OwnerProxy) {
            other.meddle(other.timer(secs(1)).go(other))
        },
        #[process]
        fn meddle(&mut self, timer: Timer) {
            timer.cancel();
        }
    );
    let error = failure(|| spawn(Owner {}).go(spawn(Owner {})));
    assert!(error.kind() == ErrorKind::Misuse && error.to_string().contains("belongs to entity #1"), "{error}");
}

script!(
    Ticker { rounds: usize },
    fn go(&mut self, name: String, work_ms: Vec<u64>) {
        log!("{name}");
        self.rounds += 1;
        match work_ms.get(self.rounds - 1) {
            None => last_round(),
            Some(0) => next_round(millis(3)),
            Some(&work) => self.delay(millis(work)),
        }
    }
);

#[test]
fn rounds_keep_to_their_ticks_and_missed_ones_lapse() {
    let run =
        run(|| spawn(Ticker::default()).every_after(millis(20), millis(5)).go("tick".into(), vec![7, 45, 20, 0, 1]));
    assert_eq!(run.log, ["5 tick", "25 tick", "85 tick", "105 tick", "108 tick", "128 tick"]);
}

#[test]
fn a_time_stepped_model_has_every_entity_step_before_any_goes_on() {
    // Each cell passes all it has to the next, so after n steps the token has moved n cells.
    script!(Cell { tokens: u32, next: Option<CellProxy> }, fn go(&mut self) {
        self.next.unwrap().receive(std::mem::take(&mut self.tokens));
    },
    #[async_network_method] fn receive(&mut self, tokens: u32) { self.tokens += tokens });
    let run = run_with(config().until(ms(1250)), || {
        let cells =
            spawn_many(10, |at, cells| Cell { tokens: u32::from(at == 0), next: Some(cells.at((at + 1) % 10)) });
        cells.iter().for_each(|cell| cell.every(millis(100)).go());
        cells
    });
    assert_eq!(run.handles.iter().position(|cell| run.outcome.entity(cell).tokens == 1), Some(13 % 10));
}

#[test]
fn a_period_that_rounds_to_zero_is_refused() {
    let error = failure(|| spawn(Ticker::default()).every(Duration::from_secs_f64(1e-10)).go(String::new(), vec![]));
    assert!(error.kind() == ErrorKind::Misuse && error.to_string().contains("`Ticker::go`"), "{error}");
    assert!(failure(|| spawn(Ticker::default()).go(String::new(), vec![])).to_string().contains("every(period)"));
}
