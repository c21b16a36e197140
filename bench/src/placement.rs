//! What dynamic placement gains on `auction`, and what a checkpoint costs.

use crate::Result;
use crate::measure::{Bench, middle, ratio};

pub const TITLE: &str = "dynamic placement of auction";
pub const TCP_TITLE: &str = "dynamic placement under MPI";
pub const CHECKPOINT_TITLE: &str = "checkpoints";

const AUCTIONS: [&str; 4] = ["external=0.1", "external=0.25", "external=0.5", "external=0.5 --set switch_every=2"];

/// The flag that keeps static placement on threads from using the pool, so that only the placements differ.
fn fixed_threads(placement: &str, cores: &str) -> &'static str {
    if placement == "static" && !cores.is_empty() { " --protocol window" } else { "" }
}

/// `before` and `after` go around the command line, and give it two cores.
pub fn print_table(bench: &Bench, title: &str, before: &str, after: &str) -> Result<()> {
    println!(
        "\n| {title} | remote events saved | speed over `static` | over `manual` | moves | pause per 1,000 moves, ms |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for set in AUCTIONS {
        let lines = ["static", "manual", "dynamic"]
            .map(|it| format!("{before}auction --set {set}{after} --placement {it}{}", fixed_threads(it, after)));
        let samples = bench.interleave(&lines.each_ref().map(String::as_str))?;
        let [fixed, manual, dynamic] = &samples[..] else { unreachable!("there are three lines") };
        let saved = 100.0 * (1.0 - middle(dynamic, |it| it.remote_events) / middle(fixed, |it| it.remote_events));
        let (moves, pause) = (middle(dynamic, |it| it.moves), middle(dynamic, |it| it.moving_s / it.moves * 1e6));
        let (name, [a, b]) = (set.replace(" --set ", "`, `"), [fixed, manual].map(|base| ratio(dynamic, base)));
        println!("| `{name}` | {saved:.0}% | {a:.2} | {b:.2} | {moves:.0} | {pause:.1} |");
    }
    Ok(())
}

/// Each run ends at the time of its checkpoint, and keeps journals, so that writing or reading is the whole difference.
pub fn print_checkpoints(bench: &Bench) -> Result<()> {
    let file = bench.scratch("run.ckpt");
    let flag = |name: &str| [format!("--{name}={}", file.display())];
    println!("\n| {CHECKPOINT_TITLE}, on 2 cores | MB | write, s | restore, s |\n|---|--:|--:|--:|");
    for line in ["phold --set entities=1000000 --set population=1 --until 3s", "rpc --set clients=100000 --until 20ms"]
    {
        let run = format!("{line} --cores 2 --placement manual");
        let plain = bench.interleave(&[&run])?.remove(0);
        let save = |_| {
            let _ = std::fs::remove_file(&file);
            bench.run(&run, &flag("checkpoint"))
        };
        let saving = (0..bench.rounds).map(save).collect::<Result<Vec<_>>>()?;
        let restoring = bench.interleave_with(&[&run], &flag("restore"))?.remove(0);
        let write = middle(&saving, |it| it.run_s) - middle(&plain, |it| it.run_s);
        let (size, restore) = (file.metadata()?.len() as f64 / 1e6, middle(&restoring, |it| it.other_s));
        println!("| `{line}` | {size:.1} | {write:.2} | {restore:.2} |");
    }
    Ok(std::fs::remove_file(file)?)
}
