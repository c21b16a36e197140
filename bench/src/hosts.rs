//! A master and its workers beside SimGrid, and many computations on one host.

use std::path::{Path, PathBuf};
use std::process::Command;

use ges::compute;
use ges::prelude::*;

use crate::Result;
use crate::flows::{build_peer, numbers};
use crate::measure::{Bench, median};

pub const TITLE: &str = "master and workers";
pub const SIMGRID_TITLE: &str = "workers beside SimGrid";
pub const SHARING_TITLE: &str = "computations on one host";

const WORKERS: u64 = 10_000;
const TASKS: u64 = 1_000_000;

#[derive(Clone, Copy)]
struct Workload {
    name: &'static str,
    /// Whether each worker asks for its next task. Otherwise the master sends one after another, and waits for each receipt.
    pulls: bool,
    /// The mean size of a computation, on hosts of 1 Gflop/s.
    flops: f64,
    bytes: u64,
    /// The number of computations that a task consists of.
    steps: u32,
}

/// The first has the sizes of SimGrid's own example.
const WORKLOADS: [Workload; 4] = [
    Workload { name: "pushed, 1 MB and 50 ms", pulls: false, flops: 5e7, bytes: 1_000_000, steps: 1 },
    Workload { name: "pulled, 1 kB and 10 s", pulls: true, flops: 1e10, bytes: 1000, steps: 1 },
    Workload { name: "pulled, 100 B and 50 ms", pulls: true, flops: 5e7, bytes: 100, steps: 1 },
    Workload { name: "pulled, 100 B and 4 times 12.5 ms", pulls: true, flops: 1.25e7, bytes: 100, steps: 4 },
];

#[entity]
struct Master {
    bytes: u64,
}

#[entity]
impl Master {
    #[process]
    fn push(&mut self, workers: Vec<WorkerProxy>) {
        workers.iter().cycle().take(TASKS as usize).for_each(|worker| worker.receive(self.bytes));
    }

    #[async_network_method(size = 16)]
    fn ask(&self, worker: WorkerProxy) {
        worker.take(self.bytes);
    }
}

#[entity]
struct Worker {
    master: MasterProxy,
    number: u64,
    round: u64,
    flops: f64,
    steps: u32,
}

#[entity]
impl Worker {
    #[sync_network_method(size = _bytes, reply_size = 0)]
    fn receive(&mut self, _bytes: u64) {
        self.work();
    }

    #[async_network_method(size = _bytes)]
    fn take(&mut self, _bytes: u64) {
        self.compute_next();
        if self.round < TASKS / WORKERS {
            self.master.ask(self.proxy());
        }
    }

    #[process]
    fn work(&mut self) {
        self.compute_next();
    }

    fn compute_next(&mut self) {
        let size: f64 = 0.5 + ((self.number * 7919 + self.round * 104_729) % 1009) as f64 / 1009.0;
        self.round += 1;
        (0..self.steps).for_each(|_| self.wait(compute(self.flops * size)));
    }

    #[process]
    fn ask(&mut self) {
        self.master.ask(self.proxy());
    }
}

/// Returns the makespan, and the seconds of the run without set-up.
fn run(config: Config, workload: Workload) -> Result<(f64, f64)> {
    let mut sim = Simulation::new(config.quiet(true))?;
    sim.setup(|| {
        let master: MasterProxy = spawn_on("n0", Master { bytes: workload.bytes });
        let worker = |number: u64| {
            spawn_on(
                &*format!("n{}", number + 1),
                Worker { master, number, round: 0, flops: workload.flops, steps: workload.steps },
            )
        };
        let workers: Vec<WorkerProxy> = (0..WORKERS).map(worker).collect();
        if workload.pulls { workers.iter().for_each(|worker| worker.ask()) } else { master.push(workers) }
    })?;
    let outcome: Outcome = sim.run()?;
    Ok((outcome.end_time().as_secs_f64(), outcome.wall_time().as_secs_f64()))
}

fn write_platform(bench: &Bench) -> Result<PathBuf> {
    let path: PathBuf = bench.scratch("workers.xml");
    let cluster =
        format!(r#"<cluster id="c" prefix="n" suffix="" radical="0-{WORKERS}" speed="1Gf" bw="125MBps" lat="50us"/>"#);
    let head = r#"<?xml version="1.0"?><!DOCTYPE platform SYSTEM "https://simgrid.org/simgrid.dtd">"#;
    std::fs::write(&path, format!(r#"{head}<platform version="4.1">{cluster}</platform>"#))?;
    Ok(path)
}

pub fn print_cores(bench: &Bench) -> Result<()> {
    let topology = Topology::read(write_platform(bench)?)?;
    println!("\n| {TITLE} | `lv08`, s | 2 cores | `routed`, s | 2 cores |\n|---|--:|--:|--:|--:|");
    for workload in WORKLOADS {
        print!("| {} |", workload.name);
        for config in [
            Config::default().network(Flows::lv08(topology.clone())),
            Config::default().network(Routed::new(topology.clone())),
        ] {
            let round = |_| Ok([run(config.clone(), workload)?.1, run(config.clone().cores(2), workload)?.1]);
            let rounds: Vec<[f64; 2]> = (0..bench.rounds).map(round).collect::<Result<_>>()?;
            print!(
                " {:.2} | {:.2} |",
                median(rounds.iter().map(|[one, _]| *one)),
                median(rounds.iter().map(|[one, two]| one / two))
            );
        }
        println!();
    }
    Ok(())
}

/// Only the workloads with few messages under way at a time run on SimGrid.
pub fn print_beside_simgrid(bench: &Bench) -> Result<()> {
    let (platform, peer) = (write_platform(bench)?, build_peer(bench, "workers")?);
    println!(
        "\n| {SIMGRID_TITLE} | SimGrid, s | GES, s | times as fast | makespan, s | difference, µs |\n|---|--:|--:|--:|--:|--:|"
    );
    for workload in WORKLOADS.into_iter().take(2) {
        let config = Config::default().network(Flows::lv08(Topology::read(&platform)?));
        let runs: Vec<(f64, f64)> = (0..bench.rounds).map(|_| run(config.clone(), workload)).collect::<Result<_>>()?;
        let (ours, our_seconds) = (runs[0].0, median(runs.iter().map(|(_, seconds)| *seconds)));
        let [theirs, their_seconds] = run_simgrid(&peer, &platform, workload)?;
        let (times, difference) = (their_seconds / our_seconds, (ours - theirs).abs());
        println!(
            "| {} | {their_seconds:.1} | {our_seconds:.2} | {times:.0} | {ours:.3} | {:.1} |",
            workload.name,
            difference * 1e6
        );
        if difference > 1e-6 * theirs + 1e-6 {
            return Err("the makespan is not SimGrid's".into());
        }
    }
    Ok(())
}

fn run_simgrid(peer: &Path, platform: &Path, workload: Workload) -> Result<[f64; 2]> {
    let mut command = Command::new(peer);
    command.arg(platform).arg(if workload.pulls { "pull" } else { "push" });
    command.args([TASKS.to_string(), workload.flops.to_string(), workload.bytes.to_string()]);
    let printed: Vec<f64> = numbers(command.args(["--cfg=contexts/stack-size:16", "--cfg=contexts/guard-size:0"]))?;
    Ok(printed.try_into().map_err(|_| "SimGrid has not printed its makespan and its time")?)
}

#[entity]
struct Cruncher;

#[entity]
impl Cruncher {
    #[process]
    fn crunch(&mut self, rounds: u64) {
        (0..rounds).for_each(|_| self.wait(compute(rng().random_range(1e6..2e6))));
    }
}

pub fn print_sharing(bench: &Bench) -> Result<()> {
    let host = Topology::star(1, LinkSpec::new(micros(1)))?.map_hosts(|_, host| host.with_speed(1e9))?;
    let nanos = |at_once: u64| -> Result<f64> {
        let mut sim = Simulation::new(Config::default().network(Routed::new(host.clone())).quiet(true))?;
        sim.setup(|| (0..at_once).for_each(|_| spawn_on("h0", Cruncher).crunch(TASKS / at_once)))?;
        let outcome: Outcome = sim.run()?;
        Ok(1e9 * outcome.wall_time().as_secs_f64() / outcome.events() as f64)
    };
    println!("\n| {SHARING_TITLE} | ns per event |\n|--:|--:|");
    for at_once in [1, 10, 100, 1000, 10_000] {
        let rounds: Vec<f64> = (0..bench.rounds).map(|_| nanos(at_once)).collect::<Result<_>>()?;
        println!("| {at_once} | {:.0} |", median(rounds.into_iter()));
    }
    Ok(())
}
