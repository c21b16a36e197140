//! The command `analyse`: what more cores would give a model, and what limits it.

mod advice;
mod json;
pub(crate) mod machines;
mod packings;
mod page;
mod report;
mod tables;
mod terminal;

use std::io::{self, Read, Write};
use std::path::Path;

use ges_core::{Error, Result};
use ges_runtime::ConfigInternals;
use ges_runtime::analysis::{Analysis, CORE_COUNTS, MOST_EVENTS};
use indicatif::HumanCount;
use machines::Machine;
use report::Report;

use super::args::AnalyseArgs;
use super::changes::ParameterTimeline;
use super::diagnostics::{Failure, warn};
use super::model::{Handles, Shared};
use super::scenario::record;
use super::{files, memory, parameters, progress};

/// The Gantt charts have this many cores, unless `--cores` says otherwise.
const CHART_CORES: usize = 4;
/// The most cores that `--cores` may give.
const MOST_CORES: usize = CORE_COUNTS[CORE_COUNTS.len() - 1];

pub(super) fn analyse(defaults: &Shared, args: &AnalyseArgs) -> Result<(), Failure> {
    let model: Shared = parameters::apply(defaults, &args.experiment.set)?;
    memory::add_inputs(record::input_paths(&args.experiment.given, &*model));
    // All input is checked before the run, which may be long.
    let cores: Option<usize> = args.experiment.cores;
    if let Some(cores) = cores.filter(|&cores| cores > MOST_CORES) {
        return Err(Error::input(format_args!("an analysis is for up to {MOST_CORES} cores, not {cores}")).into());
    }
    let machines: Vec<Machine> = args.machines.as_deref().map(machines::read).transpose()?.unwrap_or_default();
    let page = args.page();
    page.as_deref().map_or(Ok(()), check_page)?;
    args.experiment.warn_of_tuning("an analysis is of the default settings");

    let mut config = args.execution.apply(args.experiment.apply(model.config()?)?);
    let timeline = ParameterTimeline::new(model.clone(), &args.experiment.change)?;
    timeline.add_to(config.schedule());
    let mut handles: Option<Handles> = None;
    let mut bar: Option<progress::Bar> = None;
    let analysis: Result<Analysis> = Analysis::run(config, MOST_EVENTS, |sim| {
        let made: Handles = sim.try_setup(|| model.setup())?;
        bar = Some(progress::show(sim.progress()));
        model.drive(sim, handles.insert(made))
    });
    drop(bar);
    let analysis: Analysis = analysis?;
    if analysis.traced_events() < analysis.outcome.events() {
        warn(format_args!(
            "only the first {} of {} events are analysed; `--until` would end the run there",
            HumanCount(analysis.traced_events()),
            HumanCount(analysis.outcome.events())
        ));
    }

    let report = Report::new(&analysis, &machines, cores);
    // If one output fails, the other is still written.
    let page_written: io::Result<()> = page.as_deref().map_or(Ok(()), |path| {
        files::replace(path, &page::html(defaults.about(), &report, cores.unwrap_or(CHART_CORES)))
    });
    let mut out = io::BufWriter::new(io::stdout().lock());
    if args.json {
        let mut object = json::of(&report);
        object["scenario"] = record::scenario(&args.experiment.given, analysis.outcome.seed(), &timeline);
        writeln!(out, "{object}")?;
    } else {
        terminal::write(&report, page.as_deref().filter(|_| page_written.is_ok()), &mut out)?;
    }
    out.flush()?;
    page_written?;
    Ok(handles.map_or(Ok(()), |handles| model.verify(&analysis.outcome, &handles))?)
}

/// Refuses a file for the page that cannot be written, or that holds anything but an earlier page.
fn check_page(path: &Path) -> Result<()> {
    let refuse = |cause: &dyn std::fmt::Display| {
        Error::input(format_args!("cannot write the page to {}: {cause}", path.display()))
            .with_remedy("give another `--out`, or `--out off`")
    };
    if let Ok(metadata) = std::fs::metadata(path) {
        let mut head: Vec<u8> = Vec::new();
        if metadata.is_file() {
            std::fs::File::open(path)
                .and_then(|file| file.take(4096).read_to_end(&mut head))
                .map_err(|cause| refuse(&cause))?;
        }
        if !metadata.is_file() || !head.is_empty() && !page::is_page(&String::from_utf8_lossy(&head)) {
            return Err(refuse(&"something else than an analysis is there"));
        }
    }
    let draft = path.with_added_extension("part");
    std::fs::write(&draft, "").and_then(|()| std::fs::remove_file(&draft)).map_err(|cause| refuse(&cause))
}
