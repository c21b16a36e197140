//! Process handles, and the ending of a process in every kind of wait: by a kill, and by a crash.

use std::panic::{AssertUnwindSafe, catch_unwind};

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

#[test]
fn a_process_shows_its_state_and_can_be_joined() {
    script!(
        Boss {},
        fn go(&mut self) {
            let job = start(self).job();
            log!("{:?} {:?}", job.state(), this_process().state());
            self.delay(millis(10));
            log!("{:?}", job.state());
            busy(millis(20));
            log!("{:?}", job.state());
            log!("{:?}", self.wait(job.join().timeout(millis(5))));
            self.wait(job.join());
            self.wait(job.join());
            log!("{:?}", job.state());
        },
        #[process]
        fn job(&mut self) {
            (0..2).for_each(|_| self.delay(millis(20)))
        }
    );
    assert_eq!(
        run(|| spawn(Boss {}).go()).log,
        ["0 Pending Running", "10 Waiting", "30 Ready", "35 Err(TimedOut)", "50 Ended"]
    );
}

#[test]
fn an_interrupt_ends_the_present_interruptible_wait_or_the_next() {
    script!(
        Machine {},
        fn go(&mut self) {
            let work = start(self).work();
            for _ in 0..2 {
                self.delay(millis(20));
                work.interrupt();
            }
        },
        #[process]
        fn work(&mut self) {
            log!("{:?}", self.wait(std::time::Duration::MAX.interruptible()));
            self.delay(millis(50));
            log!("{:?}", self.wait(secs(100).interruptible().timeout(secs(1))));
            log!("{:?}", self.wait(millis(5).interruptible()));
        }
    );
    let run = run(|| spawn(Machine {}).go());
    assert_eq!(run.log, ["20 Err(Interrupted)", "70 Err(Interrupted)", "75 Ok(())"]);
    assert_eq!(run.outcome.end_time(), ms(75));
}

#[test]
fn a_process_can_be_killed_before_it_begins_and_by_itself() {
    script!(
        Hasty {},
        fn go(&mut self) {
            let [stillborn, quitter] = [start(self).quit(), start(self).quit()];
            let joins = vec![stillborn.join(), quitter.join()];
            stillborn.kill();
            self.wait(joins);
            log!("joined");
        },
        #[process]
        fn quit(&mut self) {
            log!("begun");
            this_process().kill();
            log!("alive")
        }
    );
    assert_eq!(run(|| spawn(Hasty {}).go()).log, ["0 begun", "0 joined"]);
}

#[test]
fn processes_that_join_each_other_are_a_deadlock() {
    script!(
        Polite {},
        fn go(&mut self) {
            self.wait(start(self).defer(this_process()).join())
        },
        #[process]
        fn defer(&mut self, other: Process) {
            self.wait(other.join())
        }
    );
    let error = failure(|| spawn(Polite {}).go());
    assert!(
        error.kind() == ErrorKind::Deadlock && error.to_string().contains("waits for the end of Polite#1.defer"),
        "{error}"
    );
}

/// The first `LETTING_GO` kinds of wait let go of the entity. The others keep it, shared.
const LETTING_GO: u8 = 9;
const WAITS: u8 = 12;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
enum Quirk {
    None,
    CatchesUnwinding,
    WaitsInDrop,
}

struct Farewell(EchoProxy, Quirk, #[expect(dead_code)] Guard);

impl Drop for Farewell {
    fn drop(&mut self) {
        if self.1 == Quirk::WaitsInDrop {
            busy(secs(1));
            self.0.echo(0, 0);
        }
        self.0.say("farewell".into());
    }
}

static KILLED: Census = Census::new();
static CRASHED: Census = Census::new();

#[entity]
struct Victim {
    echo: EchoProxy,
    quirk: Quirk,
    crashes: bool,
    permits: Semaphore,
    queue: Queue<u32>,
}

#[entity]
impl Victim {
    fn farewell(&self) -> Farewell {
        Farewell(self.echo, self.quirk, if self.crashes { CRASHED.guard() } else { KILLED.guard() })
    }

    #[process]
    fn lets_go(&mut self, wait: u8) {
        let (_farewell, echo, quirk) = (self.farewell(), self.echo, self.quirk);
        let mut body = || match wait {
            0 => self.delay(secs(100)),
            1 => drop(self.wait(echo.deferred().echo(0, 200))),
            2 => drop(self.wait(echo.deferred().echo(0, 200).timeout(secs(100)))),
            3 => {
                drop(self.wait(Replies::from_iter([0, 200, 200].map(|after| echo.deferred().echo(0, after))).quorum(2)))
            }
            4 => self.wait_until(|_| false),
            5 => self.wait(suspension().1),
            6 => self.wait(this_process().join().timeout(secs(100))).unwrap(),
            7 => drop(self.wait(self.permits.acquire())),
            _ => drop(self.wait(self.queue.pop())),
        };
        if quirk == Quirk::CatchesUnwinding {
            drop(catch_unwind(AssertUnwindSafe(&mut body)))
        }
        body();
        log!("survived");
    }

    #[process]
    fn keeps(&self, wait: u8) {
        let _farewell = self.farewell();
        let body = || match wait - LETTING_GO {
            0 => busy(secs(100)),
            1 => drop(self.echo.echo(0, 200)),
            _ => drop(busy(self.echo.deferred().echo(0, 200).timeout(secs(100)))),
        };
        if self.quirk == Quirk::CatchesUnwinding {
            drop(catch_unwind(AssertUnwindSafe(body)))
        }
        body();
        log!("survived");
    }

    /// It takes `&self`, so that it can run beside a victim that keeps the entity.
    #[process]
    fn plot(&self, wait: u8) {
        let victim = if wait < LETTING_GO { start(self).lets_go(wait) } else { start(self).keeps(wait) };
        self.proxy().after(millis(50)).strike(victim);
    }

    #[process]
    fn strike(&self, victim: Process) {
        assert_eq!(victim.state(), ProcessState::Waiting);
        if self.crashes {
            crash(self.proxy());
            self.proxy().restarted().aftermath(victim);
        } else {
            victim.kill();
            self.aftermath(victim);
        }
    }

    #[process]
    fn aftermath(&mut self, victim: Process) {
        self.wait(victim.join());
        self.permits.release(1);
        self.queue.push(7);
        log!("{:?} {} {:?}", victim.state(), self.permits.available(), self.queue.try_pop());
    }
}

fn in_every_wait(crashes: bool, expected: &[&str]) {
    for quirk in [Quirk::None, Quirk::CatchesUnwinding, Quirk::WaitsInDrop] {
        for wait in 0..WAITS {
            let victim =
                || Victim { echo: spawn(Echo), quirk, crashes, permits: Semaphore::new(0), queue: Queue::new() };
            let Run { log, outcome, .. } = run(|| spawn(victim()).plot(wait));
            assert_eq!(log, expected, "{quirk:?}, wait {wait}");
            assert!(outcome.ending() == Ending::Finished && outcome.end_time() < ms(300), "{quirk:?}, wait {wait}");
            assert_eq!(outcome.warnings().len(), usize::from(!crashes && quirk == Quirk::WaitsInDrop));
        }
    }
}

#[test]
fn a_kill_ends_every_kind_of_wait_and_its_drops_take_effect() {
    in_every_wait(false, &["50 Ended 1 Some(7)", "60 farewell"]);
    KILLED.assert_balanced(3 * i64::from(WAITS));
}

#[test]
fn a_crash_ends_every_kind_of_wait_and_its_drops_have_no_effect() {
    in_every_wait(true, &["50 Ended 1 Some(7)"]);
    CRASHED.assert_balanced(3 * i64::from(WAITS));
}

#[test]
fn the_caller_of_a_killed_call_is_reported() {
    script!(
        Quitter {},
        fn go(&mut self, other: QuitterProxy) {
            other.quit()
        },
        #[sync_network_method]
        fn quit(&mut self) {
            this_process().kill()
        }
    );
    assert_eq!(failure(|| spawn(Quitter {}).go(spawn(Quitter {}))).kind(), ErrorKind::Undeliverable);
}
