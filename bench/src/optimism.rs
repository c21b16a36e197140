//! The optimistic protocols on `phold` with no lookahead, beside one core.

use std::process::Command;

use crate::Result;
use crate::measure::{Bench, Sample, middle, ratio};

pub const TITLE: &str = "optimistic phold";
pub const GRID_TITLE: &str = "optimistic, as in ErlangTW";
pub const NEIGHBOUR_TITLE: &str = "optimistic beside a busy neighbour";
pub const RANKS_TITLE: &str = "speculation under MPI";

const PHOLD: &str = "phold --set lookahead=0s";
const PROTOCOLS: [&str; 2] = ["time-warp", "btb"];
const LIGHT: (&str, &str) = ("`work=0`", "--until 300s");
const HEAVY: (&str, &str) = ("`work=10000`", "--set work=10000 --until 5s");

fn print_head(title: &str) {
    println!(
        "\n| {title} | one core | `time-warp` | speed-up | committed | peak MB | `btb` | speed-up | committed | peak MB |"
    );
    println!("|---|{}", "--:|".repeat(9));
}

/// `before` and `after` go around the command line, and give it two cores.
fn parallel_lines(flags: &str, [before, after]: [&str; 2]) -> [String; 2] {
    PROTOCOLS.map(|protocol| format!("{before}{PHOLD} {flags}{after} --protocol {protocol}"))
}

fn print_cells(name: &str, alone: &[Sample], parallel: &[Vec<Sample>]) {
    let cells = |own: &Vec<Sample>| {
        let (rate, peak) = (middle(own, |it| it.rate) / 1e6, middle(own, |it| it.peak_bytes) / 1e6);
        format!("{rate:.3} | {:.2} | {:.1}% | {peak:.0}", ratio(own, alone), 100.0 * middle(own, |it| it.committed))
    };
    let cells: Vec<_> = parallel.iter().map(cells).collect();
    println!("| {name} | {:.3} | {} |", middle(alone, |it| it.rate) / 1e6, cells.join(" | "));
}

fn print_row(bench: &Bench, (name, flags): (&str, &str), around: [&str; 2]) -> Result<()> {
    let [time_warp, btb] = parallel_lines(flags, around);
    let samples = bench.interleave(&[&format!("{PHOLD} {flags}"), &time_warp, &btb])?;
    print_cells(name, &samples[0], &samples[1..]);
    Ok(())
}

const THREADS: [&str; 2] = ["", " --cores 2"];

pub fn print_table(bench: &Bench) -> Result<()> {
    let ides = "--set remote=1 --set stages=5 --set offset=10 --set entities=750000 --set population=1 --until 6s";
    print_head(TITLE);
    let long = ("the same, ten times as long", "--until 3000s");
    let rows = [LIGHT, long, ("`work=200`", "--set work=200 --until 100s"), HEAVY, ("IDES, 750,000 entities", ides)];
    rows.into_iter().try_for_each(|row| print_row(bench, row, THREADS))?;
    let heap = bench.interleave(&["peer heap-phold 1024 16 500"])?.remove(0);
    println!("\nThe bare loop on a `BinaryHeap`: {:.1} M events/s", middle(&heap, |it| it.rate) / 1e6);
    Ok(())
}

/// The paper's runs last for 1,000 s. These are cut to about the same time each.
pub fn print_grid(bench: &Bench) -> Result<()> {
    print_head(GRID_TITLE);
    for (entities, work) in
        [840, 1680, 2520, 3360].into_iter().flat_map(|it| [1000, 5500, 10_000].map(|work| (it, work)))
    {
        let until = (3_000_000_000_u64 / entities / work).min(1000);
        let model = "--set remote=1 --set density=0.5 --set population=1 --set mean=5s";
        let flags = format!("{model} --set entities={entities} --set work={work} --until {until}s");
        print_row(bench, (&format!("{entities} entities, `work={work}`"), &flags), THREADS)?;
    }
    Ok(())
}

pub fn print_ranks(bench: &Bench) -> Result<()> {
    for (transport, before) in [("shared memory", "shm "), ("TCP", "tcp ")] {
        print_head(transport);
        [LIGHT, HEAVY].into_iter().try_for_each(|row| print_row(bench, row, [before, ""]))?;
    }
    Ok(())
}

/// A loop keeps one of the CPUs busy, except while the single core runs.
pub fn print_neighbour(bench: &Bench) -> Result<()> {
    print_head(NEIGHBOUR_TITLE);
    for (name, flags) in [LIGHT, HEAVY] {
        let alone = bench.interleave(&[&format!("{PHOLD} {flags}")])?.remove(0);
        let mut neighbour = Command::new("taskset").args(["-c", "1", "sh", "-c", "while :; do :; done"]).spawn()?;
        let parallel = bench.interleave(&parallel_lines(flags, THREADS).each_ref().map(String::as_str));
        neighbour.kill().and_then(|()| neighbour.wait())?;
        print_cells(name, &alone, &parallel?);
    }
    Ok(())
}
