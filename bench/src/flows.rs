//! Flows on Grid'5000, beside SimGrid.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use ges::net::Topology;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Result;
use crate::measure::{Bench, median, reference};

pub const TITLE: &str = "flows beside SimGrid";
pub const CROSSBAR_TITLE: &str = "10,000 flows in a crossbar";
const AT_A_TIME: usize = 10_000;
/// Longer than a wave takes.
const WAVE_S: usize = 1000;
/// Every change touches nearly all flows here, so SimGrid is faster without its lazy and selective updates.
const SETTINGS: [&str; 3] =
    ["--cfg=contexts/stack-size:64", "--cfg=network/optim:Full", "--cfg=network/maxmin-selective-update:no"];

/// Waves of flows of 1 to 100 MB, between random hosts.
fn transfers(topology: &Topology, waves: usize) -> Result<String> {
    let (hosts, mut dice) = (topology.hosts(), Xoshiro256PlusPlus::seed_from_u64(1));
    let names: Vec<_> = hosts.iter().map(|host| hosts[host].name()).collect();
    let mut table = "src,dst,start_s,bytes\n".to_owned();
    for flow in 0..waves * AT_A_TIME {
        let src = dice.random_range(0..names.len());
        let (dst, bytes) =
            ((src + dice.random_range(1..names.len())) % names.len(), dice.random_range(1_000_000..100_000_000));
        writeln!(table, "{},{},{},{bytes}", names[src], names[dst], flow / AT_A_TIME * WAVE_S)?;
    }
    Ok(table)
}

/// The solver's hard case: every link is full, and all are tied to each other.
pub fn print_crossbar(bench: &Bench) -> Result<()> {
    let (platform, input) = (bench.scratch("crossbar.xml"), bench.scratch("crossbar.csv"));
    let cluster = r#"<cluster id="c" prefix="n" suffix="" radical="1-1500" speed="1Gf" bw="125MBps" lat="50us"/>"#;
    std::fs::write(&platform, format!(r#"<platform version="4.1">{cluster}</platform>"#))?;
    std::fs::write(&input, transfers(&Topology::read(&platform)?, 1)?)?;
    let samples = bench.interleave_with(&["transfers"], &flags(&platform, &input))?.concat();
    println!("\n{CROSSBAR_TITLE}: {:.1} s", median(samples.iter().map(|sample| sample.run_s)));
    Ok(())
}

fn flags(platform: &Path, input: &Path) -> [String; 3] {
    ["--network=lv08".into(), format!("--platform={}", platform.display()), format!("--set=input={}", input.display())]
}

/// The last field of each line of its output that ends in a number.
pub fn numbers(command: &mut Command) -> Result<Vec<f64>> {
    let output = command.output()?;
    if !output.status.success() {
        return Err(format!("{command:?} failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(String::from_utf8(output.stdout)?.lines().filter_map(|line| line.rsplit(',').next()?.parse().ok()).collect())
}

/// Compiles the program with this name in `bench/simgrid`.
pub fn build_peer(bench: &Bench, name: &str) -> Result<PathBuf> {
    let source: PathBuf = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("simgrid/{name}.cpp"));
    let peer: PathBuf = bench.scratch(&format!("simgrid-{name}"));
    numbers(Command::new("c++").args(["-O2", "-std=c++17"]).arg(source).args(["-lsimgrid", "-o"]).arg(&peer))?;
    Ok(peer)
}

pub fn print_table(bench: &Bench, waves: usize) -> Result<()> {
    let (platform, input, peer) =
        (reference("platforms/g5k.xml")?, bench.scratch("flows.csv"), build_peer(bench, "transfers")?);
    let table = transfers(&Topology::read(&platform)?, waves)?;
    std::fs::write(&input, &table)?;

    let flags = flags(&platform, &input);
    let samples = bench.interleave_with(&["transfers", "transfers --cores 2"], &flags)?;
    let ours = numbers(Command::new(bench.example("transfers")).args(&flags))?;
    // A wave is over before the next begins, so each can have a process of its own, which shows how far this has got.
    let (mut theirs, mut simgrid_s, rows) = (Vec::new(), 0.0, Vec::from_iter(table.lines()));
    for wave in rows[1..].chunks(AT_A_TIME) {
        std::fs::write(&input, [&rows[..1], wave].concat().join("\n"))?;
        theirs.extend(numbers(Command::new(&peer).arg(&platform).arg(&input).args(SETTINGS))?);
        simgrid_s += theirs.pop().ok_or("SimGrid has printed nothing")?;
        eprintln!("SimGrid: {} flows in {simgrid_s:.0} s", theirs.len());
    }
    if theirs.len() != ours.len() {
        return Err("the two have not finished the same flows".into());
    }

    println!("\n| {TITLE}, {} | run, s | times as fast |\n|---|--:|--:|\n| SimGrid | {simgrid_s:.1} | 1 |", ours.len());
    for (name, samples) in ["GES", "GES, 2 cores"].into_iter().zip(samples) {
        let seconds = median(samples.iter().map(|sample| sample.run_s));
        println!("| {name} | {seconds:.2} | {:.0} |", simgrid_s / seconds);
    }
    let worst = ours.iter().zip(&theirs).map(|(ours, theirs)| (ours - theirs).abs()).fold(0.0, f64::max);
    println!("\nThe finish times differ by at most {:.1} ns.", worst * 1e9);
    match ours.iter().zip(&theirs).all(|(ours, theirs)| (ours - theirs).abs() <= 1e-6 * theirs + 1e-6) {
        true => Ok(()),
        false => Err("the finish times are not SimGrid's".into()),
    }
}
