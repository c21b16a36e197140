//! What the optimistic protocols take back, with stragglers that are made to come late.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use ges::prelude::*;
use ges::{Ending, ErrorKind};

use crate::harness::*;

const OPTIMISTS: [Protocol; 2] = [Protocol::TimeWarp, Protocol::Btb];
/// Late enough for the cores not to meet soon after.
const START: std::time::Duration = secs(64);

/// How often each marked place was passed, tentatively or not, by the number of the run.
static PASSES: Mutex<BTreeMap<(u64, &str), u32>> = Mutex::new(BTreeMap::new());

fn pass(run: u64, place: &'static str) {
    *PASSES.lock().unwrap().entry((run, place)).or_default() += 1;
}

fn passes(run: u64, place: &'static str) -> u32 {
    PASSES.lock().unwrap().get(&(run, place)).copied().unwrap_or(0)
}

/// Calls `attempt` with new numbers for its run, until the laggard's call was a straggler in one.
///
/// An epoch also ends after some real time. A core that has lost its CPU for that long goes to a barrier before it is
/// ahead, and the laggard then has to give up.
fn with_a_straggler<R>(attempt: impl Fn(u64) -> R) -> (u64, R) {
    static NEXT_RUN: AtomicU64 = AtomicU64::new(1000);
    let _limit = time_limit();
    loop {
        let run = NEXT_RUN.fetch_add(1, SeqCst);
        let result = attempt(run);
        if passes(run, "given up") == 0 {
            return (run, result);
        }
    }
}

#[entity]
struct Laggard;

#[entity]
impl Laggard {
    /// Its call arrives 10 ms after the start, but is not sent before the other core has gone beyond that.
    #[async_network_method]
    fn warn(&mut self, run: u64, hasty: HastyProxy) {
        let start = Instant::now();
        while passes(run, "ahead") + passes(run, "given up") == 0 {
            if start.elapsed() > secs(2) {
                pass(run, "given up");
            }
            std::thread::yield_now();
        }
        hasty.take_care();
    }
}

#[entity]
#[derive(Default)]
struct Hasty {
    is_warned: bool,
    alarm: Option<Timer>,
}

#[entity]
impl Hasty {
    #[async_network_method]
    fn take_care(&mut self) {
        self.is_warned = true;
    }

    #[sync_network_method]
    fn ask(&mut self) {}

    #[async_network_method]
    fn ring(&mut self) {
        log!("ring");
    }

    #[async_network_method]
    fn stand_by(&mut self, run: u64) {
        pass(run, "bystander");
    }

    /// Unwarned, it commits the blunder with that number.
    #[process]
    fn go(&mut self, run: u64, blunder: u8, far: EchoProxy) {
        self.alarm = Some(self.proxy().timer(millis(500)).ring());
        self.delay(millis(20));
        pass(run, "ahead");
        match blunder {
            _ if self.is_warned => log!("warned"),
            0 => {
                log!("unwarned");
                count("blunders", 1);
                histogram("sizes", 1.0);
                self.alarm.take().unwrap().cancel();
                far.say("unwarned".to_owned());
            }
            1 => panic!("unwarned"),
            2 => stop(),
            // It keeps the entity that it calls.
            3 => self.proxy().ask(),
            4 => spawn(Echo).say("born".to_owned()),
            _ => retire(),
        }
        self.delay(millis(5));
        count("rounds", 1);
    }
}

/// A laggard and an echo on core 0, and two hasty entities on core 1.
fn race(run: u64, protocol: Protocol, blunder: u8) -> (Outcome, Vec<String>) {
    let lines = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&lines);
    let config = config().cores(2).protocol(protocol).placement(Placement::Manual);
    let mut sim = Simulation::new(config.log(move |line| sink.lock().unwrap().push(line.text().to_owned()))).unwrap();
    let build = || {
        let (laggard, echo, [hasty, bystander]) =
            (spawn(Laggard), spawn(Echo), [(); 2].map(|()| spawn(Hasty::default())));
        migrate(laggard, 0);
        migrate(echo, 0);
        [hasty, bystander].into_iter().for_each(|entity| migrate(entity, 1));
        laggard.after(START).warn(run, hasty);
        hasty.after(START).go(run, blunder, echo);
        bystander.after(START + millis(15)).stand_by(run);
    };
    sim.setup(build).unwrap();
    (sim.run().unwrap(), std::mem::take(&mut lines.lock().unwrap()))
}

#[test]
fn nothing_is_left_of_an_event_that_is_rolled_back() {
    for (protocol, blunder) in OPTIMISTS.into_iter().flat_map(|it| (0..6).map(move |at| (it, at))) {
        let (_, (outcome, log)) = with_a_straggler(|run| race(run, protocol, blunder));
        let context = format!("{protocol}, blunder {blunder}");
        assert_eq!(log, ["warned", "ring"], "{context}");
        assert_eq!(Vec::from_iter(outcome.metrics().iter().map(|(name, _)| name)), ["rounds"], "{context}");
        // Three calls from set-up, the warning, two wake-ups and the timer.
        assert_eq!((outcome.events(), outcome.entity_count()), (7, 4), "{context}");
        assert_eq!((outcome.ending(), outcome.end_time()), (Ending::Finished, ms(64_500)), "{context}");
        assert!(outcome.rolled_back_stacks() > 0 && outcome.committed_share() < 1.0, "{context}");
    }
}

#[test]
fn time_warp_rolls_back_the_entity_and_btb_all_beyond_the_horizon() {
    for (protocol, wanted) in [(Protocol::TimeWarp, 1), (Protocol::Btb, 2)] {
        let (run, _) = with_a_straggler(|run| race(run, protocol, 0));
        assert_eq!(passes(run, "bystander"), wanted, "{protocol}");
    }
}

script!(
    Parent {},
    fn go(&mut self, far: EchoProxy) {
        far.say("once".to_owned());
        spawn(Parent {});
    }
);

/// The spawn has the event rolled back before its call has left, and anti-messages leave first.
#[test]
fn an_anti_message_that_overtakes_its_event_annihilates_it() {
    let (_limit, mut sim) = (time_limit(), Simulation::new(config().cores(2).protocol(Protocol::TimeWarp)).unwrap());
    let (parent, far) = sim.setup(|| (spawn(Parent {}), spawn(Echo))).unwrap();
    assert_ne!(sim.core_of(parent), sim.core_of(far));
    sim.setup(|| parent.go(far)).unwrap();
    let outcome = sim.run().unwrap();
    assert_eq!((outcome.events(), outcome.remote_events(), outcome.rollbacks()), (2, 1, 1));
}

script!(
    Fickle {},
    fn go(&mut self) {
        pass(200, "fickle");
        self.delay(millis(passes(200, "fickle").into()));
        spawn(Echo);
    }
);

#[test]
fn an_entity_that_does_not_replay_is_an_error() {
    let (_limit, mut sim) = (time_limit(), Simulation::new(config().cores(2).protocol(Protocol::TimeWarp)).unwrap());
    // The other core has an event at the very time of the error.
    sim.setup(|| (spawn(Fickle {}).after(START).go(), spawn(Echo).after(START + millis(1)).say(String::new())))
        .unwrap();
    let error = sim.run().unwrap_err();
    assert!(error.kind() == ErrorKind::ReplayMismatch && error.to_string().contains("Fickle#1"), "{error}");
}

script!(
    Caller {},
    fn go(&mut self, far: EchoProxy, rounds: u32) {
        (0..rounds).for_each(|round| assert_eq!(far.echo(round, 1), round));
    }
);

#[test]
fn a_model_with_no_lookahead_uses_every_core() {
    for protocol in OPTIMISTS {
        let (_limit, mut sim) = (time_limit(), Simulation::new(Config::default().cores(2).protocol(protocol)).unwrap());
        sim.setup(|| spawn(Caller {}).go(spawn(Echo), 50)).unwrap();
        let outcome = sim.run().unwrap();
        assert_eq!((outcome.events_per_core(), outcome.end_time()), (vec![1 + 50, 2 * 50], ms(50)), "{protocol}");
    }
}

#[test]
fn a_process_whose_journal_outgrows_the_budget_goes_on_conservatively() {
    for protocol in OPTIMISTS {
        let (_limit, config) = (time_limit(), config().cores(2).protocol(protocol).journal_budget(4000));
        let mut sim = Simulation::new(config).unwrap();
        sim.setup(|| spawn(Caller {}).go(spawn(Echo), 500)).unwrap();
        let outcome = sim.run().unwrap();
        assert_eq!(outcome.end_time(), ms(500 * 21));
        assert!(outcome.warnings()[0].contains("`Caller::go`, which is suspended at"), "{:?}", outcome.warnings());
    }
}

script!(
    Phoenix { ballast: Vec<u8> },
    fn go(&mut self) {
        gauge("level", 5.0);
    },
    #[async_network_method]
    fn breed(&mut self) {
        spawn(Echo);
    }
);

/// The large state keeps the crash in the journal, and the spawn has that replayed.
#[test]
fn a_crash_that_is_replayed_leaves_later_gauges_alone() {
    let run = run(|| {
        let phoenix = spawn(Phoenix { ballast: vec![0; 10_000] });
        crash(phoenix);
        phoenix.restarted().go();
        phoenix.after(secs(1)).breed();
        phoenix.after(secs(3)).go();
    });
    assert_eq!(run.outcome.metrics().gauge("level").unwrap().integral(), 5.0 * 3.0);
}

#[entity]
impl Hasty {
    /// Unwarned, its condition fails.
    #[process]
    fn watch(&mut self, run: u64) {
        let is_over = move |hasty: &Self| {
            if hasty.alarm.is_some() {
                pass(run, "ahead");
                sample("odds", if hasty.is_warned { 1.0 } else { f64::NAN });
            }
            hasty.alarm.is_some()
        };
        self.wait(until(is_over).timeout(secs(1))).unwrap();
    }

    #[async_network_method]
    fn arm(&mut self) {
        self.alarm = Some(self.proxy().timer(millis(1)).take_care());
    }
}

#[test]
fn a_timeout_is_cancelled_after_its_wait_has_failed_tentatively() {
    let (_, result) = with_a_straggler(|run| {
        let mut sim = Simulation::new(config().cores(2).protocol(Protocol::TimeWarp)).unwrap();
        let (laggard, hasty) = sim.setup(|| (spawn(Laggard), spawn(Hasty::default()))).unwrap();
        assert_ne!(sim.core_of(laggard), sim.core_of(hasty));
        let start = || {
            laggard.after(START).warn(run, hasty);
            hasty.after(START).watch(run);
            hasty.after(START + millis(20)).arm();
        };
        sim.setup(start).unwrap();
        sim.run().map(|outcome| (outcome.events(), outcome.end_time()))
    });
    assert_eq!(result, Ok((5, ms(64_021))));
}
