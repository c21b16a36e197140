//! The protocols side by side, on threads and under MPI, and what a second rank gives.

use crate::Result;
use crate::measure::{Bench, Sample, middle, ratio};

pub const TITLE: &str = "protocols under MPI";
pub const RANKS_TITLE: &str = "two ranks under MPI";

/// The name of a column, and what comes before and after an example's command line.
const TRANSPORTS: [(&str, &str, &str); 3] =
    [("threads", "", " --cores 2"), ("shared memory", "shm ", ""), ("TCP", "tcp ", "")];
const MODELS: [(&str, &str); 2] = [("cqn", "cqn --until 150ms"), ("auction", "auction --set jobs=3")];
const TIMEOUTS: [&str; 4] = ["2us", "20us", "200us", "2ms"];

fn seconds(samples: &[Sample]) -> f64 {
    middle(samples, |sample| sample.run_s)
}

/// Each protocol with its flags. `timeout` would take minutes with the longer timeouts.
fn ways() -> Vec<(&'static str, String)> {
    let plain =
        ["auto", "window", "standard", "blocking", "on-demand", "adaptive", "ideal"].map(|name| (name, String::new()));
    let tuned = |name, count| TIMEOUTS[..count].iter().map(move |timeout| (name, format!(" --null-timeout {timeout}")));
    plain.into_iter().chain(tuned("timeout", 2)).chain(tuned("hybrid", TIMEOUTS.len())).collect()
}

/// The cells of one column: a row for each way, and then three ratios of times.
fn column(bench: &Bench, before: &str, model: &str, after: &str) -> Result<Vec<String>> {
    let ways = ways();
    let lines: Vec<_> =
        ways.iter().map(|(name, flags)| format!("{before}{model}{after} --protocol {name}{flags}")).collect();
    let samples = bench.interleave(&lines.iter().map(String::as_str).collect::<Vec<_>>())?;
    let best = |among: &dyn Fn(&str) -> bool| {
        let candidates = ways.iter().zip(&samples).filter(|((name, _), _)| among(name)).map(|(_, samples)| samples);
        candidates.min_by(|a, b| seconds(a).total_cmp(&seconds(b))).expect("there is such a protocol")
    };
    let (auto, adaptive) = (best(&|name| name == "auto"), best(&|name| name == "adaptive"));
    let ratios = [
        ratio(best(&|name| !["auto", "ideal"].contains(&name)), auto),
        ratio(best(&|name| ["timeout", "hybrid"].contains(&name)), adaptive),
        ratio(best(&|name| name == "ideal"), auto),
    ];
    let nulls = |samples: &[Sample]| middle(samples, |sample| sample.null_messages) / 1e3;
    let cells = samples.iter().map(|samples| format!("{:.2} ({:.0})", seconds(samples), nulls(samples)));
    Ok(cells.chain(ratios.map(|ratio| format!("{ratio:.2}"))).collect())
}

pub fn print_table(bench: &Bench) -> Result<()> {
    let (mut heads, mut columns) = (Vec::new(), Vec::new());
    for ((name, model), (transport, before, after)) in
        MODELS.into_iter().flat_map(|model| TRANSPORTS.map(|it| (model, it)))
    {
        heads.push(format!("`{name}`, {transport}"));
        eprintln!("measuring {name} on {transport}");
        columns.push(column(bench, before, model, after)?);
    }
    println!("\n| seconds (thousands of null messages) | {} |\n|---|{}", heads.join(" | "), "--:|".repeat(heads.len()));
    let names = ways().into_iter().map(|(name, flags)| format!("`{name}`{}", flags.replace(" --null-timeout", ",")));
    let ratios =
        ["`auto` over the best other", "`adaptive` over the best timeout", "`auto` over `ideal`"].map(String::from);
    for (row, name) in names.chain(ratios).enumerate() {
        println!("| {name} | {} |", columns.iter().map(|cells| cells[row].as_str()).collect::<Vec<_>>().join(" | "));
    }
    Ok(())
}

pub fn print_ranks(bench: &Bench) -> Result<()> {
    let large = "phold --set entities=4000000 --set population=1 --until 3s";
    let tables = [("`phold`, 1,024 × 16", "phold"), ("`phold`, 4 million × 1", large)];
    for (title, line) in tables {
        let (shared, tcp) = (format!("shm {line}"), format!("tcp {line}"));
        crate::suite::print_table(
            bench,
            title,
            &[("one core", line), ("two ranks", &shared), ("two ranks, TCP", &tcp)],
        )?;
    }
    Ok(())
}
