//! The shared pool. The harness and the random models hold it to the one result, so these tests are about its threads.

use std::collections::HashSet;
use std::sync::Mutex;
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use ges::Obstacle;
use ges::prelude::*;
use ges_runtime::ConfigInternals;
use serde::{Deserialize, Deserializer, Serialize};

use crate::harness::*;
use crate::ranks::on_ranks;

fn cpus() -> usize {
    thread::available_parallelism().unwrap().get()
}

fn finish(config: Config, setup: impl FnOnce()) -> Outcome {
    let _limit = time_limit();
    let mut sim = Simulation::new(config).unwrap();
    sim.setup(setup).unwrap();
    sim.run().unwrap()
}

/// A part of a state or an argument that cannot be read back.
#[derive(Clone, Copy, Default, Serialize)]
struct NeverRead;

impl<'de> Deserialize<'de> for NeverRead {
    fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
        Err(serde::de::Error::custom("a pool moves everything by pointer"))
    }
}

/// Runs one event in each window, which keeps its thread busy for some microseconds.
#[entity]
#[derive(Default)]
struct Ticker {
    part: NeverRead,
    ticks: u32,
}

#[entity]
impl Ticker {
    #[async_network_method]
    fn tick(&mut self, left: u32, busy_us: u64, argument: NeverRead) {
        let start = Instant::now();
        while start.elapsed() < micros(busy_us) {}
        self.ticks += 1;
        if left > 1 {
            self.proxy().after(millis(10)).tick(left - 1, busy_us, argument);
        }
    }
}

/// Gives each of so many cores 8 tickers, of which only those of core 0 do anything.
fn hot_spot(cores: usize) {
    for ticker in spawn_many(8 * cores, |_, _| Ticker::default()).iter().take(8) {
        ticker.tick(100, 200, NeverRead);
    }
}

#[test]
fn one_blocking_call_at_a_time_runs_on_one_thread_and_the_outcome_says_why() {
    script!(
        Caller {},
        fn go(&mut self, servers: Roster<EchoProxy>) {
            for round in 0..20_000 {
                servers.at(round % 8).echo(0, 0);
            }
        }
    );
    let outcome = finish(config().cores(8), || spawn(Caller {}).go(spawn_many(8, |_, _| Echo)));
    assert_eq!(outcome.events_per_core(), [40_001, 0, 0, 0, 0, 0, 0, 0]);
    let pool = outcome.pool().unwrap();
    assert_eq!((pool.workers, pool.spread_share(), outcome.shared_operations()), (cpus().min(8), 0.0, 0));
    assert_eq!(pool.obstacle(), Some(if cpus() > 1 { Obstacle::ThinWindows } else { Obstacle::OneCpu }));
}

#[test]
fn idle_threads_take_the_entities_of_a_busy_one_by_pointer_unless_a_protocol_is_named() {
    for (protocol, lends) in [(Protocol::Horizon, true), (Protocol::Auto, cpus() > 1), (Protocol::Window, false)] {
        let outcome = finish(config().cores(2).protocol(protocol), || hot_spot(2));
        assert_eq!(outcome.events_per_core()[1] > 0, lends, "{protocol}");
        assert_eq!(outcome.pool().is_some_and(|pool| pool.lent_events > 0), lends, "{protocol}");
        assert_eq!(outcome.entities::<Ticker>().map(|(_, ticker)| ticker.ticks).sum::<u32>(), 800, "{protocol}");
        assert_eq!(outcome.migrations(), 0, "{protocol}");
    }
}

#[test]
fn each_rank_has_a_pool_of_its_own() {
    let counts = on_ranks(2, None, |_, config| {
        let mut sim = Simulation::new(config.cores(2).protocol(Protocol::Horizon)).unwrap();
        let parents = sim.setup(|| spawn_many(32, |_, _| Echo)).unwrap();
        sim.setup(|| {
            for busy in parents.iter().skip(16).take(8) {
                let burner = spawn_child(busy, Burner);
                for round in 0..100 {
                    burner.after(millis(10 * round)).burn();
                }
            }
        })
        .unwrap();
        sim.run().unwrap().events_per_core()
    });
    let [first, second, third, fourth] = counts[0][..] else { panic!("{counts:?}") };
    assert_eq!((first, second, third + fourth), (0, 0, 800));
    assert!(fourth > 0, "{counts:?}");
}

#[entity]
struct Burner;

#[entity]
impl Burner {
    #[async_network_method]
    fn burn(&self) {
        thread::sleep(micros(100));
    }
}

#[test]
fn a_stack_stays_on_its_thread_while_its_entity_changes_threads_between_calls() {
    static THREADS: Mutex<Vec<ThreadId>> = Mutex::new(Vec::new());
    script!(
        Sleeper {},
        fn go(&mut self, left: u32) {
            let before = thread::current().id();
            self.delay(millis(15));
            assert_eq!(thread::current().id(), before);
            THREADS.lock().unwrap().push(before);
            if left > 0 {
                self.proxy().after(millis(50)).go(left - 1);
            }
        }
    );
    let outcome = finish(config().cores(3).eager_pool(true), || spawn(Sleeper {}).go(299));
    assert_eq!(outcome.events(), 600);
    assert!(HashSet::<ThreadId>::from_iter(THREADS.lock().unwrap().drain(..)).len() > 1);
}

#[test]
fn a_crowd_of_processes_starts_on_all_threads_and_a_few_start_on_the_first() {
    script!(
        Client {},
        fn go(&mut self, server: EchoProxy) {
            server.echo(0, 0);
        }
    );
    for (clients, is_spread) in [(4000, cpus() > 1), (6, false)] {
        let outcome = finish(config().cores(2).ignore_busy_cpus(), || {
            let server = spawn(Echo);
            (0..clients).for_each(|_| spawn(Client {}).go(server));
        });
        assert_eq!(outcome.events_per_core()[1] > 0, is_spread, "{clients}");
        assert_eq!(outcome.pool().unwrap().regroupings > 0, is_spread, "{clients}");
    }
}

#[test]
fn thick_windows_of_light_events_are_spread_also_with_more_cores_than_cpus() {
    let config = config().cores(8).until(ms(1000)).ignore_busy_cpus();
    let outcome = finish(config, || ring(5000));
    assert_eq!(outcome.events(), 5000 * 100);
    let pool = outcome.pool().unwrap();
    assert_eq!((pool.regroupings > 0, outcome.remote_events() > 0), (cpus() > 1, cpus() > 1));
    assert!(outcome.events_per_core()[pool.workers..].iter().all(|&events| events == 0));
}

/// On a busy machine, the idle thread may seem as busy as the other for a whole run. So this tries many runs.
#[test]
fn light_events_that_are_all_at_one_home_end_up_on_two_threads() {
    let is_evened_out = || {
        let outcome = finish(config().cores(2).until(ms(4000)).ignore_busy_cpus(), || {
            let relays = spawn_many(4000, |at, all| Relay { next: all.at((at + 1) % 2000) });
            relays.iter().take(2000).for_each(|relay| relay.pass());
        });
        assert_eq!(outcome.events(), 2000 * 400);
        let pool = outcome.pool().unwrap();
        pool.balancings > 0 && outcome.events_per_core()[1] > pool.lent_events + outcome.events() / 20
    };
    assert!(cpus() == 1 || (0..100).any(|_| is_evened_out()));
}

#[test]
fn a_stop_holds_in_either_half_of_a_window() {
    script!(
        #[async_network_method]
        Stopper {},
        fn go(&self) {
            stop();
        }
    );
    for stop_ms in 500..540 {
        let outcome = finish(config().cores(2).eager_pool(true).seed(stop_ms).until(ms(1000)), || {
            let relays = spawn_many(7, |at, all| Relay { next: all.at((at + 3) % 7) });
            (0..).zip(relays).for_each(|(at, relay)| relay.after(millis(at)).pass());
            spawn(Stopper {}).after(millis(stop_ms)).go();
        });
        assert_eq!(outcome.ending(), ges::Ending::Stopped, "{stop_ms}");
        assert!(outcome.end_time() < ms(stop_ms + 10), "{stop_ms}");
    }
}

#[test]
fn a_pool_that_cannot_gather_says_how_much_of_its_work_was_spread() {
    let usage = |setup: fn()| finish(config().cores(2).protocol(Protocol::Horizon).until(ms(1000)), setup);
    let one_call = usage(|| spawn_many(2, |at, all| Relay { next: all.at(1 - at) }).at(0).pass());
    let pool = one_call.pool().unwrap();
    assert!(pool.spread_share() < 0.5 && pool.obstacle() == Some(Obstacle::ThinWindows), "{pool:?}");

    let one_entity = usage(|| {
        let ticker = spawn(Ticker::default());
        (0..20).for_each(|_| ticker.tick(100, 20, NeverRead));
    });
    let pool = one_entity.pool().unwrap();
    assert!(pool.spread_share() < 0.5 && pool.obstacle() == Some(Obstacle::Uneven), "{pool:?}");

    let both_busy = usage(|| (0..2).for_each(|_| spawn(Ticker::default()).tick(100, 5000, NeverRead)));
    assert!(both_busy.pool().unwrap().spread_share() > 0.5, "{:?}", both_busy.pool());
}

#[test]
fn the_core_of_an_entity_is_its_home_wherever_it_runs_and_a_later_child_joins_it() {
    let _limit = time_limit();
    for config in [config().cores(4), config().cores(4).eager_pool(true)] {
        let mut sim = Simulation::new(config).unwrap();
        let tickers = sim.setup(|| [(); 4].map(|()| spawn(Ticker::default()))).unwrap();
        for round in 1..=20 {
            let children = sim.setup(|| tickers.map(|parent| spawn_child(parent, Ticker::default()))).unwrap();
            sim.setup(|| children.map(|child| child.tick(5, 0, NeverRead))).unwrap();
            sim.run_until(ms(30 * round)).unwrap();
            assert_eq!([tickers, children].map(|all| all.map(|ticker| sim.core_of(ticker))), [[0, 1, 2, 3]; 2]);
        }
        assert_eq!(sim.run().unwrap().events(), 20 * 4 * 5);
    }
}

#[test]
fn automatic_cores_are_the_cpus_that_the_process_may_use() {
    assert_eq!(Simulation::new(config().auto_cores()).unwrap().cores(), cpus());
    assert_eq!(Simulation::new(config()).unwrap().cores(), 1);
}

/// Passes each call on to the next entity, one window later.
#[entity]
struct Relay {
    next: RelayProxy,
}

#[entity]
impl Relay {
    #[async_network_method]
    fn pass(&mut self) {
        self.next.pass();
    }
}

/// Makes a ring of so many relays, each with one call.
fn ring(relays: usize) {
    for relay in spawn_many(relays, |at, all| Relay { next: all.at((at + 1) % relays) }) {
        relay.pass();
    }
}

/// The operations on shared memory for each worker and each window, in a ring with so many calls for each worker.
fn operations_per_worker(workers: usize, calls: usize) -> f64 {
    const WINDOWS: u32 = 20;
    let config =
        config().cores(workers).protocol(Protocol::Horizon).until(Time::ZERO + Duration::from_millis(10) * WINDOWS);
    let outcome = finish(config, || ring(workers * calls));
    assert_eq!(outcome.events(), (workers * calls) as u64 * u64::from(WINDOWS));
    outcome.shared_operations() as f64 / outcome.windows() as f64 / workers as f64
}

#[test]
fn the_operations_on_shared_memory_grow_neither_with_the_events_nor_with_the_square_of_the_workers() {
    let all = [2, 8, 64].map(|workers| [1, 1000].map(|calls| operations_per_worker(workers, calls)));
    println!("operations for each worker and window, with 1 and 1,000 events: {all:.1?}");
    for [one_event, many_events] in all {
        // A barrier takes up to 5, a round 1, and the batch for the neighbour 2. The set-up has barriers of its own.
        assert!(one_event <= 10.0, "{all:?}");
        // Loans shrink geometrically, so a window has a few dozen at most, and each takes about 6.
        assert!(many_events <= 250.0, "{all:?}");
    }
}
