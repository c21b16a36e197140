//! The bundled models, run as a user runs them.

mod analyse;
mod batch;
mod browser;
mod checkpoints;
mod command_line;
mod dashboard;
mod entity_metrics;
mod explore;
mod first_release;
mod forged;
mod http_protocol;
mod job_logs;
mod limits;
mod lock_step;
mod machines;
mod manual;
mod math;
mod models;
mod monitor;
mod mpi;
mod probabilistic;
mod reference_hosts;
mod reference_networks;
mod scenarios;
mod served;
mod sweeps;
mod tasks;
mod topology_files;
mod traces;
mod transfers;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use serde_json::Value;

/// The executable of each example. `cargo test` has built them already, unless this test was picked by name.
static EXAMPLES: LazyLock<BTreeMap<String, PathBuf>> = LazyLock::new(|| {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args(["build", "--examples", "--message-format=json"])
        .args(cfg!(feature = "mpi").then_some("--features=mpi"))
        .args(cfg!(feature = "pool").then_some("--features=pool"))
        .args(cfg!(feature = "sqlite").then_some("--features=sqlite"));
    // The build script of `ring` watches these, and all that depends on it would be built again.
    for (name, _) in std::env::vars_os() {
        if ["CARGO_PKG_", "CARGO_MANIFEST_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    let build = cargo.output().unwrap();
    assert!(build.status.success(), "{}", String::from_utf8_lossy(&build.stderr));
    let messages = serde_json::Deserializer::from_slice(&build.stdout).into_iter::<Value>().map(Result::unwrap);
    messages
        .filter_map(|message| {
            Some((message["target"]["name"].as_str()?.into(), message["executable"].as_str()?.into()))
        })
        .collect()
});

/// Every example, made short.
const SHORT_RUNS: [&str; 19] = [
    "quickstart",
    "phold --until 5s --set entities=64",
    "rpc --set clients=40 --set servers=8 --set rounds=10",
    "cqn --until 5ms --set queues=8",
    "auction --set consumers=5 --set providers=2 --set jobs=2",
    "batch --until 100000s --set latency=1s",
    "chord --set nodes=16",
    "synthetic --until 20ms",
    "transfers",
    "tasks",
    "datacenter --set servers=4 --set jobs=30 --set job_time=20s --set uptime=1000s --set interval=40s",
    "mm1 --until 5s --warm-up 0s --change 2s:load=0.9",
    "wireless --until 10ms --set cells=3 --set terminals=3 --set blocks=4 --set paths=4",
    "modules --until 20ms --set modules=16 --set work=0 --set remote=0.5",
    "mesh --until 2s",
    "kernels --set events=20 --set steps=50 --set kernels=4",
    "raft --until 1s --ordered",
    "torus --until 5ms --set side=12 --set subnet=3 --set local_jobs=20 --set remote_jobs=50",
    "bursts --set workers=8 --set serial=3 --set rounds=5 --set work=0 --set serial_work=0",
];

/// The names of the metrics of the model `awkward`, which a page, a spreadsheet or a database might not take for text.
const AWKWARD_NAMES: [&str; 4] = include!("awkward/names.rs");

/// The parts of a JSON result that follow from the model alone.
fn gist(result: &Value) -> [&Value; 7] {
    ["digest", "events", "end_time_s", "ending", "metrics", "contention", "lost_messages"].map(|key| &result[key])
}

/// `line` is the example and its arguments, split at spaces. `more` are arguments that may hold spaces.
fn execute(line: &str, more: &[String]) -> Output {
    let mut words = line.split_whitespace();
    finish(start(Command::new(&EXAMPLES[words.next().unwrap()]).args(words).args(more)))
}

fn start(command: &mut Command) -> Child {
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Kills a process that hangs.
fn finish(mut child: Child) -> Output {
    let (done, ended) = mpsc::channel();
    let pipes: [Box<dyn std::io::Read + Send>; 2] =
        [Box::new(child.stdout.take().unwrap()), Box::new(child.stderr.take().unwrap())];
    let readers = pipes.map(|pipe| {
        let done = done.clone();
        std::thread::spawn(move || (std::io::read_to_string(pipe).unwrap().into_bytes(), done.send(())).0)
    });
    if ended.recv_timeout(Duration::from_secs(600)).is_err() {
        child.kill().unwrap();
    }
    let [stdout, stderr] = readers.map(|reader| reader.join().unwrap());
    Output { status: child.wait().unwrap(), stdout, stderr }
}

fn text(bytes: &[u8]) -> &str {
    std::str::from_utf8(bytes).unwrap()
}

fn json_with(line: &str, more: &[String]) -> Value {
    let output = execute(&format!("{line} --json"), more);
    assert!(output.status.success(), "{line}: {}", text(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn json(line: &str) -> Value {
    json_with(line, &[])
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is not a number"))
}

/// A path that no other test uses.
fn scratch(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(name)
}

/// An empty folder that no other test uses.
fn folder(name: &str) -> PathBuf {
    let _ = std::fs::remove_dir_all(scratch(name));
    std::fs::create_dir_all(scratch(name)).unwrap();
    scratch(name)
}

/// The example of a `line`, ready to be started in a folder.
fn command_in(folder: &Path, line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(&EXAMPLES[words.next().unwrap()]);
    command.args(words).current_dir(folder);
    command
}

/// The exit status, and what it has printed to standard output and to standard error.
fn execute_in(folder: &Path, line: &str) -> (i32, String, String) {
    let output = finish(start(&mut command_in(folder, line)));
    (output.status.code().unwrap(), text(&output.stdout).to_owned(), text(&output.stderr).to_owned())
}

#[track_caller]
fn succeed_in(folder: &Path, line: &str) -> String {
    let (status, stdout, stderr) = execute_in(folder, line);
    assert_eq!(status, 0, "{line}: {stderr}");
    stdout
}

#[track_caller]
fn json_in(folder: &Path, line: &str) -> Value {
    serde_json::from_str(&succeed_in(folder, &format!("{line} --json"))).unwrap()
}

fn json_file(path: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap()
}

/// Each row by the names of its columns.
fn csv_file(path: &Path) -> Vec<BTreeMap<String, String>> {
    csv::Reader::from_path(path).unwrap().deserialize().map(Result::unwrap).collect()
}

/// A file or folder of the reference data.
fn reference(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("GES_REFERENCE").expect("GES_REFERENCE names the folder of reference data"))
        .join(name)
}
