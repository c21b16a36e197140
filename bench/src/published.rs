//! The experiments of the five source papers: what two cores give here, and what `analyse` predicts for the papers' machines.

use std::path::PathBuf;

use serde_json::Value;

use crate::Result;
use crate::measure::{Bench, Sample, median, middle, number, ratio};

pub const TITLE: &str = "published and here";

/// The machines that a paper has used.
#[derive(Clone, Copy)]
enum Setting {
    /// So many cores under a conservative protocol, on machines of `cpus` CPUs each.
    Conservative { cores: u32, cpus: u32 },
    /// So many cores under an optimistic protocol. `analyse` predicts that only for powers of two.
    Optimistic { cores: u32, protocol: &'static str },
}

const IDES: &str = "phold --set lookahead=0s --set remote=1 --set stages=5 --set offset=10 --set population=1";
const ERLANG_TW: &str = "phold --set lookahead=0s --set remote=1 --set density=0.5 --set population=1 --set mean=5s";

/// The command line of each experiment, and the paper's setting.
fn experiments() -> Vec<(String, Setting)> {
    let one_machine = |cores: u32| Setting::Conservative { cores, cpus: cores };
    let ten_machines = Setting::Conservative { cores: 10, cpus: 1 };
    let optimistic = |cores: u32, protocol: &'static str| Setting::Optimistic { cores, protocol };
    let rates: &str = "--set local_rate=500 --set remote_rate=500";
    vec![
        (format!("synthetic --set lookahead=100ms {rates} --set work=110000 --until 300ms"), one_machine(8)),
        ("cqn --set queues=2560 --until 40ms".to_owned(), ten_machines),
        ("auction --set markets=40 --set jobs=5".to_owned(), ten_machines),
        ("auction --set markets=40 --set jobs=5".to_owned(), one_machine(8)),
        ("modules --set remote=0 --set period=20ms --until 4s".to_owned(), one_machine(11)),
        ("wireless --set terminals=30 --until 40ms".to_owned(), one_machine(11)),
        ("mesh --set work=200000 --until 15s".to_owned(), optimistic(8, "probabilistic")),
        (format!("{IDES} --set entities=30000 --until 100s"), optimistic(2, "btb")),
        (format!("{IDES} --set entities=750000 --until 6s"), optimistic(64, "btb")),
        (format!("{ERLANG_TW} --set entities=3360 --set work=10000 --until 90s"), optimistic(4, "time-warp")),
    ]
}

fn predicted_speed_up(bench: &Bench, line: &str, setting: Setting) -> Result<f64> {
    let (example, flags) = line.split_once(' ').ok_or("a line has an example and flags")?;
    let analysis: String = format!("{example} analyse {flags}");
    match setting {
        Setting::Conservative { cores, cpus } => {
            let machines: PathBuf = bench.scratch("machines.csv");
            std::fs::write(&machines, format!("name,cpus,price_per_hour\nnode,{cpus},1\n"))?;
            let more: [String; 2] = [format!("--cores={cores}"), format!("--machines={}", machines.display())];
            let result: Value = bench.execute(&analysis, &more)?.result;
            // The first packing has the fewest machines.
            let run_s: f64 = number(&result, "/packings/0/runtime_s") - number(&result, "/setup_s");
            Ok(number(&result, "/work_s") / run_s)
        }
        Setting::Optimistic { cores, .. } => {
            let result: Value = bench.execute(&analysis, &[])?.result;
            Ok(number(&result, &format!("/what_if/speculate/predicted_speedup/{cores}")))
        }
    }
}

pub fn print_table(bench: &Bench) -> Result<()> {
    println!("\n| {TITLE} | µs per event | 2 cores | cores | machines | predicted |\n|---|--:|--:|--:|--:|--:|");
    for (line, setting) in experiments() {
        let (protocol, cores, machines): (&str, u32, u32) = match setting {
            Setting::Conservative { cores, cpus } => ("auto", cores, cores.div_ceil(cpus)),
            Setting::Optimistic { cores, protocol } => (protocol, cores, 1),
        };
        let samples: Vec<Vec<Sample>> =
            bench.interleave(&[&line, &format!("{line} --cores 2 --protocol {protocol}")])?;
        let predict = |_| predicted_speed_up(bench, &line, setting);
        let predictions: Vec<f64> = (0..bench.rounds.min(3)).map(predict).collect::<Result<_>>()?;
        let predicted: f64 = median(predictions.into_iter());
        let micros: f64 = 1e6 / middle(&samples[0], |sample| sample.rate);
        let measured: f64 = ratio(&samples[1], &samples[0]);
        println!("| `{line}` | {micros:.3} | {measured:.2} | {cores} | {machines} | {predicted:.1} |");
    }
    Ok(())
}
