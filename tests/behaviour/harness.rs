//! Runs a model in every way that must not matter.

use std::any::Any;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ges::prelude::*;
use ges_runtime::{ConfigInternals, ExecutorKind};

/// A way to run a model, which must not change its result.
#[derive(Clone, Copy, Debug)]
pub struct Way {
    cores: usize,
    placement: Placement,
    protocol: Protocol,
    executor: ExecutorKind,
}

impl Way {
    const fn threads(cores: usize, placement: Placement, protocol: Protocol) -> Self {
        Self { cores, placement, protocol, executor: ExecutorKind::Threads }
    }

    const fn single(cores: usize, placement: Placement, protocol: Protocol) -> Self {
        Self { cores, placement, protocol, executor: ExecutorKind::Single }
    }

    pub fn apply_to(self, config: Config) -> Config {
        // Most models are too small for a journal to need a second snapshot, or for a pool to use a second thread. So the
        // ways on three cores force both.
        let config = config.eager_snapshots(self.cores == 3).eager_pool(self.cores == 3);
        config.cores(self.cores).placement(self.placement).protocol(self.protocol).executor(self.executor)
    }

    /// Whether this way has few cores, and unwinds many stacks or passes entities between threads.
    fn suits_valgrind(&self) -> bool {
        let unwinds = self.placement == Placement::Shuffle || self.protocol == Protocol::TimeWarp;
        self.cores == 1 || self.cores == 2 && unwinds || self.cores == 3 && self.protocol == Protocol::Auto
    }
}

/// The first way gives the result that the others are held to.
pub const WAYS: [Way; 14] = [
    Way::threads(1, Placement::Static, Protocol::Auto),
    Way::threads(2, Placement::Static, Protocol::Auto),
    Way::threads(3, Placement::Static, Protocol::Auto),
    Way::threads(3, Placement::Shuffle, Protocol::Horizon),
    Way::threads(3, Placement::Static, Protocol::OnDemand),
    Way::threads(2, Placement::Static, Protocol::TimeWarp),
    Way::threads(3, Placement::Manual, Protocol::Btb),
    Way::threads(2, Placement::Static, Protocol::Probabilistic),
    Way::threads(8, Placement::Dynamic, Protocol::Blocking),
    Way::threads(1, Placement::Shuffle, Protocol::Auto),
    Way::threads(2, Placement::Shuffle, Protocol::Standard),
    Way::threads(3, Placement::Shuffle, Protocol::Window),
    Way::single(3, Placement::Shuffle, Protocol::Window),
    Way::single(2, Placement::Static, Protocol::Btb),
];

/// All ways, or with `GES_FEW_WAYS` only those that suit valgrind, which takes long to start a core.
pub fn ways() -> Vec<Way> {
    let wants_all = std::env::var_os("GES_FEW_WAYS").is_none();
    WAYS.into_iter().filter(|way| wants_all || way.suits_valgrind()).collect()
}

/// A quiet configuration with a network delay of 10 ms.
pub fn config() -> Config {
    Config::default().network(ConstantDelay::new(millis(10))).quiet(true)
}

pub fn ms(millis: u64) -> Time {
    Time::ZERO + Duration::from_millis(millis)
}

/// Returns a guard that ends the process unless the test drops it in time. A hung thread cannot be stopped in any other
/// way.
pub fn time_limit() -> impl Sized {
    let (guard, dropped) = mpsc::channel::<()>();
    let test = std::thread::current().name().unwrap_or("a test").to_owned();
    std::thread::spawn(move || {
        if dropped.recv_timeout(secs(300)) == Err(RecvTimeoutError::Timeout) {
            use std::io::Write;
            let _ = writeln!(std::io::stderr(), "{test} hangs");
            std::process::exit(101);
        }
    });
    guard
}

pub struct Run<R> {
    pub handles: R,
    pub outcome: Outcome,
    /// The log, with each line in the form `milliseconds text`.
    pub log: Vec<String>,
}

/// A path that no other test uses.
pub fn scratch() -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_TARGET_TMPDIR")).join(std::thread::current().name().unwrap().replace("::", "-"))
}

/// What a set-up returns. It has no type of its own, so that the harness is compiled once and not for each test.
type Handles = Box<dyn Any>;
type Setup<'a> = &'a dyn Fn() -> Handles;

/// Runs a model once, and returns its result and its log. With a `restart`, the run goes on from a checkpoint at that
/// time, on three cores.
fn attempt(config: Config, restart: Option<Time>, setup: Setup<'_>) -> (ges::Result<(Handles, Outcome)>, Vec<String>) {
    let _limit = time_limit();
    let lines = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&lines);
    let stamp = |line: &ges::LogLine| format!("{} {}", line.time().as_nanos() as f64 / 1e6, line.text());
    let config = config.log(move |line| sink.lock().unwrap().push(stamp(line)));
    let result = Simulation::new(config.clone().journals(restart.is_some())).and_then(|mut sim| {
        let handles = sim.setup(setup)?;
        if let Some(time) = restart {
            sim.run_until(time).and_then(|()| sim.checkpoint(scratch()))?;
            drop(sim);
            sim = Simulation::restore(config.cores(3), scratch())?;
        }
        Ok((handles, sim.run()?))
    });
    (result, std::mem::take(&mut lines.lock().unwrap()))
}

/// All that the one-result rule covers.
pub fn result_of(outcome: &Outcome) -> impl PartialEq + std::fmt::Debug + use<> {
    let numbers = (outcome.digest(), outcome.events(), outcome.end_time(), outcome.ending(), outcome.lost_messages());
    let metrics = (
        outcome.metrics().clone(),
        outcome.entity_metrics().cloned(),
        outcome.sometimes().clone(),
        outcome.checker_state::<Vec<u64>>().cloned(),
    );
    (numbers, metrics, outcome.contention().to_vec(), outcome.still_waiting().to_vec())
}

/// Runs a model in every way, checks that all agree, and returns the run on one core.
#[track_caller]
pub fn run_with<R: 'static>(config: Config, setup: impl Fn() -> R) -> Run<R> {
    let Run { handles, outcome, log } = run_erased(config, &|| Box::new(setup()));
    Run { handles: *handles.downcast().unwrap(), outcome, log }
}

#[track_caller]
fn run_erased(config: Config, setup: Setup<'_>) -> Run<Handles> {
    let mut runs = ways().into_iter().map(|way| match attempt(way.apply_to(config.clone()), None, setup) {
        (Ok((handles, outcome)), log) => Run { handles, outcome, log },
        (Err(error), log) => panic!("{way:?}: {error}\n{log:?}"),
    });
    let first = runs.next().unwrap();
    for (run, way) in runs.zip(&ways()[1..]) {
        assert_eq!(run.log, first.log, "{way:?}");
        assert_eq!(result_of(&run.outcome), result_of(&first.outcome), "{way:?}");
    }
    let halfway = Time::from_nanos(first.outcome.end_time().as_nanos() / 2);
    let (restored, log) = attempt(config.cores(2).eager_snapshots(true), Some(halfway), setup);
    assert_eq!(
        restored.map(|(_, outcome)| (result_of(&outcome), log)),
        Ok((result_of(&first.outcome), first.log.clone()))
    );
    first
}

#[track_caller]
pub fn run<R: 'static>(setup: impl Fn() -> R) -> Run<R> {
    run_with(config(), setup)
}

/// Runs a model that fails in every way, checks that all agree, and returns the error and the log up to it.
#[track_caller]
pub fn failure_with<R: 'static>(config: Config, setup: impl Fn() -> R) -> (ges::Error, Vec<String>) {
    failure_erased(config, &|| Box::new(setup()))
}

#[track_caller]
fn failure_erased(config: Config, setup: Setup<'_>) -> (ges::Error, Vec<String>) {
    let failures = ways().into_iter().map(|way| match attempt(way.apply_to(config.clone()), None, setup) {
        (Err(error), log) => (error, log),
        (Ok(_), log) => panic!("{way:?}, the run succeeds: {log:?}"),
    });
    let failures = Vec::from_iter(failures);
    for (failure, way) in failures.iter().zip(ways()) {
        assert_eq!(failure, &failures[0], "{way:?}");
    }
    failures[0].clone()
}

#[track_caller]
pub fn failure<R: 'static>(setup: impl Fn() -> R) -> ges::Error {
    failure_with(config(), setup).0
}

/// Runs a `body` that ends its process, by starting the test again as a child. Returns the child's status and standard
/// error.
pub fn in_child(body: impl FnOnce()) -> (std::process::ExitStatus, String) {
    let _limit = time_limit();
    if std::env::var_os("GES_TEST_CHILD").is_some() {
        body();
        std::process::exit(0);
    }
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    child.args([std::thread::current().name().unwrap(), "--exact", "--nocapture"]).env("GES_TEST_CHILD", "1");
    // An abort may leave a core file.
    let output = child.current_dir(env!("CARGO_TARGET_TMPDIR")).output().unwrap();
    (output.status, String::from_utf8_lossy(&output.stderr).into_owned())
}

/// Overflows any stack.
#[cfg(unix)]
pub fn descend(depth: u64) -> u64 {
    if depth == u64::MAX { 0 } else { std::hint::black_box([descend(depth + 1); 16])[3] }
}

/// Counts the guards that were made and dropped, to show that each stack is unwound exactly once.
pub struct Census {
    made: AtomicI64,
    dropped: AtomicI64,
}

pub struct Guard(&'static Census);

impl Census {
    pub const fn new() -> Self {
        Self { made: AtomicI64::new(0), dropped: AtomicI64::new(0) }
    }

    pub fn guard(&'static self) -> Guard {
        self.made.fetch_add(1, SeqCst);
        Guard(self)
    }

    pub fn alive(&self) -> i64 {
        self.made.load(SeqCst) - self.dropped.load(SeqCst)
    }

    #[track_caller]
    pub fn assert_balanced(&self, at_least: i64) {
        let made = self.made.load(SeqCst);
        let dropped = self.dropped.load(SeqCst);
        assert!(made == dropped && made >= at_least, "{made} guards made, {dropped} dropped");
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        self.0.dropped.fetch_add(1, SeqCst);
    }
}

/// Answers after a while, and lets other calls in meanwhile.
#[entity]
pub struct Echo;

#[entity]
impl Echo {
    #[sync_network_method]
    pub fn echo(&mut self, value: u32, after_ms: u64) -> u32 {
        if after_ms > 0 {
            self.delay(millis(after_ms));
        }
        value
    }

    #[async_network_method]
    pub fn say(&self, text: String) {
        log!("{text}");
    }
}

/// Defines an entity with one method, `go`, for a test that is mostly one method. Unless another attribute comes first,
/// that is a process.
macro_rules! script {
    ($name:ident $($rest:tt)*) => {
        $crate::harness::script!(#[process] $name $($rest)*);
    };
    (#[$($attribute:tt)*] $name:ident $fields:tt, fn go $parameters:tt $body:block $(, $more:item)*) => {
        #[entity]
        #[derive(Default)]
        struct $name $fields

        #[entity]
        impl $name {
            #[$($attribute)*]
            fn go $parameters $body
            $($more)*
        }
    };
}
pub(crate) use script;

/// Hosts `a`, `b`, `c` and so on in a line, with these milliseconds and 1 MB/s between them.
pub fn line(latencies: &[u64]) -> Topology {
    let mut graph = ges::net::Graph::new();
    let name = |at: usize| char::from(b'a' + at as u8).to_string();
    graph.host(name(0));
    for (at, &latency) in latencies.iter().enumerate() {
        graph.host(name(at + 1)).link(name(at), name(at + 1), LinkSpec::new(millis(latency)).bandwidth(1e6));
    }
    graph.build(Default::default()).unwrap()
}

/// Sends and takes calls of any size.
#[entity]
pub struct Port;

#[entity]
impl Port {
    #[async_network_method]
    pub fn send(&self, to: PortProxy, bytes: u64, name: char) {
        to.take(bytes, name);
    }

    #[async_network_method(size = bytes)]
    pub fn take(&self, bytes: u64, name: char) {
        log!("{name}");
    }
}

/// Sends kilobytes between two new entities on these hosts, after some milliseconds.
pub fn transfer(name: char, from: &str, to: &str, start_ms: u64, kilobytes: u64) {
    spawn_on(from, Port).after(millis(start_ms)).send(spawn_on(to, Port), 1000 * kilobytes, name);
}
