//! How soon `explore` finds the bugs of `raft`, and what properties cost.

use std::process::Command;

use serde_json::Value;

use crate::Result;
use crate::measure::{Bench, Sample, median, middle, ratio};

pub const TITLE: &str = "bugs of raft";
pub const PROPERTIES_TITLE: &str = "cost of properties";

const BUGS: [&str; 7] = [
    "no-log-check",
    "always-truncate",
    "forget-vote",
    "no-prev-term",
    "stale-vote",
    "commit-unchecked",
    "commit-old-term",
];
const SEEDS: u64 = 10;

struct Search {
    runs: f64,
    seconds: f64,
    /// The faults of the shrunk schedule, if the search has found the bug.
    faults: Option<usize>,
}

fn search(bench: &Bench, bug: &str, seed: u64, is_guided: bool) -> Result<Search> {
    let mut command = Command::new(bench.example("raft"));
    command.args(["explore", "--json", "--set", &format!("bug={bug}"), "--seed", &seed.to_string()]);
    command.arg("--out").arg(bench.scratch("explore")).args((!is_guided).then_some("--unguided"));
    let result: Value = serde_json::from_slice(&command.output()?.stdout)?;
    let [Some(runs), Some(seconds)] = ["runs", "wall_s"].map(|key| result[key].as_f64()) else {
        return Err("the result lacks its runs or its time".into());
    };
    Ok(Search { runs, seconds, faults: result["violation"]["faults"].as_array().map(Vec::len) })
}

/// The cells for the searches that have found the bug, the median of the runs, and the most runs.
fn cells(searches: &[Search]) -> String {
    let found: usize = searches.iter().filter(|search| search.faults.is_some()).count();
    let most: f64 = searches.iter().map(|search| search.runs).fold(0.0, f64::max);
    let bound: &str = if found < searches.len() { "over " } else { "" };
    format!("{found} | {:.0} | {bound}{most}", median(searches.iter().map(|search| search.runs)))
}

pub fn print_bugs(bench: &Bench) -> Result<()> {
    println!(
        "\n| {TITLE} | found | median runs | most runs | most faults | most seconds | unguided: found | median runs | most runs |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    for bug in BUGS {
        let all = |is_guided: bool| (1..=SEEDS).map(|seed| search(bench, bug, seed, is_guided)).collect::<Result<_>>();
        let (guided, unguided): (Vec<Search>, Vec<Search>) = (all(true)?, all(false)?);
        let faults: usize = guided.iter().filter_map(|search| search.faults).max().unwrap_or(0);
        let seconds: f64 = guided.iter().map(|search| search.seconds).fold(0.0, f64::max);
        println!("| `{bug}` | {} | {faults} | {seconds:.1} | {} |", cells(&guided), cells(&unguided));
    }
    Ok(())
}

pub fn print_properties(bench: &Bench) -> Result<()> {
    println!("\n| {PROPERTIES_TITLE} | ns per event without | with | times as long |\n|---|--:|--:|--:|");
    for flags in ["--until 20000s", "--until 5000s --set nodes=9", "--until 2000s --set pause=1ms"] {
        let lines: [String; 2] = [false, true].map(|is_on| format!("raft {flags} --set properties={is_on}"));
        let samples: Vec<Vec<Sample>> = bench.interleave(&[&lines[0], &lines[1]])?;
        let [without, with] = [0, 1].map(|at| 1e9 / middle(&samples[at], |sample| sample.rate));
        println!("| `{flags}` | {without:.0} | {with:.0} | {:.2} |", ratio(&samples[0], &samples[1]));
    }
    // Without guidance, the two searches do the same runs.
    let search = |is_on: bool| -> Result<f64> {
        Ok(bench
            .execute(&format!("raft explore --unguided --cores 1 --runs 2000 --set properties={is_on}"), &[])?
            .seconds)
    };
    let ratios: Vec<f64> = (0..bench.rounds).map(|_| Ok(search(true)? / search(false)?)).collect::<Result<_>>()?;
    println!("| `explore --unguided` | | | {:.2} |", median(ratios.into_iter()));
    Ok(())
}
