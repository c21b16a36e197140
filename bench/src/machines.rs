//! Runs and sweeps on a pool of two workers, with a server on loopback.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::Result;
use crate::measure::{Bench, median, number};

pub const TORUS_TITLE: &str = "machines: torus";
pub const CACHE_TITLE: &str = "machines: cache";
pub const SWEEP_TITLE: &str = "machines: many runs";

const TORUS_RUNS: [&str; 3] =
    ["--set lookahead=100us --until 20ms", "--set lookahead=1ms --until 100ms", "--set lookahead=10ms --until 200ms"];
/// Each of the four units has some 2 MB. The second run has a tenth of the work in a lease.
const CACHE_RUNS: [&str; 2] = [
    "--set side=1200 --set subnet=40 --set lookahead=10ms --until 200ms",
    "--set side=1200 --set subnet=40 --set lookahead=1ms --until 60ms",
];
const SWEEP: &str = "sweep --until 500s --replications 1000";

/// A process that is stopped when this is dropped.
pub struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = Command::new("kill").arg(self.0.id().to_string()).status();
        let _ = self.0.wait();
    }
}

/// Starts a server, and returns it with its port.
pub fn start_server() -> Result<(Running, u16)> {
    let port: u16 = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let mut command = Command::new("redis-server");
    command.args(["--bind", "127.0.0.1", "--save", "", "--port", &port.to_string()]).stdout(Stdio::null());
    let server = Running(command.spawn()?);
    for _ in 0..1000 {
        if TcpStream::connect(("127.0.0.1", port)).is_ok() {
            return Ok((server, port));
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Err("the server does not start".into())
}

/// Calls `work` with the flags for a pool of two workers of an example, each of which caches so many units.
fn on_pool<T>(bench: &Bench, example: &str, cache: usize, work: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    let (_server, port) = start_server()?;
    let pool = format!("--pool=redis://127.0.0.1:{port}");
    let mut command = Command::new(bench.example(example));
    command.args(["worker", &pool, "--cores=2", &format!("--cache={cache}")]).stderr(Stdio::null());
    let _worker = Running(command.spawn()?);
    work(&format!("{pool} --workers 2"))
}

fn leased(bench: &Bench, flags: &str, cache: usize) -> Result<Value> {
    on_pool(bench, "torus", cache, |pool| Ok(bench.execute(&format!("torus {flags} {pool}"), &[])?.result))
}

fn per_lease(result: &Value, key: &str) -> f64 {
    number(result, &format!("/leases/{key}")) / number(result, "/leases/leases")
}

pub fn print_torus(bench: &Bench) -> Result<()> {
    println!(
        "\n| {TORUS_TITLE} | ms of work in a lease | in the model | over one core | over two ranks |\n|---|--:|--:|--:|--:|"
    );
    for flags in TORUS_RUNS {
        let local = |before: &str| bench.execute(&format!("{before}torus {flags}"), &[]).map(|process| process.result);
        let round = |_| Ok([leased(bench, flags, 8)?, local("")?, local("shm ")?]);
        let rounds: Vec<[Value; 3]> = (0..bench.rounds).map(round).collect::<Result<_>>()?;
        let over = |other: usize| {
            median(rounds.iter().map(|runs| number(&runs[other], "/wall_s") / number(&runs[0], "/wall_s")))
        };
        let work: f64 = median(rounds.iter().map(|runs| 1e3 * per_lease(&runs[0], "model_s")));
        let share: f64 = median(rounds.iter().map(|runs| 100.0 * number(&runs[0], "/leases/efficiency")));
        println!("| `{flags}` | {work:.1} | {share:.1}% | {:.2} | {:.2} |", over(1), over(2));
    }
    Ok(())
}

pub fn print_cache(bench: &Bench) -> Result<()> {
    println!(
        "\n| {CACHE_TITLE} | MB in a unit | ms of work in a lease | hits | in the model | without a cache | speed over that |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for flags in CACHE_RUNS {
        let round = |_| Ok([leased(bench, flags, 8)?, leased(bench, flags, 0)?]);
        let rounds: Vec<[Value; 2]> = (0..bench.rounds).map(round).collect::<Result<_>>()?;
        let each = |key: &str| median(rounds.iter().map(|[cached, _]| per_lease(cached, key)));
        let share = |way: usize| median(rounds.iter().map(|runs| 100.0 * number(&runs[way], "/leases/efficiency")));
        let speed: f64 =
            median(rounds.iter().map(|[cached, other]| number(other, "/wall_s") / number(cached, "/wall_s")));
        let [megabytes, work, hits] = [each("state_bytes") / 1e6, 1e3 * each("model_s"), 100.0 * each("cache_hits")];
        println!(
            "| `{flags}` | {megabytes:.1} | {work:.0} | {hits:.0}% | {:.1}% | {:.1}% | {speed:.2} |",
            share(0),
            share(1)
        );
    }
    Ok(())
}

pub fn print_sweep(bench: &Bench) -> Result<()> {
    let folder = bench.scratch("pool-sweep");
    let time = |flags: &str| -> Result<f64> {
        let mut command = Command::new(bench.example("mm1"));
        command.args(SWEEP.split(' ').chain(flags.split(' '))).arg("--out").arg(&folder).stdout(Stdio::null());
        let start = Instant::now();
        let has_worked: bool = command.status()?.success();
        let seconds: f64 = start.elapsed().as_secs_f64();
        std::fs::remove_dir_all(&folder)?;
        if has_worked { Ok(seconds) } else { Err("the sweep has failed".into()) }
    };
    let round = |_| Ok([time("--cores 2")?, on_pool(bench, "mm1", 8, time)?]);
    let rounds: Vec<[f64; 2]> = (0..bench.rounds).map(round).collect::<Result<_>>()?;
    let [local, pooled] = [0, 1].map(|way| median(rounds.iter().map(|seconds| seconds[way])));
    let speed: f64 = median(rounds.iter().map(|[local, pooled]| local / pooled));
    println!("\n| {SWEEP_TITLE} | local, s | on the pool, s | speed over the local one |\n|---|--:|--:|--:|");
    println!("| `mm1 {SWEEP}` | {local:.2} | {pooled:.2} | {speed:.2} |");
    Ok(())
}
