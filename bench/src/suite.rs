//! What is measured.

use crate::Result;
use crate::measure::{Bench, median, ratio};

/// A name and a command line. The first run of a table is what the others are compared with.
type Run<'a> = (&'a str, &'a str);

pub const TABLES: &[(&str, &[Run<'static>])] = &[
    (
        "phold, 1,024 × 16",
        &[
            ("GES", "phold --until 2000s"),
            ("GES, 2 cores", "phold --until 2000s --cores 2"),
            ("bare ring of buckets", "peer ring-phold 1024 16 2000"),
            ("bare `BinaryHeap`", "peer heap-phold 1024 16 1000"),
            ("`simcore`", "peer simcore-phold 1024 16 200"),
            ("`nexosim`", "peer nexosim-phold 1024 16 50"),
        ],
    ),
    (
        "phold, 65,536 × 4",
        &[
            ("GES", "phold --set entities=65536 --set population=4 --until 100s"),
            ("GES, 2 cores", "phold --set entities=65536 --set population=4 --until 100s --cores 2"),
            ("bare ring of buckets", "peer ring-phold 65536 4 100"),
            ("bare `BinaryHeap`", "peer heap-phold 65536 4 20"),
            ("`simcore`", "peer simcore-phold 65536 4 10"),
            ("`nexosim`", "peer nexosim-phold 65536 4 4"),
        ],
    ),
    (
        "rpc, 10,000 clients",
        &[
            ("GES", "rpc"),
            ("GES, 2 cores", "rpc --cores 2"),
            ("`simcore`", "peer simcore-rpc 10000 100 200"),
            ("`nexosim`, with callbacks", "peer nexosim-rpc 10000 100 20"),
        ],
    ),
    (
        "scale of phold",
        &[
            ("1,024 × 16", "phold --until 500s"),
            ("ten times the simulated time", "phold --until 5000s"),
            ("10,240 × 16", "phold --set entities=10240 --until 100s"),
            ("102,400 × 16", "phold --set entities=102400 --until 40s"),
            ("1,024,000 × 16", "phold --set entities=1024000 --until 12s"),
        ],
    ),
    (
        "memory",
        &[
            ("`phold`, 1 million × 1", "phold --set entities=1000000 --set population=1 --until 10s"),
            ("`phold`, 10 million × 1", "phold --set entities=10000000 --set population=1 --until 10s"),
            ("`rpc`, 100,000 clients, 10 rounds", "rpc --set clients=100000 --set rounds=10"),
            ("`rpc`, 1 million clients, 10 rounds", "rpc --set clients=1000000 --set rounds=10"),
        ],
    ),
    (
        "journals of phold, on 2 cores",
        &[("off", "phold --cores 2 --protocol window"), ("on", "phold --cores 2 --protocol window --placement manual")],
    ),
    (
        "journals of cqn, on 2 cores",
        &[("off", "cqn --cores 2 --protocol window"), ("on", "cqn --cores 2 --protocol window --placement manual")],
    ),
    (
        "journals of rpc, on 2 cores",
        &[("off", "rpc --cores 2 --protocol window"), ("on", "rpc --cores 2 --protocol window --placement manual")],
    ),
    (
        "journals of auction, on 2 cores",
        &[
            ("off", "auction --cores 2 --protocol window"),
            ("on", "auction --cores 2 --protocol window --placement manual"),
        ],
    ),
    (
        "journals of 100 MB entities, on 2 cores",
        &[("off", "extreme large-state"), ("on", "extreme large-state --journals")],
    ),
    (
        "tracking in cqn, on 2 cores",
        &[("`manual`", "cqn --cores 2 --placement manual"), ("`dynamic`", "cqn --cores 2 --placement dynamic")],
    ),
    (
        "heavy entities that start on one of 2 cores",
        &[
            ("`static`", "synthetic --set heavy_groups=2 --set work=0 --until 4s --cores 2 --protocol window"),
            ("`dynamic`", "synthetic --set heavy_groups=2 --set work=0 --until 4s --cores 2 --placement dynamic"),
        ],
    ),
    (
        "extremes of the queue",
        &[
            ("`phold`", "phold"),
            ("all times equal", "phold --set mean=0s --until 500s"),
            ("delays from 1 ns to 1 year", "extreme wide-spread"),
            ("one entity gets every call", "phold --set entities=1 --set population=16384"),
            ("lookahead 1 ns", "phold --set lookahead=1ns --until 500s"),
            ("no lookahead", "phold --set lookahead=0s --until 500s"),
        ],
    ),
];

pub fn print_table(bench: &Bench, title: &str, runs: &[Run<'_>]) -> Result<()> {
    let samples = bench.interleave(&runs.iter().map(|(_, line)| *line).collect::<Vec<_>>())?;
    println!("\n| {title} | M events/s | relative | peak MB | set-up and exit, s |\n|---|--:|--:|--:|--:|");
    for ((name, _), own) in runs.iter().zip(&samples) {
        let [rate, peak] = [own.iter().map(|s| s.rate).collect::<Vec<_>>(), own.iter().map(|s| s.peak_bytes).collect()]
            .map(|values| median(values.into_iter()) / 1e6);
        let (relative, other_s) = (ratio(own, &samples[0]), median(own.iter().map(|sample| sample.other_s)));
        println!("| {name} | {rate:.2} | {relative:.2} | {peak:.0} | {other_s:.1} |");
    }
    Ok(())
}

pub const SWEEPS_TITLE: &str = "speed-up of synthetic";

/// The speed-up of two cores over one, against one parameter.
pub struct Curve {
    pub axis: &'static str,
    pub points: Vec<(f64, f64)>,
}

/// Each parameter in turn, around a lookahead of 1 ms, 200 calls a second and 1,000 operations a call.
pub fn sweep(bench: &Bench) -> Result<Vec<Curve>> {
    let axes = [
        ("lookahead, µs", [10.0, 100.0, 1e3, 1e4, 1e5]),
        ("calls per entity and second", [2.0, 20.0, 200.0, 2e3, 2e4]),
        ("operations per call", [10.0, 100.0, 1e3, 1e4, 1e5]),
    ];
    println!("\n| {SWEEPS_TITLE} | value: speed-up |\n|---|---|");
    let curve = |(at, (axis, values)): (usize, (&'static str, [f64; 5]))| {
        let point = |value: f64| {
            let mut parameters = [1e3, 200.0, 1e3];
            parameters[at] = value;
            let [lookahead, rate, work] = parameters;
            // About half a second on one core.
            let (half, until_ms) = (rate / 2.0, (5e8 / (work + 300.0) / (100.0 * rate) * 1e3).ceil());
            let line = format!(
                "synthetic --set lookahead={lookahead}us --set local_rate={half} --set remote_rate={half} \
                 --set work={work} --until {until_ms}ms"
            );
            let samples = bench.interleave(&[&line, &format!("{line} --cores 2")])?;
            Ok((value, ratio(&samples[1], &samples[0])))
        };
        let points = values.into_iter().map(point).collect::<Result<Vec<_>>>()?;
        let cells: Vec<_> = points.iter().map(|(value, speed_up)| format!("{value}: {speed_up:.2}")).collect();
        println!("| {axis} | {} |", cells.join(", "));
        Ok(Curve { axis, points })
    };
    axes.into_iter().enumerate().map(curve).collect()
}
