//! Sweeps in lock step beside ordinary ones, and the cost of a kernel's call.

use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::Result;
use crate::measure::{Bench, median};

pub const TITLE: &str = "sweep in lock step";
pub const CALL_TITLE: &str = "an empty kernel";

const WIRELESS: &str = "wireless --until 20ms --vary speed=1,5,10 --vary edge_snr=0,5,10 --replications 30";

/// The seconds of a whole sweep on one CPU, and its table of runs.
fn sweep(bench: &Bench, line: &str) -> Result<(f64, String)> {
    let (example, flags) = line.split_once(' ').ok_or("a line has an example and flags")?;
    let out: PathBuf = bench.scratch("lock-step");
    let _ = std::fs::remove_dir_all(&out);
    let mut command = Command::new("taskset");
    command.args(["-c", "0"]).arg(bench.example(example)).arg("sweep").args(flags.split(' ')).arg("--out").arg(&out);
    let start = Instant::now();
    if !command.stdout(Stdio::null()).status()?.success() {
        return Err(format!("{line}: the sweep has failed").into());
    }
    Ok((start.elapsed().as_secs_f64(), std::fs::read_to_string(out.join("runs.csv"))?))
}

pub fn print_sweeps(bench: &Bench) -> Result<()> {
    println!("\n| {TITLE} | ordinary, s | in lock step, s | times as fast |\n|---|--:|--:|--:|");
    for (name, line, runs) in [
        ("`kernels`, one kernel", "kernels --replications 256", 256),
        ("`kernels`, four kernels", "kernels --replications 256 --set kernels=4", 256),
        ("`kernels`, one kernel, 300 events a run", "kernels --replications 256 --set modules=1", 256),
        ("`wireless`, scalar single calls", WIRELESS, 270),
        ("`wireless`, vectorised single calls", &format!("{WIRELESS} --set vectorise=true"), 270),
    ] {
        let round = |_| -> Result<[f64; 2]> {
            let (ordinary, grouped) = (sweep(bench, line)?, sweep(bench, &format!("{line} --lock-step {runs}"))?);
            if ordinary.1 == grouped.1 { Ok([ordinary.0, grouped.0]) } else { Err("the tables differ".into()) }
        };
        let rounds: Vec<[f64; 2]> = (0..bench.rounds).map(round).collect::<Result<_>>()?;
        let [ordinary, grouped] = [0, 1].map(|at| median(rounds.iter().map(|round| round[at])));
        let times: f64 = median(rounds.iter().map(|[ordinary, grouped]| ordinary / grouped));
        println!("| {name} | {ordinary:.2} | {grouped:.2} | {times:.1} |");
    }
    Ok(())
}

/// A call costs what a sweep takes longer with a kernel of no steps than with no kernel.
pub fn print_calls(bench: &Bench) -> Result<()> {
    const CALLS: u64 = 20_480_000;
    println!("\n| {CALL_TITLE} | ns per call | in events of `phold` |\n|---|--:|--:|");
    for (name, runs) in [("in an ordinary run", 1), ("64 runs in lock step", 64), ("256 runs in lock step", 256)] {
        let grouping: String = if runs > 1 { format!(" --lock-step {runs}") } else { String::new() };
        let line = format!("kernels --set steps=0 --set events={} --replications {runs}{grouping}", CALLS / 10 / runs);
        let round = |_| -> Result<[f64; 2]> {
            let seconds: f64 = sweep(bench, &line)?.0 - sweep(bench, &format!("{line} --set kernels=0"))?.0;
            let per_call: f64 = seconds / CALLS as f64;
            Ok([1e9 * per_call, per_call * bench.run("phold", &[])?.rate])
        };
        let rounds: Vec<[f64; 2]> = (0..bench.rounds).map(round).collect::<Result<_>>()?;
        let [nanos, events] = [0, 1].map(|at| median(rounds.iter().map(|round| round[at])));
        println!("| {name} | {nanos:.0} | {events:.1} |");
    }
    Ok(())
}
