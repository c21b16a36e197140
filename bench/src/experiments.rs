//! What a second core gives a sweep, and what it costs to watch a run.

use std::process::{Command, Stdio};
use std::time::Instant;

use crate::Result;
use crate::measure::{Bench, median, middle};

pub const SWEEP_TITLE: &str = "A sweep on two cores";
pub const MONITOR_TITLE: &str = "The monitor";

const SWEEPS: [&str; 3] = [
    "phold sweep --vary remote=0.1,0.9 --vary entities=512,1024 --replications 6 --until 1000s",
    "mm1 sweep --scenario examples/mm1.toml --until 2010s",
    "mm1 sweep --scenario examples/mm1.toml --replications 40",
];

const MODELS: [&str; 5] = [
    "phold --until 4000s",
    "phold --until 6000s --cores 2",
    "phold --until 8s --set entities=262144",
    "auction --set jobs=40",
    "cqn --until 1500ms --cores 2",
];

/// The seconds that these sweeps take when they run at once, each into a new folder, from start to exit.
fn time(bench: &Bench, line: &str, cores: &[&str]) -> Result<f64> {
    let (example, flags) = line.split_once(' ').ok_or("no flags")?;
    let folders: Vec<_> = (0..cores.len()).map(|at| bench.scratch(&format!("sweep-{at}"))).collect();
    folders.iter().filter(|folder| folder.exists()).try_for_each(std::fs::remove_dir_all)?;
    let (start, mut sweeps) = (Instant::now(), Vec::new());
    for (cores, folder) in cores.iter().zip(&folders) {
        let mut command = Command::new(bench.example(example));
        command.args(flags.split(' ')).args(["--cores", cores, "--out"]).arg(folder);
        sweeps.push(command.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/..")).stdout(Stdio::null()).spawn()?);
    }
    for mut sweep in sweeps {
        sweep.wait()?.success().then_some(()).ok_or("a sweep failed")?;
    }
    Ok(start.elapsed().as_secs_f64())
}

/// Two sweeps of one core each, side by side, show what the machine's second CPU is worth.
pub fn print_sweeps(bench: &Bench) -> Result<()> {
    println!(
        "\n## {SWEEP_TITLE}\n\n| sweep | 1 core, s | 2 cores, s | speed-up | of two separate sweeps |\n|---|--:|--:|--:|--:|"
    );
    for line in SWEEPS {
        let round = |_| Ok([time(bench, line, &["1"])?, time(bench, line, &["2"])?, time(bench, line, &["1", "1"])?]);
        let rounds = (0..bench.rounds).map(round).collect::<Result<Vec<_>>>()?;
        let of = |figure: fn(&[f64; 3]) -> f64| median(rounds.iter().map(figure));
        let figures = [of(|it| it[0]), of(|it| it[1]), of(|it| it[0] / it[1]), of(|it| 2.0 * it[0] / it[2])];
        println!("| `{line}` | {} |", figures.map(|figure| format!("{figure:.2}")).join(" | "));
    }
    Ok(())
}

/// The share of a run in which its cores stand still. Two rates of one model differ by more than the monitor costs.
pub fn print_monitor(bench: &Bench) -> Result<()> {
    println!("\n## {MONITOR_TITLE}\n\n| model | s | off | each second | each 10 ms |\n|---|--:|--:|--:|--:|");
    let file = bench.scratch("monitor.csv");
    for model in MODELS {
        let watched = format!("{model} --prometheus 0");
        let (often, to_file) = (format!("{watched} --monitor-every 10ms"), [format!("--monitor={}", file.display())]);
        let mut samples = bench.interleave(&[model])?;
        samples.extend(bench.interleave_with(&[&watched, &often], &to_file)?);
        std::fs::remove_file(&file)?;
        let shares = Vec::from_iter(samples.iter().map(|way| format!("{:.2}%", 100.0 * middle(way, |it| it.paused))));
        println!("| `{model}` | {:.1} | {} |", middle(&samples[0], |it| it.run_s), shares.join(" | "));
    }
    Ok(())
}
