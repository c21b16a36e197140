//! How close `analyse` comes to the measured speed-up of two cores, and what it costs.

use crate::Result;
use crate::measure::{Bench, Process, Sample, median, middle, ratio};
use crate::pool::MODELS;

pub const TITLE: &str = "predictions";

/// These runs have about ten million events.
const LONG_RUNS: [&str; 4] = [
    "phold --until 1222s",
    "phold --set entities=65536 --set population=4 --until 77s",
    "rpc --set rounds=500",
    "cqn --until 440ms",
];

fn analyse(bench: &Bench, line: &str) -> Result<Process> {
    let (example, flags) = line.split_once(' ').unwrap_or((line, ""));
    bench.execute(format!("{example} analyse {flags}").trim_end(), &[])
}

pub fn print_tables(bench: &Bench) -> Result<()> {
    println!(
        "\n| {TITLE} for two cores | predicted | measured | error | work over the plain run |\n|---|--:|--:|--:|--:|"
    );
    for (name, line) in MODELS {
        let samples: Vec<Vec<Sample>> = bench.interleave(&[line, &format!("{line} --cores 2")])?;
        let analyses: Vec<Process> = (0..bench.rounds.min(3)).map(|_| analyse(bench, line)).collect::<Result<_>>()?;
        let figure = |pointer: &str| median(analyses.iter().filter_map(|it| it.result.pointer(pointer)?.as_f64()));
        let predicted: f64 = figure("/predicted_speedup/2");
        let measured: f64 = ratio(&samples[1], &samples[0]);
        let work: f64 = figure("/work_s") / middle(&samples[0], |sample| sample.run_s);
        println!(
            "| {name} | {predicted:.2} | {measured:.2} | {:+.0}% | {work:.2} |",
            100.0 * (predicted / measured - 1.0)
        );
    }

    println!("\n| analysis of | million events | time over the plain run | peak MB |\n|---|--:|--:|--:|");
    for line in LONG_RUNS {
        let pair = |_| Ok([bench.execute(line, &[])?, analyse(bench, line)?]);
        let pairs: Vec<[Process; 2]> = (0..bench.rounds).map(pair).collect::<Result<_>>()?;
        let times: f64 = median(pairs.iter().map(|[plain, analysis]| analysis.seconds / plain.seconds));
        let [plain, analysis] = &pairs[0];
        let millions: f64 = plain.result["events"].as_f64().unwrap_or(0.0) / 1e6;
        println!("| `{line}` | {millions:.1} | {times:.1} | {:.0} |", analysis.peak_bytes / 1e6);
    }
    Ok(())
}
