//! The command `sweep`: a grid of configurations, each run with several seeds.

mod figures;
mod grid;
mod job;
mod lock_step;
mod places;
#[cfg(feature = "pool")]
mod queue;
mod report;
mod schedule;
mod slots;
mod statistics;
mod store;
mod tables;
mod terminal;

use std::io::{self, Write};
use std::time::Instant;

use figures::Figures;
use ges_core::{Error, Result};
use ges_runtime::{print_line, rank};
use grid::{Grid, Key};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};
#[cfg(feature = "pool")]
pub(super) use job::{configure, launch};
pub(super) use job::{run_group, run_job};
use lock_step::Grouping;
use places::Places;
use schedule::Schedule;
use serde_json::{Value, json};
use slots::Slots;
use store::{FORMAT, Store};
use tables::Results;

use super::args::{Precision, SweepArgs, flag, parse_cores};
use super::diagnostics::{Failure, warn};
use super::files::replace;
use super::model::Shared;
use super::scenario::record;
use super::values::{duration_text, printable};
use super::{memory, parameters};

const OUTPUTS: [&str; 6] = ["runs.csv", "runs.json", "summary.csv", "summary.json", "report.html", "sweep.json"];
/// The number of failures, of missed precisions and of warnings of runs that are printed one by one.
const MOST_PRINTED: usize = 5;

pub(super) fn sweep(defaults: &Shared, args: &SweepArgs) -> Result<(), Failure> {
    let varied = args.vary.iter().filter(|axis| axis.key.eq_ignore_ascii_case("cores")).flat_map(|axis| &axis.values);
    let cores_per_run = varied.filter_map(|cores| parse_cores(cores).ok()).chain(args.cores_per_run).max();
    // Runs that are timed must not slow each other, so they take turns unless `--cores` says otherwise.
    let busy_cores: Option<usize> = args.experiment.cores.or(args.timing.then_some(cores_per_run.unwrap_or(1)));
    args.refuse_with_lock_step(cores_per_run.unwrap_or(1))?;
    let grouping: Option<Grouping> = args.lock_step.map(|runs| Grouping { runs: runs.into(), timeout: args.timeout });
    let join = || Slots::join(busy_cores, cores_per_run.unwrap_or(1), grouping);
    if rank() > 0 && args.submit.pool.is_none() {
        return Ok(join()?.serve()?);
    }
    let grid = Grid::new(defaults, args)?;
    job::refuse_if_none_can_start(defaults, grid.configurations.iter().map(|it| &*it.flags))?;
    let start = Instant::now();
    let unusable = |cause| Error::input(format_args!("cannot sweep into {}: {cause}", args.out.display()));
    let mut store = Store::open(&args.out, &OUTPUTS).map_err(unusable)?;
    let stored = memory::reading(&args.out.join(store::NAME), || store.read(&grid, args.reuse)).map_err(unusable)?;
    for cause in &stored.passed_over {
        warn(format_args!("{} has runs that are done again, as {cause}", args.out.display()));
    }

    let mut places: Box<dyn Places + '_> = match &args.submit.pool {
        #[cfg(feature = "pool")]
        Some(_) if let Some(queue) = queue::Queue::submit(args, &grid)? => Box::new(queue),
        _ => Box::new(join()?),
    };
    let mut schedule = Schedule::new(args, grid.configurations.len(), stored.runs, places.count());
    let done = run_all(args, &grid, &mut schedule, &mut *places, &mut store);
    // The other ranks are dismissed even if the sweep has failed.
    let dismissed = places.dismiss();
    let done: u64 = done?;
    dismissed?;

    let results = Results::new(&grid, &schedule);
    let shortfalls = shortfalls(&grid, &schedule);
    let of_runs = results.warnings();
    write_files(defaults, args, &results, &[&shortfalls[..], &of_runs].concat())?;
    let mut out = io::stdout().lock();
    let count: usize = results.runs.iter().map(Vec::len).sum();
    let written = terminal::write(&results, args, &mut out).and_then(|()| {
        writeln!(out, "The sweep has {count} runs; {done} were done now, in {:.2?}.", start.elapsed())?;
        writeln!(out, "See {}, and summary.csv and runs.csv beside it.", args.out.join("report.html").display())
    });
    for warnings in [shortfalls, of_runs] {
        for warning in warnings.iter().take(MOST_PRINTED) {
            warn(printable(warning));
        }
        if warnings.len() > MOST_PRINTED {
            warn(format_args!("{} more warnings like these are not shown", warnings.len() - MOST_PRINTED));
        }
    }
    verdict(args, &results, count)?;
    Ok(written?)
}

/// Does the runs that the schedule asks for, and returns their number.
fn run_all(
    args: &SweepArgs,
    grid: &Grid,
    schedule: &mut Schedule<'_>,
    places: &mut dyn Places,
    store: &mut Store,
) -> Result<u64, Failure> {
    let style = ProgressStyle::with_template("[{bar:20}] {pos} of {len} runs{msg}").expect("a valid template");
    let bar =
        ProgressBar::new(0).with_style(style.progress_chars("=> ")).with_finish(indicatif::ProgressFinish::AndClear);
    let mut failures: usize = 0;
    let mut has_warned_of_missing = false;
    while !schedule.is_done() {
        schedule.slots = places.count();
        while places.has_room() {
            let Some(key @ (at, replication)) = schedule.next() else { break };
            let mut flags = grid.configurations[at].flags.clone();
            flags.push(flag("seed", grid.seed_of(replication)));
            flags.extend(args.timeout.map(|timeout| flag("timeout", duration_text(timeout))));
            places.start(key, flags)?;
        }
        bar.set_length(bar.position() + schedule.left() as u64);
        let Some((key, result)) = places.finished(schedule.left())? else { continue };
        let run = recorded(grid, key, &result);
        store
            .add(&run)
            .map_err(|cause| io::Error::other(format!("{}: {cause}", args.out.join(store::NAME).display())))?;
        let run =
            run["error"].as_str().map_or_else(|| Ok(Figures::of(&run, grid.is_timed)), |error| Err(error.to_owned()));
        if failures < MOST_PRINTED
            && let Err(error) = &run
        {
            let lines = Vec::from_iter(error.lines().map(printable)).join("\n  ");
            bar.suspend(|| warn(format_args!("the run with {} has failed: {lines}", printable(&grid.name_of(key)))));
            failures += 1;
        }
        schedule.add(key, run);
        let (configuration, _) = key;
        if !has_warned_of_missing && let Some(name) = schedule.missing(configuration) {
            has_warned_of_missing = true;
            bar.suspend(|| warn(format_args!("no run so far has `{name}`; the sweep goes on, in case it is rare")));
        }
        bar.inc(1);
        bar.set_message(format!(", {:#} left", HumanDuration(bar.eta())));
    }
    Ok(bar.position())
}

/// Makes a run's line for the store. The line is a result like any other, so `--scenario` can repeat the run.
fn recorded(grid: &Grid, (at, replication): Key, result: &str) -> Value {
    let configuration = &grid.configurations[at];
    let seed = grid.seed_of(replication);
    let result = serde_json::from_str(result).ok().filter(Value::is_object);
    let result = result.unwrap_or_else(|| json!({ "error": "its result is cut off" }));
    let mut run = record::added(result, configuration.scenario.clone(), configuration.inputs.clone());
    run["seed"] = seed.into();
    run["scenario"]["seed"] = seed.into();
    run["sweep"] = json!({ "format": FORMAT, "configuration": configuration.identity });
    run
}

/// The precisions that were not reached, in words.
fn shortfalls(grid: &Grid, schedule: &Schedule<'_>) -> Vec<String> {
    let mut all = Vec::new();
    for (at, configuration) in grid.configurations.iter().enumerate() {
        let label = grid.label(&configuration.position, None);
        let runs = schedule.counted(at).count();
        let label = if label.is_empty() { label } else { format!(" with {label}") };
        for (precision, has_figure) in schedule.unmet(at) {
            if has_figure {
                let with_figure = schedule.counted(at).flatten().filter(|run| run.has(&precision.name)).count();
                let part = if with_figure < runs { format!(", of which {with_figure} had it") } else { String::new() };
                all.push(format!(
                    "the precision {precision} is not reached{label} in {runs} runs{part}; raise `--max-replications`"
                ));
            } else {
                all.push(format!("no run{label} has `{}`, for its precision", precision.name));
            }
        }
    }
    all
}

fn write_files(defaults: &Shared, args: &SweepArgs, results: &Results<'_>, warnings: &[String]) -> io::Result<()> {
    let grid = results.grid;
    let runs = results.of_runs();
    let summary = results.summary();
    let mut scenario = grid.scenario.clone();
    scenario["sweep"] = json!({
        "vary": Vec::from_iter(grid.dimensions.iter().map(|it| it.axis.to_string())),
        "replications": args.replications,
        "precision": Vec::from_iter(args.precision.iter().map(Precision::to_string)),
        "max_replications": args.max_replications,
    });
    if let Some(timeout) = args.timeout {
        scenario["sweep"]["timeout"] = duration_text(timeout).into();
    }
    if args.timing {
        scenario["sweep"]["timing"] = true.into();
    }
    let manifest = record::added(json!({ "format": FORMAT }), scenario, grid.inputs.clone());
    let report = report::html(defaults.about(), results, &manifest, warnings);
    let texts = [runs.csv(), runs.json(), summary.csv(), summary.json(), report, format!("{manifest:#}\n")];
    // All files are tried before an error is returned, since one may be open in a spreadsheet and so be locked.
    let written: Vec<_> = OUTPUTS.iter().zip(texts).map(|(name, text)| replace(&args.out.join(name), &text)).collect();
    written.into_iter().collect()
}

fn verdict(args: &SweepArgs, results: &Results<'_>, count: usize) -> Result<(), Failure> {
    if let failed @ 1.. = results.failures().count() {
        print_line(format_args!("error: {failed} of {count} runs have failed; the same command tries those again"));
        return Err(Failure::Reported);
    }
    let names: Vec<_> = results
        .figures
        .iter()
        .map(|it| if it.statistic == "mean" { it.metric.clone() } else { it.to_string() })
        .collect();
    let mut asked_for = args.precision.iter().map(|precision| &precision.name).chain(&args.show);
    match asked_for.find(|name| !results.figures.iter().any(|it| it.is_named(name))) {
        Some(name) => {
            let advice = parameters::advice(name, names.iter().map(String::as_str));
            Err(Error::input(format_args!("no run has the metric `{name}`; {}", printable(&advice))).into())
        }
        None => Ok(()),
    }
}
