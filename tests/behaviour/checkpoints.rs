//! Checkpoints: what they refuse, and what a failure leaves. The harness restores every other test's model.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};

use ges::ErrorKind;
use ges::prelude::*;
use serde::{Deserialize, Deserializer, Serialize};

use crate::harness::*;

script!(
    Walker { steps: u32 },
    fn go(&mut self, echo: EchoProxy, steps: u32) {
        // A `for` would have safe points, and some tests need a journal that grows.
        (0..steps).for_each(|step| self.steps += self.wait(echo.deferred().echo(step, 5)) - step + 1);
    }
);

/// Each step takes 25 ms.
fn walk(config: Config, steps: u32) -> (Simulation, WalkerProxy) {
    let mut sim = Simulation::new(config).unwrap();
    let walker = sim.setup(|| spawn(Walker::default())).unwrap();
    sim.setup(|| walker.go(spawn(Echo), steps)).unwrap();
    (sim, walker)
}

/// The file `run.ckpt` in an empty folder.
fn place() -> PathBuf {
    let folder = scratch();
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    folder.join("run.ckpt")
}

/// A checkpoint in the fifth of ten steps.
fn stored_walk() -> (PathBuf, WalkerProxy) {
    let (path, (mut sim, walker)) = (place(), walk(config().journals(true), 10));
    sim.run_until(ms(112)).unwrap();
    sim.checkpoint(&path).unwrap();
    (path, walker)
}

fn neighbours(path: &Path) -> usize {
    fs::read_dir(path.parent().unwrap()).unwrap().count() - 1
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: ges::Result<T>, kind: ErrorKind, wanted: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(wanted), "{error}");
}

#[test]
fn a_restored_simulation_is_paused_where_it_was_and_can_be_changed() {
    let (_limit, (path, walker)) = (time_limit(), stored_walk());
    for extra in [0, 20] {
        let mut sim = Simulation::restore(config().cores(2), &path).unwrap();
        assert_eq!((sim.now(), sim.inspect(walker).unwrap().steps), (ms(112), 4));
        sim.setup(|| walker.go(spawn(Echo), extra)).unwrap();
        let outcome = sim.run().unwrap();
        assert_eq!((outcome.entity(walker).steps, outcome.entity_count()), (10 + extra, 3));
        assert_eq!(outcome.end_time(), ms(250.max(112 + 25 * u64::from(extra))));
        // Each step is a call, a wake-up and a reply. Four steps and a call came before.
        assert_eq!(outcome.events(), 2 + 3 * u64::from(10 + extra));
        assert_eq!(outcome.events_per_core().iter().sum::<u64>(), outcome.events() - (1 + 3 * 4 + 1));
    }
}

#[test]
fn any_damage_is_refused() {
    let (_limit, (path, _)) = (time_limit(), stored_walk());
    let whole = fs::read(&path).unwrap();
    let restore = |bytes: &[u8]| {
        fs::write(&path, bytes).unwrap();
        Simulation::restore(config(), &path)
    };
    // The head describes all of this program, so most places to try are near the ends.
    let places =
        (20..32).chain((32..whole.len()).step_by(whole.len() / 8)).chain((whole.len() - 500..whole.len()).step_by(7));
    for at in places {
        let mut flipped = whole.clone();
        flipped[at] ^= 1 << (at % 8);
        assert_refused(restore(&flipped), ErrorKind::Input, "it is damaged");
        assert_refused(restore(&whole[..at]), ErrorKind::Input, "it is damaged: it ends too early");
    }
    assert_refused(restore(&[&whole[..], b"\n"].concat()), ErrorKind::Input, "something follows its end");
    assert_refused(restore(&[&whole[..16], &[3, 0, 0, 0], &whole[20..]].concat()), ErrorKind::Input, "it has format 3");
    for other in [&b""[..], b"src,dst\n"] {
        assert_refused(restore(other), ErrorKind::Input, "not a checkpoint");
    }
    assert_refused(Simulation::restore(config(), path.parent().unwrap()), ErrorKind::Input, "not a checkpoint");
    assert_refused(Simulation::restore(config(), "no/such/file"), ErrorKind::Input, "cannot restore no/such/file");
    assert!(restore(&whole).is_ok());
}

#[test]
fn another_experiment_is_refused_with_the_difference() {
    let (_limit, (path, _)) = (time_limit(), stored_walk());
    for (config, wanted) in [
        (config().seed(3), "the seed was 0, and is now 3"),
        (config().network(ConstantDelay::new(millis(9))), "was a constant 0.01 s, and is now a constant 0.009 s"),
        (config().loss(0.5), "the loss was 0, and is now 0.5"),
        (config().until(ms(100)), "taken at 0.112 s, after the end at 0.1 s"),
    ] {
        assert_refused(Simulation::restore(config, &path), ErrorKind::Input, wanted);
    }
    let on = |network: Flows| config().network(network);
    Simulation::new(on(Flows::cm02(line(&[5, 9])))).unwrap().checkpoint(&path).unwrap();
    assert_refused(Simulation::restore(on(Flows::cm02(line(&[5, 8]))), &path), ErrorKind::Input, "the network was");
    assert!(Simulation::restore(on(Flows::cm02(line(&[5, 9]))), &path).is_ok());
}

thread_local! {
    /// Which version of its source `Note` plays, to the driver.
    static VERSION: std::cell::Cell<u8> = const { std::cell::Cell::new(0) };
}

#[derive(Serialize)]
struct Note(u8, u8);

impl<'de> Deserialize<'de> for Note {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(rename = "Note")]
        struct Old {
            pitch: u8,
            length: u8,
        }
        #[derive(Deserialize)]
        #[serde(rename = "Note")]
        struct New {
            length: u8,
            pitch: u8,
        }
        match VERSION.get() {
            0 => Old::deserialize(from).map(|note| Self(note.pitch, note.length)),
            _ => New::deserialize(from).map(|note| Self(note.pitch, note.length)),
        }
    }
}

static TEMPO: AtomicU8 = AtomicU8::new(10);

script!(
    Singer { song: Vec<Option<Note>> },
    fn go(&mut self) {
        (0..9).for_each(|_| self.delay(millis(TEMPO.load(SeqCst).into())));
    }
);

#[test]
fn changed_fields_and_changed_behaviour_are_refused() {
    let (_limit, path, mut sim) = (time_limit(), place(), Simulation::new(config().journals(true)).unwrap());
    sim.setup(|| spawn(Singer::default()).go()).unwrap();
    sim.run_until(ms(35)).and_then(|()| sim.checkpoint(&path)).unwrap();

    VERSION.set(1);
    let wanted = "`Singer` had `Note { pitch: u8, length: u8 }` where it now has `Note { length: u8, pitch: u8 }`";
    assert_refused(Simulation::restore(config(), &path), ErrorKind::Input, wanted);
    VERSION.set(0);
    TEMPO.store(11, SeqCst);
    let wanted = "the model has changed: replay mismatch in Singer#1.go at 0.035 s";
    assert_refused(Simulation::restore(config(), &path), ErrorKind::Input, wanted);
    TEMPO.store(10, SeqCst);
    assert_eq!(Simulation::restore(config(), &path).unwrap().run().unwrap().end_time(), ms(90));
}

#[test]
fn a_checkpoint_that_cannot_be_whole_leaves_the_last_one_and_the_run() {
    let (_limit, (path, _)) = (time_limit(), stored_walk());
    let last = fs::read(&path).unwrap();
    for (config, wanted) in [
        (config(), "Walker#1.go at 5 s: this call is suspended, and this simulation keeps no journals"),
        (
            config().journals(true).journal_budget(100),
            "Walker#1.go at 5 s: this call is suspended, and its journal has outgrown",
        ),
    ] {
        let (mut sim, walker) = walk(config, 300);
        sim.run_until(ms(5000)).unwrap();
        assert_refused(sim.checkpoint(&path), ErrorKind::Checkpoint, wanted);
        assert!(fs::read(&path).unwrap() == last && neighbours(&path) == 0);
        // The end of the process is a safe point.
        sim.run_until(ms(8000)).and_then(|()| sim.checkpoint(path.with_extension("late"))).unwrap();
        fs::remove_file(path.with_extension("late")).unwrap();
        assert_eq!(sim.run().unwrap().entity(walker).steps, 300);
    }
    let outcome = walk(config().checkpoint(&path).journal_budget(100).until(ms(5000)), 300).0.run().unwrap();
    assert_eq!(outcome.checkpoint_error().map(ges::Error::kind), Some(ErrorKind::Checkpoint));
    assert!(outcome.warnings()[0].contains("`Walker::go`, which is suspended at") && fs::read(&path).unwrap() == last);
}

#[test]
fn only_a_checkpoint_is_replaced_and_a_bad_place_is_refused_at_the_start() {
    let (_limit, path) = (time_limit(), place());
    fs::write(&path, "a platform").unwrap();
    for (place, wanted) in
        [(&*path, "not a checkpoint"), (path.parent().unwrap(), "not a checkpoint"), (&path.join("x"), "cannot write")]
    {
        assert_refused(Simulation::new(config().checkpoint(place)), ErrorKind::Input, wanted);
        assert_refused(Simulation::new(config()).unwrap().checkpoint(place), ErrorKind::Checkpoint, wanted);
    }
    assert_eq!((fs::read_to_string(&path).unwrap().as_str(), neighbours(&path)), ("a platform", 0));
}

#[test]
fn a_resumed_program_gets_its_earlier_answers_and_must_ask_the_same() {
    let (_limit, path, stop) = (time_limit(), place(), Arc::new(AtomicBool::new(false)));
    let program = |mut sim: Simulation, pause: u64, walkers: usize, interrupt: bool| {
        let walker = sim.setup(|| spawn_many(walkers, |_, _| Walker::default()).at(0))?;
        sim.setup(|| walker.go(spawn(Echo), 10))?;
        sim.run_until(ms(pause))?;
        let seen = (sim.inspect(walker)?.steps, sim.step()?.map(|step| step.time()), sim.now());
        stop.store(interrupt, SeqCst);
        sim.run_until(sim.now() + millis(100))?;
        sim.setup(|| walker.go(spawn(Echo), seen.0))?;
        sim.run().map(|outcome| (seen, outcome.entity(walker).steps, outcome.end_time()))
    };
    let first = Simulation::new(config().checkpoint(&path).interrupt(Arc::clone(&stop))).unwrap();
    assert_refused(program(first, 55, 1, true), ErrorKind::Interrupted, "--restore");
    let resume = || Simulation::resume(config().cores(2), &path).unwrap();
    assert_eq!(program(resume(), 55, 1, false).unwrap(), ((2, Some(ms(60)), ms(60)), 12, ms(250)));
    assert_refused(
        program(resume(), 56, 1, false),
        ErrorKind::Input,
        "a run until 0.056 s, where it made a run until 0.055 s",
    );
    assert_refused(program(resume(), 55, 2, false), ErrorKind::Input, "other entities or calls in its set-up");
    let other_state = resume().setup(|| spawn_many(1, |_, _| Walker { steps: 1 }).at(0));
    assert_refused(other_state, ErrorKind::Input, "other entities or calls in its set-up");
    assert_refused(resume().run(), ErrorKind::Input, "the run to the end, where it made a set-up");
    assert_refused(Simulation::resume(config(), stored_walk().0), ErrorKind::Input, "does not have the calls");
}

script!(
    Sleeper {},
    fn go(&mut self) {
        std::thread::sleep(millis(2));
        ALARM.store(true, SeqCst);
    }
);

static ALARM: std::sync::LazyLock<Arc<AtomicBool>> = std::sync::LazyLock::new(Arc::default);

#[test]
fn an_interrupt_does_not_wait_for_the_end_of_a_long_window() {
    let (_limit, path) = (time_limit(), place());
    let config = config().network(ConstantDelay::new(secs(3600))).protocol(Protocol::Window).cores(2);
    let mut sim = Simulation::new(config.clone().checkpoint(&path).interrupt(Arc::clone(&ALARM))).unwrap();
    sim.setup(|| (0..1000).for_each(|at| spawn(Sleeper {}).after(secs(64) + millis(at % 500)).go())).unwrap();
    assert_refused(sim.run(), ErrorKind::Interrupted, "it is saved");
    let sim = Simulation::restore(config, &path).unwrap();
    assert!(sim.now() < ms(64_400), "{}", sim.now());
    assert_eq!(sim.run().unwrap().events(), 1000);
}

#[test]
fn hints_and_families_hold_on_another_number_of_cores() {
    let (_limit, path, mut sim) = (time_limit(), place(), Simulation::new(config().journals(true)).unwrap());
    let build = || {
        let echoes = spawn_many(8, |_, _| Echo);
        (0..4).for_each(|at| colocate(echoes.at(at), echoes.at(7 - at)));
        (echoes, spawn_child(echoes.at(3), Walker::default()))
    };
    let (echoes, child) = sim.setup(build).unwrap();
    sim.checkpoint(&path).unwrap();
    let sim = Simulation::restore(config().cores(4), &path).unwrap();
    let cores = Vec::from_iter(echoes.iter().map(|echo| sim.core_of(echo)));
    assert_eq!((cores, sim.core_of(child)), (vec![0, 1, 2, 3, 3, 2, 1, 0], 3));
}
