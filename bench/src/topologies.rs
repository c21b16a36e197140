//! What topologies cost: the routing methods on a large graph, and a platform of many hosts.

use std::fmt::Write;
use std::hint::black_box;
use std::time::Instant;

use ges::net::{Reader, Routing};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Result;
use crate::measure::{Bench, median, reference};

pub const ROUTING_TITLE: &str = "routing on Kdl";
pub const PLATFORM_TITLE: &str = "platforms of 65,536 hosts";
const LOOK_UPS: u32 = 100_000;

/// What the allocator has handed out.
fn bytes_in_use() -> f64 {
    // SAFETY: it has no preconditions.
    let info = unsafe { libc::mallinfo2() };
    (info.uordblks + info.hblkhd) as f64
}

/// The milliseconds to load, the microseconds of a look-up between random hosts, and the megabytes kept after those.
fn measure(routing: Routing) -> Result<[f64; 3]> {
    let (file, before, start) = (reference("topologies/Kdl.graphml")?, bytes_in_use(), Instant::now());
    let topology = Reader::new().routing(routing).read(file)?;
    let load_ms = start.elapsed().as_secs_f64() * 1e3;
    let (hosts, mut dice) = (Vec::from_iter(topology.hosts().iter()), Xoshiro256PlusPlus::seed_from_u64(1));
    let (mut pick, start) = (|| hosts[dice.random_range(0..hosts.len())], Instant::now());
    (0..LOOK_UPS).for_each(|_| drop(black_box(topology.route(pick(), pick()))));
    Ok([load_ms, (start.elapsed() / LOOK_UPS).as_secs_f64() * 1e6, (bytes_in_use() - before) / 1e6])
}

pub fn print_routing(bench: &Bench) -> Result<()> {
    let methods = [
        ("`full`", Routing::Full),
        ("`floyd`", Routing::Floyd),
        ("`dijkstra`", Routing::Dijkstra),
        ("`dijkstra-cache`", Routing::default()),
        ("the same, bounded to 1 MB", Routing::DijkstraCache { bytes: 1_000_000 }),
    ];
    let round = |_| methods.iter().map(|(_, routing)| measure(*routing)).collect();
    let rounds = (0..bench.rounds).map(round).collect::<Result<Vec<Vec<_>>>>()?;
    println!("\n| {ROUTING_TITLE} | load, ms | look-up, µs | memory, MB |\n|---|--:|--:|--:|");
    for (at, (name, _)) in methods.iter().enumerate() {
        let [load, look_up, memory] = [0, 1, 2].map(|column| median(rounds.iter().map(|round| round[at][column])));
        println!("| {name} | {load:.0} | {look_up:.2} | {memory:.1} |");
    }
    Ok(())
}

/// Clusters that each have a route to the first, or to all others.
fn platform(clusters: usize, routing: &str) -> Result<String> {
    let mut text = format!("<platform version=\"4.1\"><zone id=\"world\" routing=\"{routing}\">\n");
    for at in 0..clusters {
        let (last, rest) = (65_536 / clusters - 1, r#"speed="1Gf" bw="1Gbps" lat="50us" bb_bw="10Gbps" bb_lat="50us""#);
        writeln!(
            text,
            r#"<cluster id="c{at}" prefix="c{at}-" suffix=".example" radical="0-{last}" router_id="r{at}" {rest}/>"#
        )?;
        writeln!(text, r#"<link id="l{at}" bandwidth="10Gbps" latency="5ms"/>"#)?;
    }
    let sources = if routing == "Full" { clusters } else { 1 };
    for (a, b) in (0..sources).flat_map(|a| (a + 1..clusters).map(move |b| (a, b))) {
        let links = format!(r#"<link_ctn id="l{a}"/><link_ctn id="l{b}"/>"#);
        writeln!(text, r#"<zoneRoute src="c{a}" dst="c{b}" gw_src="r{a}" gw_dst="r{b}">{links}</zoneRoute>"#)?;
    }
    Ok(text + "</zone></platform>")
}

/// The whole process of `transfers`, with its twenty flows.
pub fn print_platforms(bench: &Bench) -> Result<()> {
    println!("\n| {PLATFORM_TITLE} | process, s | peak MB |\n|---|--:|--:|");
    for (clusters, routing) in [(16, "Full"), (256, "Full"), (1024, "Floyd")] {
        let file = bench.scratch("platform.xml");
        std::fs::write(&file, platform(clusters, routing)?)?;
        let samples =
            bench.interleave_with(&["transfers --cores 2"], &[format!("--platform={}", file.display())])?.concat();
        let seconds = median(samples.iter().map(|sample| sample.run_s + sample.other_s));
        let peak = median(samples.iter().map(|sample| sample.peak_bytes / 1e6));
        println!("| {clusters} clusters, `{routing}` routing | {seconds:.2} | {peak:.0} |");
    }
    Ok(())
}
