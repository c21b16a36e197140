//! The protocol `probabilistic` on Horizon's mesh: its speed beside Time Warp, and how its heuristics decide.

use serde_json::Value;

use crate::Result;
use crate::measure::{Bench, median, number};

pub const TITLE: &str = "probabilistic mesh";
pub const DECISIONS_TITLE: &str = "approvals";

/// Each seed makes another topology.
const SEEDS: u64 = 5;
/// The flags that give each cost of an event.
const COSTS: [&str; 3] = ["--set work=5000", "--set work=50000 --until 30s", "--set work=200000 --until 15s"];
const WAYS: [&str; 5] = [
    "",
    " --cores 2 --protocol time-warp",
    " --cores 2 --protocol probabilistic",
    " --cores 2 --protocol probabilistic --placement dynamic",
    " --cores 2 --speculate",
];

pub fn print_speed(bench: &Bench) -> Result<()> {
    println!("\n| {TITLE}: µs per event | `time-warp` | `probabilistic` | with `dynamic` | `--speculate` |");
    println!("|--:|--:|--:|--:|--:|");
    for cost in COSTS {
        let in_all_ways = |seed: u64| -> Result<Vec<Value>> {
            WAYS.iter().map(|way| Ok(bench.execute(&format!("mesh {cost} --seed {seed}{way}"), &[])?.result)).collect()
        };
        let runs: Vec<Vec<Value>> = (0..SEEDS).map(in_all_ways).collect::<Result<_>>()?;
        let cell = |way: usize| {
            let speed_ups = || runs.iter().map(|run| number(&run[0], "/wall_s") / number(&run[way], "/wall_s"));
            let [least, most]: [f64; 2] = [f64::min, f64::max].map(|pick| speed_ups().fold(f64::NAN, pick));
            let rollbacks: f64 = median(runs.iter().map(|run| number(&run[way], "/rollbacks")));
            format!("{:.2} ({least:.2} to {most:.2}); {rollbacks:.0}", median(speed_ups()))
        };
        let micros: f64 = median(runs.iter().map(|run| 1e6 * number(&run[0], "/wall_s") / number(&run[0], "/events")));
        println!("| {micros:.0} | {} |", Vec::from_iter((1..WAYS.len()).map(cell)).join(" | "));
    }
    Ok(())
}

pub fn print_decisions(bench: &Bench) -> Result<()> {
    println!("\n| {DECISIONS_TITLE} at `--risk` | `arrival` | `global` | `local` |\n|--:|--:|--:|--:|");
    for risk in ["1%", "5%", "20%", "50%", "90%"] {
        let cell = |heuristic: &str| -> Result<String> {
            let flags = format!("--cores 2 --protocol probabilistic --heuristic {heuristic} --risk {risk}");
            let run =
                |seed: u64| Ok(bench.execute(&format!("mesh --set work=10000 --seed {seed} {flags}"), &[])?.result);
            let runs: Vec<Value> = (0..SEEDS).map(run).collect::<Result<_>>()?;
            let percent = |key: &str| 100.0 * median(runs.iter().map(|run| number(run, &format!("/decisions/{key}"))));
            Ok(format!("{:.1}% / {:.2}%", percent("approval_rate"), percent("false_approval_rate")))
        };
        println!("| {risk} | {} | {} | {} |", cell("arrival")?, cell("global")?, cell("local")?);
    }
    Ok(())
}
