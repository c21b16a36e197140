//! One simulation on several ranks, which here are threads that talk through a wire in memory.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

use ges::ErrorKind;
use ges::prelude::*;
use ges_core::engine::{Event, PackedEntity};
use ges_core::wire::Portable;
use ges_runtime::ConfigInternals;
use ges_runtime::cluster::{Generations, Tamper, Wire, in_memory};
use serde::{Deserialize, Serialize};

use crate::harness::*;

/// Runs `program` as each rank, with its number and its configuration.
pub fn on_ranks<R: Send>(ranks: usize, tamper: Option<Tamper>, program: impl Fn(usize, Config) -> R + Sync) -> Vec<R> {
    let (_limit, program) = (time_limit(), &program);
    std::thread::scope(|scope| {
        let wires = in_memory(ranks, 1, tamper).into_iter().enumerate();
        let threads = Vec::from_iter(wires.map(|(rank, wire)| scope.spawn(move || program(rank, config().wire(wire)))));
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

#[track_caller]
fn assert_all_fail(results: Vec<ges::Result<()>>, kind: ErrorKind, wanted: &str) {
    for error in results.into_iter().map(Result::unwrap_err) {
        assert!(error.kind() == kind && error.to_string().contains(wanted), "{error}");
    }
}

script!(
    Adder { sum: u32 },
    fn go(&mut self, echo: EchoProxy) {
        for number in 1..=20 {
            self.sum += self.wait(echo.deferred().echo(number, 1));
        }
    }
);

#[test]
fn ranks_with_unequal_cores_share_the_entities_by_their_cores_and_have_the_one_result() {
    let setup = || spawn_many(20, |_, _| Adder::default()).iter().for_each(|adder| adder.go(spawn(Echo)));
    let alone = run(setup).outcome;
    for protocol in [Protocol::Auto, Protocol::Window, Protocol::Standard, Protocol::TimeWarp] {
        let outcomes = on_ranks(3, None, |rank, config| {
            let mut sim = Simulation::new(config.cores([3, 1, 6][rank]).protocol(protocol)).unwrap();
            sim.setup(setup).unwrap();
            sim.run().unwrap()
        });
        for outcome in outcomes {
            assert_eq!(result_of(&outcome), result_of(&alone), "{protocol}");
            assert_eq!(outcome.events_per_core().len(), 10, "{protocol}");
            assert!(protocol != Protocol::Window || outcome.events_per_core() == [alone.events() / 10; 10]);
        }
    }
}

#[test]
fn a_number_of_cores_that_one_rank_cannot_have_is_refused_on_all() {
    let results = on_ranks(2, None, |rank, config| add_up(config.cores(2 - 2 * rank)));
    assert_all_fail(results, ErrorKind::Input, "cores must be from 1");
}

fn add_up(config: Config) -> ges::Result<()> {
    let mut sim = Simulation::new(config)?;
    sim.setup(|| spawn_many(4, |_, _| Adder::default()).iter().for_each(|adder| adder.go(spawn(Echo))))?;
    sim.run().map(drop)
}

#[test]
fn the_drivers_calls_give_the_same_answers_on_every_rank_one_simulation_after_another() {
    let answers = on_ranks(3, None, |_, config| {
        let round = |_| {
            let mut sim = Simulation::new(config.clone().cores(2).placement(Placement::Manual)).unwrap();
            let adder = sim.setup(|| (spawn(Echo), spawn(Adder::default()))).map(|(echo, adder)| {
                sim.setup(|| adder.go(echo)).unwrap();
                adder
            });
            let adder = adder.unwrap();
            sim.run_until(ms(50)).unwrap();
            sim.migrate(adder, 5).unwrap();
            let seen =
                (sim.cores(), sim.core_of(adder), sim.inspect(adder).unwrap().sum, sim.step().unwrap().unwrap().time());
            let outcome = sim.run().unwrap();
            (seen, outcome.entity(adder).sum, outcome.migrated_stacks(), outcome.entity_count(), outcome.ranks())
        };
        // It outlasts more simulations than there are sets of tags.
        let paused = Simulation::new(config.clone()).unwrap();
        (Vec::from_iter((0..35).map(round)), paused.run().unwrap()).0
    });
    assert_eq!(answers.concat(), [((6, 5, 1 + 2, ms(52)), 210, 1, 2, 3); 3 * 35]);
}

/// Counts the values that are alive, and the most that ever were.
#[derive(Serialize)]
struct Counted(u8);

static ALIVE: AtomicUsize = AtomicUsize::new(0);
static MOST: AtomicUsize = AtomicUsize::new(0);

impl Counted {
    fn new() -> Self {
        MOST.fetch_max(ALIVE.fetch_add(1, SeqCst) + 1, SeqCst);
        Self(0)
    }
}

impl<'de> Deserialize<'de> for Counted {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u8::deserialize(deserializer).map(|_| Self::new())
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        ALIVE.fetch_sub(1, SeqCst);
    }
}

#[entity]
struct Heavy(Counted);

#[test]
fn a_rank_keeps_only_its_own_entities_and_fetches_only_the_types_that_fit() {
    let outcomes = on_ranks(4, None, |_, config| {
        let mut sim = Simulation::new(config.outcome_budget(10_000)).unwrap();
        let setup = || {
            (0..1000).for_each(|_| _ = spawn(Heavy(Counted::new())));
            (spawn_many(3000, |_, _| Heavy(Counted::new())).at(0), spawn(Adder { sum: 7 }))
        };
        (sim.setup(setup).unwrap(), sim.run().unwrap())
    });
    // All four ranks together have each once, and a few that they are about to drop.
    assert!((4000..=4004).contains(&MOST.load(SeqCst)), "{MOST:?}");
    for ((heavy, adder), outcome) in outcomes {
        assert_eq!((outcome.entity(adder).sum, outcome.entity_count()), (7, 4001));
        let panic = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| _ = outcome.entity(heavy))).unwrap_err();
        assert!(panic.downcast_ref::<String>().unwrap().contains("`Config::outcome_budget`"));
    }
}

#[test]
fn ranks_that_differ_are_refused_with_the_difference() {
    let results = on_ranks(3, None, |rank, config| add_up(config.seed(rank as u64 / 2)));
    assert_all_fail(results, ErrorKind::Input, "the seed is 0 on rank 0, but 1 on rank 2");
    let results = on_ranks(2, None, |rank, config| add_up(config.network(Routed::new(line(&[9, rank as u64])))));
    assert_all_fail(results, ErrorKind::Input, "the network is");

    let set_up = |build: fn(usize)| on_ranks(2, None, |rank, config| Simulation::new(config)?.setup(|| build(rank)));
    assert_all_fail(
        set_up(|rank| _ = spawn_many(rank, |_, _| Echo)),
        ErrorKind::Input,
        "0 entities on rank 0, but 1 on rank 1",
    );
    let others: [fn(usize); 3] = [
        |rank| _ = spawn(Adder { sum: rank as u32 }),
        |rank| spawn(Echo).say(["yes", "no!"][rank].into()),
        |rank| set_loss(rank as f64),
    ];
    others
        .into_iter()
        .for_each(|build| assert_all_fail(set_up(build), ErrorKind::Input, "other entities or calls on rank 1"));
    let no_file = |rank| if rank == 1 { Err(ges::Error::input("no such file")) } else { Ok(()) };
    let results = on_ranks(2, None, |rank, config| Simulation::new(config)?.try_setup(|| no_file(rank)));
    assert_all_fail(results, ErrorKind::Input, "on rank 1: no such file");
}

#[test]
fn ranks_that_make_different_calls_get_an_error_and_do_not_wait() {
    let results = on_ranks(2, None, |rank, config| Simulation::new(config)?.run_until(ms(rank as u64)));
    assert_all_fail(results, ErrorKind::Misuse, "is at a run until 0.001 s");
    let results =
        on_ranks(3, None, |rank, config| if rank == 1 { Simulation::new(config).map(drop) } else { add_up(config) });
    assert_all_fail(results.into_iter().step_by(2).collect(), ErrorKind::Cluster, "rank 1 has left");
}

#[test]
fn a_rank_that_has_left_is_remembered() {
    on_ranks(2, None, |rank, config| {
        let mut sim = Simulation::new(config).unwrap();
        let adder = sim.setup(|| spawn(Adder::default())).unwrap();
        for _ in 0..3 * (1 - rank) {
            assert!(sim.inspect(adder).is_err_and(|error| error.to_string().contains("rank 1 has left")));
        }
    });
}

#[test]
fn large_calls_go_in_frames_of_their_own() {
    let largest = Arc::new(AtomicUsize::new(0));
    let seen = Arc::clone(&largest);
    let outcomes = on_ranks(2, Some(Arc::new(move |bytes| _ = seen.fetch_max(bytes.len(), SeqCst))), |_, config| {
        script!(
            Talker {},
            fn go(&mut self, echo: EchoProxy) {
                (0..20).for_each(|_| echo.say("x".repeat(300_000)));
            }
        );
        let mut sim = Simulation::new(config.no_log()).unwrap();
        sim.setup(|| spawn(Talker {}).go(spawn(Echo))).unwrap();
        sim.run().unwrap()
    });
    assert_eq!((outcomes[0].events(), largest.load(SeqCst) / 100_000), (21, 3));
}

/// A wire that takes only small messages, as MPI takes only those under 2 GiB.
struct Narrow(Arc<dyn Wire>, usize);

impl Wire for Narrow {
    fn place(&self) -> (usize, usize) {
        self.0.place()
    }

    fn generations(&self) -> &Generations {
        self.0.generations()
    }

    fn largest_message(&self) -> usize {
        self.1
    }

    fn send(&self, rank: usize, tag: u16, own_tag: u16, bytes: Vec<u8>) {
        assert!(bytes.len() <= self.1, "a message of {} bytes", bytes.len());
        self.0.send(rank, tag, own_tag, bytes);
    }

    fn receive(&self, tag: u16) -> Option<(usize, Vec<u8>)> {
        self.0.receive(tag)
    }

    fn unsent(&self, own_tag: u16) -> usize {
        self.0.unsent(own_tag)
    }
}

script!(
    Courier { letters: Vec<String> },
    fn go(&mut self, other: CourierProxy) {
        for length in (300..400).step_by(10) {
            let letter = String::from_iter((0..length).map(|_| rng().random_range('a'..='z')));
            let answer = self.wait(other.deferred().read(letter));
            log!("{answer}");
        }
    },
    #[sync_network_method]
    fn read(&mut self, letter: String) -> String {
        self.letters = vec![letter.clone(); 3];
        letter.to_uppercase()
    }
);

#[test]
fn calls_entities_logs_checkpoints_and_results_larger_than_a_message_go_in_pieces() {
    let path = scratch();
    let program = |config: Config| {
        let lines = Arc::new(Mutex::new(Vec::new()));
        let sink = Arc::clone(&lines);
        let config = config.journals(true).log(move |line| sink.lock().unwrap().push(line.text().to_owned()));
        let mut sim = Simulation::new(config.clone()).unwrap();
        let couriers = sim.setup(|| spawn_many(4, |_, _| Courier::default())).unwrap();
        sim.setup(|| (0..4).for_each(|at| couriers.at(at).go(couriers.at(3 - at)))).unwrap();
        sim.run_until(ms(105)).unwrap();
        (0..4).for_each(|at| sim.migrate(couriers.at(at), (at + 2) % sim.cores()).unwrap());
        sim.checkpoint(&path).unwrap();
        let outcome = Simulation::restore(config, &path).unwrap().run().unwrap();
        let letters = Vec::from_iter(couriers.iter().map(|courier| outcome.entity(courier).letters.clone()));
        (outcome.digest(), letters, std::mem::take(&mut *lines.lock().unwrap()))
    };
    let alone = program(config());
    assert_eq!(alone.2.len(), 4 * 10);
    // A piece has a header of 24 bytes.
    let wires = in_memory(2, 1, None);
    let ranks = on_ranks(2, None, |rank, config| {
        let wire = Arc::new(Narrow(Arc::clone(&wires[rank]), 24 + 128));
        program(config.wire(wire).cores(2).placement(Placement::Manual))
    });
    assert_eq!(ranks[0], alone);
    assert_eq!((ranks[1].0, &ranks[1].1), (alone.0, &alone.1));
}

#[test]
fn cores_whose_promises_cross_on_the_way_do_not_creep() {
    for protocol in [Protocol::Standard, Protocol::Blocking, Protocol::OnDemand] {
        let outcomes = on_ranks(5, None, |_, config| {
            let mut sim = Simulation::new(config.protocol(protocol).no_log()).unwrap();
            let start = |echo: EchoProxy| spawn(Adder::default()).after(secs(100_000_000)).go(echo);
            sim.setup(|| spawn_many(10, |_, _| Echo).iter().rev().for_each(start)).unwrap();
            sim.run().unwrap()
        });
        // The work takes 42 lookaheads on 20 channels, and the next look for deadlocks is millions away.
        assert!(outcomes[0].null_messages() < 20 * 42 * 20, "{protocol}: {}", outcomes[0].null_messages());
    }
}

#[test]
fn a_core_that_crashes_ends_the_run_on_all_ranks() {
    for protocol in [Protocol::Window, Protocol::OnDemand] {
        let results = on_ranks(3, None, |_, config| {
            let mut sim =
                Simulation::new(config.cores(2).protocol(protocol).log(|_| panic!("a planned panic in the sink")))?;
            sim.setup(|| spawn_many(6, |_, _| Echo).iter().for_each(|echo| echo.every(millis(1)).say("hello".into())))?;
            sim.run().map(drop)
        });
        assert!(results.iter().all(Result::is_err), "{results:?}");
    }
}

#[test]
fn an_argument_that_cannot_cross_is_an_error() {
    #[derive(Serialize, Deserialize)]
    struct Loose {
        #[serde(skip_serializing_if = "Vec::is_empty")]
        numbers: Vec<u8>,
    }
    script!(
        Picky {},
        fn go(&mut self, other: PickyProxy) {
            other.take(Loose { numbers: Vec::new() });
        },
        #[async_network_method]
        fn take(&mut self, _what: Loose) {}
    );
    let results = on_ranks(2, None, |_, config| {
        let mut sim = Simulation::new(config)?;
        sim.setup(|| spawn(Picky {}).go(spawn(Picky {})))?;
        sim.run().map(drop)
    });
    assert_all_fail(results, ErrorKind::Serialization, "`Loose::numbers` could not be read back");
}

/// Damages the `nth` frame of a run, at a place that follows from that.
fn damage(nth: u64) -> Option<Tamper> {
    let frames = AtomicU64::new(0);
    Some(Arc::new(move |bytes| {
        if frames.fetch_add(1, SeqCst) == nth {
            let at = 24 + nth as usize * 7 % (bytes.len() - 24);
            if nth.is_multiple_of(3) { bytes.truncate(at) } else { bytes[at] ^= 1 << (nth % 8) }
        }
    }))
}

#[test]
fn a_damaged_message_is_an_error() {
    for nth in 0..60 {
        let results = on_ranks(2, damage(nth), |_, config| add_up(config.protocol(Protocol::Window)));
        let errors = Vec::from_iter(results.into_iter().map(Result::unwrap_err));
        assert!(errors.iter().all(|error| error.kind() == ErrorKind::Cluster), "{errors:?}");
        assert!(errors.iter().any(|error| error.to_string().contains("malformed")), "{errors:?}");
    }
}

/// Behind the checksum there is no further trust either. Valgrind runs this too.
#[test]
fn any_bytes_read_as_events_or_entities_are_an_error_or_a_sound_value() {
    let frames = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&frames);
    on_ranks(2, Some(Arc::new(move |bytes| seen.lock().unwrap().push(bytes[24..].to_vec()))), |_, config| {
        let mut sim = Simulation::new(config.placement(Placement::Shuffle).no_log().until(ms(100))).unwrap();
        sim.setup(|| {
            let echoes = spawn_many(2, |_, _| Echo);
            echoes
                .iter()
                .for_each(|echo| (spawn(Adder::default()).go(echo), echo.after(secs(1)).say("text".repeat(9))).0);
        })
        .unwrap();
        sim.run().unwrap();
    });
    let (mut read, mut refused) = (0, 0);
    for (at, frame) in frames.lock().unwrap().iter().enumerate().take(200) {
        for place in 0..frame.len().min(120) {
            let mut bytes = frame.clone();
            bytes[place] ^= 1 << (at % 8);
            for start in 1..bytes.len().min(8) {
                let whole = Vec::<Event>::read(&mut &bytes[start..]).is_ok_and(|events| !events.is_empty());
                if whole | PackedEntity::read(&mut &bytes[start..]).is_ok() { read += 1 } else { refused += 1 }
            }
        }
    }
    assert!(read > 300 && refused > 300, "{read} {refused}");
}
