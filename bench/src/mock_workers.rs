//! The load on one server from 200 workers that do all of a lease but its events.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use ges_redis::{Address, RedisStore};
use ges_runtime::jobs::{
    self, Claim, Completion, Ended, JobInfo, Performed, Performer, Servers, Store, StoreResult, Submitter, Timing,
    WorkerInfo,
};

use crate::Result;
use crate::machines::start_server;

pub const TITLE: &str = "machines: mock workers";

const WORKERS: usize = 200;
const MEASURED: Duration = Duration::from_secs(5);
/// A lease reads a batch of this size from each of four neighbours, and writes one for each.
const BATCH: usize = 256;
const NEIGHBOURS: usize = 4;
/// The work in a lease for which the size of a full pool is given.
const LEASE_SECONDS: f64 = 0.05;

struct Mock {
    state_bytes: usize,
    /// The names of the last two images, which stand for a cache.
    cached: [String; 2],
}

impl Performer for Mock {
    fn cached(&self) -> Vec<&str> {
        self.cached.iter().map(String::as_str).collect()
    }

    fn perform(&mut self, claim: &Claim, _payload: &[u8], servers: &Servers) -> StoreResult<Performed> {
        servers.queue().get(&claim.job, &vec![("inbox", 0..BATCH as u64); NEIGHBOURS])?;
        let value = |kind: &str, bytes: usize| (0, format!("{}.{kind}", claim.token), vec![1; bytes]);
        let values = vec![value("batches", NEIGHBOURS * BATCH), value("image", self.state_bytes)];
        self.cached.rotate_left(1);
        self.cached[1].clone_from(&claim.token);
        Ok(Performed { values, completion: Completion::Done(claim.token.clone().into_bytes()) })
    }

    fn rest(&mut self) {}
}

/// The CPU time that the server has used.
fn cpu_seconds(port: u16) -> Result<f64> {
    let info: Vec<u8> = Command::new("redis-cli").args(["-p", &port.to_string(), "INFO", "cpu"]).output()?.stdout;
    let seconds = |line: &str| {
        ["used_cpu_sys:", "used_cpu_user:"].iter().find_map(|key| line.strip_prefix(key)?.trim().parse::<f64>().ok())
    };
    Ok(String::from_utf8(info)?.lines().filter_map(seconds).sum())
}

/// Offers a new task for each that ends, and deletes old values in batches. Returns the number of leases.
///
/// The workers upload at the same time, so their leases end in waves. A measurement lasts for several of these.
fn submit(submitter: &mut Submitter, time: Duration, least_leases: usize) -> Result<usize> {
    let start = Instant::now();
    let mut done: usize = 0;
    let mut old_values: Vec<(usize, String)> = Vec::new();
    while start.elapsed() < time || done < least_leases {
        let Some(jobs::Finished { ended: Ended::Done(token), .. }) = submitter.next_finished()? else { continue };
        let token = String::from_utf8(token)?;
        old_values.extend(["batches", "image"].map(|kind| (0, format!("{token}.{kind}"))));
        submitter.offer(format!("after-{token}"), vec![0; 400], token);
        done += 1;
        if old_values.len() >= WORKERS {
            submitter.persist(|servers, job| servers.delete(&job.id, &old_values))?;
            old_values.clear();
        }
    }
    Ok(done)
}

/// Returns the leases in a second, and the server's CPU seconds for each.
fn measure(state_bytes: usize) -> Result<(f64, f64)> {
    let (_server, port) = start_server()?;
    let address = Address::parse(&format!("redis://127.0.0.1:{port}"), None)?;
    let connect = || -> Arc<dyn Store> { Arc::new(RedisStore::new(address.clone())) };
    let [id, executable, title, owner] = ["job", "mock", "", "owner"].map(str::to_owned);
    let job = JobInfo { id, executable: executable.clone(), title, stores: Vec::new(), owner };
    let mut submitter =
        Submitter::open(Servers(vec![connect()]), job, Timing { race_after: None, ..Timing::default() })?;
    submitter.put(0, "inbox", &[1; BATCH])?;
    let stop = AtomicBool::new(false);
    std::thread::scope(|scope| {
        for number in 0..WORKERS {
            let worker = WorkerInfo { id: format!("w{number}"), executable: executable.clone(), name: String::new() };
            let make = move || Mock { state_bytes, cached: Default::default() };
            let (stop, connect) = (&stop, &connect);
            scope.spawn(move || jobs::serve(&connect(), &|_| Ok(connect()), &worker, stop, make));
        }
        let mut measure = || -> Result<(f64, f64)> {
            submitter.wait_for_workers(WORKERS)?;
            for task in 0..2 * WORKERS {
                submitter.offer(format!("first-{task}"), vec![0; 400], String::new());
            }
            submit(&mut submitter, Duration::ZERO, 2 * WORKERS)?;
            let (start, cpu_before) = (Instant::now(), cpu_seconds(port)?);
            let leases = submit(&mut submitter, MEASURED, 10 * WORKERS)? as f64;
            Ok((leases / start.elapsed().as_secs_f64(), (cpu_seconds(port)? - cpu_before) / leases))
        };
        let measured: Result<(f64, f64)> = measure();
        stop.store(true, Relaxed);
        measured
    })
}

pub fn print_table() -> Result<()> {
    println!(
        "\n| {TITLE}: state | leases a second | µs of the server's CPU for each | workers that fill it |\n|--:|--:|--:|--:|"
    );
    for kilobytes in [1, 100, 2000] {
        let (rate, cpu) = measure(1000 * kilobytes)?;
        println!("| {kilobytes} kB | {rate:.0} | {:.0} | {:.0} |", 1e6 * cpu, LEASE_SECONDS / cpu);
    }
    Ok(())
}
