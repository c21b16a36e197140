//! Journals stay small in entities that are never without a suspended call, and say so where they cannot.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use ges::prelude::*;

use crate::harness::{config, ms, result_of, run_with, scratch, time_limit};

/// Checks that a model has one result in every way, that its checkpoint does not grow, and that the checkpoints restore.
#[track_caller]
fn assert_bounded(setup: fn()) {
    run_with(config().until(ms(400)), setup);

    let _limit = time_limit();
    let config = config().until(ms(41_000));
    let mut sim = Simulation::new(config.clone().journals(true)).unwrap();
    sim.setup(setup).unwrap();
    // A journal grows and shrinks in turns, so each stretch has several checkpoints.
    let mut largest_from = |start: u64| {
        let sizes = (0..12).map(|step| {
            sim.run_until(ms(start + 83 * step)).unwrap();
            sim.checkpoint(scratch()).unwrap();
            std::fs::metadata(scratch()).unwrap().len()
        });
        sizes.max().unwrap()
    };
    let (early, late) = (largest_from(4000), largest_from(40_000));
    // Growth in proportion to the time would be a factor of eight.
    assert!(late < 2 * early, "the checkpoint has grown from {early} to {late} bytes");

    let outcome = sim.run().unwrap();
    assert_eq!(outcome.warnings(), [""; 0]);
    let restored = Simulation::restore(config.cores(2), scratch()).unwrap().run().unwrap();
    assert_eq!(result_of(&restored), result_of(&outcome));
}

#[entity]
#[derive(Default)]
struct Server {
    served: u64,
    seats: Semaphore,
    locks: BTreeMap<u8, Semaphore>,
}

#[entity]
impl Server {
    #[sync_network_method]
    fn one_at_a_time(&mut self) -> u64 {
        busy(millis(5));
        self.served += 1;
        self.served
    }

    #[sync_network_method]
    fn all_at_once(&mut self) -> u64 {
        let before = self.served;
        self.delay(millis(rng().random_range(20..60)));
        self.served += 1;
        self.served + before
    }

    #[sync_network_method]
    fn with_a_seat(&mut self) -> u64 {
        let Ok(_seat) = self.wait(self.seats.acquire().timeout(millis(45))) else { return 0 };
        self.delay(millis(rng().random_range(10..20)));
        self.served += 1;
        self.served + self.seats.waiting() as u64
    }

    /// The semaphore of a key exists only while it is in use.
    #[sync_network_method]
    fn with_a_lock(&mut self) -> u64 {
        let key = rng().random_range(0..3);
        let acquire = self.locks.entry(key).or_insert_with(|| Semaphore::new(1)).acquire();
        let lock = self.wait(acquire);
        self.delay(millis(rng().random_range(10..20)));
        drop(lock);
        self.locks.retain(|_, lock| lock.available() == 0);
        self.served += 1;
        self.served
    }

    #[process]
    fn sleep_for_ever(&mut self) {
        let _seat = self.wait(self.seats.acquire());
        self.delay(secs(1_000_000));
    }

    #[sync_network_method]
    fn read_slowly(&self) -> u64 {
        busy(millis(rng().random_range(100..200)));
        0
    }
}

#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
enum Service {
    OneAtATime,
    AllAtOnce,
    WithASeat,
    WithALock,
    ReadSlowly,
}

#[entity]
#[derive(Default)]
struct Client {
    sum: u64,
}

#[entity]
impl Client {
    #[process]
    fn ask(&mut self, server: ServerProxy, service: Service) {
        loop {
            self.sum += match service {
                Service::OneAtATime => server.one_at_a_time(),
                Service::AllAtOnce => server.all_at_once(),
                Service::WithASeat => server.with_a_seat(),
                Service::WithALock => server.with_a_lock(),
                Service::ReadSlowly => server.read_slowly(),
            };
        }
    }

    #[process]
    fn ask_in_a_range(&mut self, server: ServerProxy, rounds: u64) {
        for round in 0..rounds {
            self.sum += round * server.one_at_a_time();
        }
        unreachable!("the run ends first");
    }

    #[process]
    fn ask_with_variables(&mut self, server: ServerProxy) {
        let mut answers = vec![server.one_at_a_time()];
        self.delay(millis(3));
        let (start, mut round) = (now(), 0_u64);
        #[safe_point]
        loop {
            round += 1;
            answers = vec![answers[0] + round, server.one_at_a_time()];
            self.sum = answers[0] + answers[1] + start.as_nanos();
        }
    }

    #[process]
    fn ask_two(&mut self, first: ServerProxy, second: ServerProxy) {
        loop {
            let mut replies = Replies::from_iter([first.deferred().all_at_once(), second.deferred().all_at_once()]);
            self.sum += self.wait(replies.any()).1;
            self.delay(millis(10));
            self.sum += self.wait(replies.all().timeout(millis(5))).map_or(1, |rest| rest[0]);
        }
    }

    #[process]
    fn walk_in_laps(&mut self) {
        loop {
            (0..20).for_each(|_| self.delay(millis(2)));
            self.sum += 1;
        }
    }

    #[process]
    fn tick(&mut self, period: u64) {
        loop {
            let before = self.sum;
            self.delay(millis(period));
            self.sum = self.sum.rotate_left(1) % 1000 + before % 7 + rng().random_range(0..9);
        }
    }
}

fn saturate(service: Service) -> ServerProxy {
    let server = spawn(Server { seats: Semaphore::new(3), ..Server::default() });
    (0..12).for_each(|_| spawn(Client::default()).ask(server, service));
    server
}

#[test]
fn a_server_whose_line_is_never_empty() {
    assert_bounded(|| _ = saturate(Service::OneAtATime));
}

#[test]
fn a_server_whose_calls_always_overlap() {
    assert_bounded(|| _ = saturate(Service::AllAtOnce));
}

#[test]
fn a_server_whose_calls_wait_for_a_semaphore_of_which_a_sleeper_has_a_permit() {
    assert_bounded(|| saturate(Service::WithASeat).sleep_for_ever());
}

#[test]
fn a_server_that_makes_and_drops_semaphores() {
    assert_bounded(|| _ = saturate(Service::WithALock));
}

#[test]
fn clients_that_count_their_requests() {
    assert_bounded(|| {
        let server = spawn(Server::default());
        spawn(Client::default()).ask_in_a_range(server, u64::MAX);
        spawn(Client::default()).ask_with_variables(server);
    });
}

#[test]
fn endless_processes_of_very_different_periods_in_one_entity() {
    assert_bounded(|| {
        let client = spawn(Client::default());
        [1, 3, 50, 1700].into_iter().for_each(|period| client.tick(period));
    });
}

#[test]
fn a_process_with_many_waits_in_each_round_beside_one_that_sleeps() {
    assert_bounded(|| {
        let client = spawn(Client::default());
        client.tick(1_000_000);
        client.tick(1);
        client.walk_in_laps();
    });
}

#[test]
fn endless_processes_that_keep_replies_across_waits() {
    assert_bounded(|| {
        let (client, first, second) = (spawn(Client::default()), spawn(Server::default()), spawn(Server::default()));
        client.ask_two(first, second);
        client.ask_two(second, first);
        client.tick(7);
    });
}

#[entity]
#[derive(Default)]
struct Workshop {
    jobs: Queue<(u64, String)>,
    made: u64,
    done: u64,
}

#[entity]
impl Workshop {
    #[process]
    fn produce(&mut self) {
        loop {
            self.delay(millis(rng().random_range(1..20)));
            for _ in 0..rng().random_range(0..5) {
                self.made += 1;
                self.jobs.push((self.made, self.made.to_string()));
            }
            if let Some((job, _)) = self.jobs.try_pop().filter(|_| self.jobs.len().is_multiple_of(2)) {
                self.done = self.done.rotate_left(5) ^ job;
            }
        }
    }

    #[process]
    fn consume(&mut self) {
        loop {
            let Ok((job, name)) = self.wait(self.jobs.pop().timeout(millis(25))) else { continue };
            assert_eq!(name, job.to_string());
            self.delay(millis(rng().random_range(0..9)));
            self.done = self.done.rotate_left(3) ^ job;
        }
    }

    #[process]
    fn supervise(&mut self) {
        loop {
            let worker = start(self).consume();
            self.delay(millis(rng().random_range(1..40)));
            self.done += worker.state() as u64;
            worker.kill();
            self.wait(worker.join());
        }
    }

    #[process]
    fn watch(&mut self) {
        loop {
            let wanted = self.made + 5;
            self.wait_until(|shop| shop.made >= wanted);
            self.done += 1;
        }
    }
}

#[test]
fn a_producer_and_consumers_with_a_queue() {
    assert_bounded(|| {
        let shop = spawn(Workshop::default());
        shop.produce();
        (0..3).for_each(|_| shop.consume());
    });
}

#[test]
fn processes_that_kill_join_and_watch_each_other() {
    assert_bounded(|| {
        let shop = spawn(Workshop::default());
        shop.produce();
        shop.supervise();
        shop.watch();
    });
}

#[test]
fn an_item_is_dropped_once_and_keeps_its_own_semaphore() {
    #[derive(serde::Serialize, serde::Deserialize)]
    struct Letter;
    impl Drop for Letter {
        fn drop(&mut self) {
            count("read", 1);
        }
    }
    #[entity]
    #[derive(Default)]
    struct Office {
        letters: Queue<Letter>,
        rooms: Queue<Semaphore>,
    }
    #[entity]
    impl Office {
        #[process]
        fn send(&mut self) {
            for _ in 0..100 {
                self.delay(millis(7));
                self.letters.push(Letter);
                let room = Semaphore::new(1);
                let _key = room.try_acquire();
                self.rooms.push(room);
                self.delay(millis(1));
            }
        }

        #[process]
        fn read(&mut self) {
            for _ in 0..100 {
                drop(self.wait(self.letters.pop()));
                self.delay(millis(3));
            }
        }

        #[process]
        fn enter(&mut self) {
            for _ in 0..100 {
                let room = self.wait(self.rooms.pop());
                drop(self.wait(room.acquire()));
                count("entered", 1);
            }
        }
    }
    let run = run_with(config(), || {
        let (first, second) = (spawn(Office::default()), spawn(Office::default()));
        [first, second].iter().for_each(|office| office.send());
        first.read();
        second.enter();
    });
    assert_eq!(["read", "entered"].map(|name| run.outcome.metrics().counter(name)), [100, 100]);
}

#[test]
fn a_move_runs_only_the_last_rounds_of_two_endless_processes_again() {
    static ROUNDS: AtomicU64 = AtomicU64::new(0);
    #[entity]
    struct Pair;

    #[entity]
    impl Pair {
        #[process]
        fn go(&mut self, period: u64) {
            loop {
                ROUNDS.fetch_add(1, SeqCst);
                self.delay(millis(period));
            }
        }
    }
    let _limit = time_limit();
    let mut sim = Simulation::new(config().cores(2).placement(Placement::Manual)).unwrap();
    let pair = sim.setup(|| spawn(Pair)).unwrap();
    sim.setup(|| [2, 3].map(|period| pair.go(period))).unwrap();
    sim.run_until(ms(60_000)).unwrap();
    assert_eq!(ROUNDS.swap(0, SeqCst), 60_000 / 2 + 60_000 / 3);
    sim.migrate(pair, 1 - sim.core_of(pair)).unwrap();
    // A generation has 4,096 bytes, and a wake-up takes 24. No more than two generations are kept here.
    assert!((2..=2 * 4096 / 24).contains(&ROUNDS.load(SeqCst)), "{ROUNDS:?}");
}

#[test]
fn a_loop_goes_on_from_a_safe_point_as_plain_rust_would() {
    #[entity]
    struct Counter;

    #[entity]
    impl Counter {
        #[process]
        fn inclusive(&mut self, last: u8) {
            'outer: for item in 0..=last {
                self.delay(millis(1));
                count("items", 1);
                if item % 2 == 1 {
                    continue 'outer;
                }
                count("even", item.into());
            }
            self.delay(secs(1));
        }

        #[process]
        fn marked(&mut self, mut left: u32) {
            const STEP: u64 = 3;
            count("starts", 1);
            let mut total = 0;
            #[safe_point]
            while left > 0 {
                self.delay(millis(1));
                left -= 1;
                total += STEP;
            }
            count("total", total);
        }
    }
    let run = run_with(config(), || {
        spawn(Counter).inclusive(255);
        spawn(Counter).marked(200);
    });
    let counted = ["items", "even", "starts", "total"].map(|name| run.outcome.metrics().counter(name));
    assert_eq!(counted, [256, 127 * 128, 1, 3 * 200]);
}

fn warnings_after(seconds: u64, setup: impl FnOnce()) -> Vec<String> {
    let _limit = time_limit();
    let mut sim = Simulation::new(config().journals(true).until(ms(1000 * seconds))).unwrap();
    sim.setup(setup).unwrap();
    sim.run().unwrap().warnings().to_vec()
}

#[test]
fn a_growing_journal_is_reported_early_with_its_line_and_a_remedy_that_works() {
    #[entity]
    struct Ticker;

    const LINE: u32 = line!() + 7;
    #[entity]
    impl Ticker {
        #[process]
        fn unmarked(&mut self) {
            let period = millis(1);
            loop {
                self.delay(period);
            }
        }

        #[process]
        fn marked(&mut self) {
            let period = millis(1);
            #[safe_point]
            loop {
                self.delay(period);
            }
        }
    }
    // A wake-up takes 24 bytes, so 200 s give 4.8 MB, which is far below the budget of 1 GiB.
    let [warning] = &warnings_after(200, || spawn(Ticker).unmarked())[..] else { panic!("not just one warning") };
    let place = format!("`Ticker::unmarked`, which is suspended at {}:{LINE},", file!());
    assert!(warning.starts_with(&place) && warning.contains("`#[safe_point]`"), "{warning}");
    assert_eq!(warnings_after(200, || spawn(Ticker).marked()), [""; 0]);
}

#[test]
fn readers_that_always_overlap_are_told_to_let_go_of_their_entity() {
    let warnings = warnings_after(1500, || _ = saturate(Service::ReadSlowly));
    assert!(warnings[0].contains("`Server::read_slowly`") && warnings[0].contains("`&mut self`"), "{warnings:?}");
}
