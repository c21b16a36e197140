//! What more cores give each kind of model with default settings, on an idle machine and beside a busy program.

use std::process::Command;

use crate::Result;
use crate::measure::{Bench, Sample, median, middle, ratio};

pub const TITLE: &str = "more cores";
pub const NEIGHBOUR_TITLE: &str = "beside a busy program";

/// A name and a command line. Most runs take about half a second on one core.
pub const MODELS: &[(&str, &str)] = &[
    ("`phold`, 1,024 × 16", "phold"),
    ("`phold`, 65,536 × 4", "phold --set entities=65536 --set population=4 --until 60s"),
    ("`cqn`", "cqn --until 200ms"),
    ("`rpc`", "rpc"),
    ("`synthetic`", "synthetic --until 10s"),
    ("`synthetic`, heavy on one core", "synthetic --set heavy_groups=2 --set work=0 --until 2s"),
    ("`synthetic`, moving hot spot", "synthetic --set heavy_groups=2 --set work=0 --set shift_every=10ms --until 2s"),
    ("`bursts`, half serial", "bursts --set rounds=150"),
    ("`wireless`", "wireless --until 40ms"),
    ("`modules`, 100 meshed", "modules --until 100ms"),
    (
        "`modules`, 110 with empty events",
        "modules --set modules=110 --set work=0 --set remote=0 --set duration=1s --set period=20s --until 1000000s",
    ),
    ("`auction`", "auction"),
    ("`chord`", "chord"),
    ("`phold`, `lookahead=10ms`", "phold --set lookahead=10ms --until 300s"),
    ("`phold`, `lookahead=1ms`", "phold --set lookahead=1ms --until 300s"),
    ("`phold`, `lookahead=1ns`", "phold --set lookahead=1ns --until 300s"),
    ("`phold`, `lookahead=0s`", "phold --set lookahead=0s --until 300s"),
    ("one blocking call at a time", "bursts --set bursts=false --set work=0 --set serial_work=0 --set rounds=120000"),
    ("`mm1`", "mm1"),
    ("`batch`", "batch"),
];

/// The samples of a model on 1, 2 and 8 cores.
fn on_cores(bench: &Bench, line: &str) -> Result<Vec<Vec<Sample>>> {
    bench.interleave(&[line, &format!("{line} --cores 2"), &format!("{line} --cores 8")])
}

/// What two copies of a run on one core achieve together, as a multiple of one alone. No run on two cores can do much
/// better, whose halves must also wait for each other.
fn two_copies(bench: &Bench, line: &str) -> Result<f64> {
    let rate = || bench.run(line, &[]).map(|sample| sample.rate).map_err(|error| error.to_string());
    let mut ratios: Vec<f64> = Vec::new();
    for _ in 0..bench.rounds {
        let alone: f64 = rate()?;
        let (first, second) = std::thread::scope(|scope| {
            let other = scope.spawn(rate);
            (rate(), other.join().expect("a run does not panic"))
        });
        ratios.push(2.0 * first?.min(second?) / alone);
    }
    Ok(median(ratios.into_iter()))
}

pub fn print_table(bench: &Bench) -> Result<()> {
    println!("\n| {TITLE} | one core, ms | ns per event | 2 cores | 8 cores | spread | two copies |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (name, line) in MODELS {
        let samples: Vec<Vec<Sample>> = on_cores(bench, line)?;
        let [two, eight] = [1, 2].map(|at| ratio(&samples[at], &samples[0]));
        let millis: f64 = 1e3 * middle(&samples[0], |sample| sample.run_s);
        let nanos: f64 = 1e9 / middle(&samples[0], |sample| sample.rate);
        let spread: f64 = 100.0 * middle(&samples[1], |sample| sample.spread);
        let copies: String = if spread > 90.0 { format!("{:.2}", two_copies(bench, line)?) } else { String::new() };
        println!("| {name} | {millis:.0} | {nanos:.0} | {two:.2} | {eight:.2} | {spread:.0}% | {copies} |");
    }
    Ok(())
}

/// A loop keeps one of the CPUs busy throughout.
pub fn print_neighbour(bench: &Bench) -> Result<()> {
    println!("\n| {NEIGHBOUR_TITLE} | 2 cores | 8 cores |\n|---|--:|--:|");
    let mut neighbour = Command::new("sh").args(["-c", "while :; do :; done"]).spawn()?;
    let printed: Result<()> = MODELS.iter().try_for_each(|(name, line)| {
        let samples: Vec<Vec<Sample>> = on_cores(bench, line)?;
        let [two, eight] = [1, 2].map(|at| ratio(&samples[at], &samples[0]));
        println!("| {name} | {two:.2} | {eight:.2} |");
        Ok(())
    });
    neighbour.kill().and_then(|()| neighbour.wait())?;
    printed
}
