//! The commands `run` and `check`.

use std::io::{self, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use ges_core::{Error, ErrorKind, Result};
use ges_runtime::{Check, Config, ConfigInternals, Outcome, Simulation, rank};
use serde_json::Value;

use super::args::{CheckArgs, Notes, RunArgs};
use super::backup::Backup;
use super::changes::{Change, ParameterTimeline};
use super::dashboard::Dashboard;
use super::diagnostics::{Failure, warn};
use super::log_file::LogFile;
use super::model::{Handles, Instance, Shared};
use super::monitor::Monitor;
use super::observer::Observer;
use super::scenario::record;
use super::steering::Steering;
use super::sync::lock;
use super::trace::TraceFile;
#[cfg(feature = "pool")]
use super::{
    dashboard::PoolView,
    jobs::{self, LeasedRun},
};
use super::{entity_metrics, files, parameters, progress, signals, summary, values};

pub(super) fn run(defaults: &Shared, mut args: RunArgs) -> Result<(), Failure> {
    let mut model = build(defaults, &args)?;
    args.refuse_clashes(&record::input_paths(&args.experiment.given, &*model))?;
    if let Some(path) = args.metrics_file().filter(|_| rank() == 0) {
        entity_metrics::probe(path)?;
    }
    let monitor = Monitor::open(&args.monitor)?;
    let dashboard = Dashboard::open(&args.dashboard)?;
    loop {
        let ended = run_once(&model, &args, monitor.as_ref(), dashboard.as_ref());
        let Some(dashboard) = &dashboard else { return ended.map(drop) };
        match dashboard.await_next(ended)? {
            Some(next) => (model, args) = next.apply(&model, &args)?,
            None => return Ok(()),
        }
    }
}

/// Builds the model from the flags. With `--restore`, its parameters must be those of the checkpoint.
fn build(defaults: &Shared, args: &RunArgs) -> Result<Shared> {
    let model = parameters::apply(defaults, &args.experiment.set);
    let Some(checkpoint) = &args.restore else { return model };
    let stored = &args.notes.parameters;
    // The model's defaults may have changed since the checkpoint was written.
    let model = model.and_then(|model| match parameters::difference(stored, &*model) {
        Some(_) => parameters::apply(&parameters::restore(defaults, stored), &args.experiment.set),
        None => Ok(model),
    });
    let is_new = |change: &&Change| !args.notes.flags.contains(&super::args::flag("change", change));
    let late = args.experiment.change.iter().filter(is_new).find(|change| change.at < args.notes.now);
    let same = model.and_then(|model| match (parameters::difference(stored, &*model), late) {
        (Some(difference), _) => Err(Error::input(difference)
            .with_remedy("a checkpoint keeps its parameters; leave out `--set`, or use the model that wrote it")),
        (_, Some(late)) => {
            Err(Error::input(format_args!("it is from {}, too late for `--change {late}`", args.notes.now)))
        }
        _ => Ok(model),
    });
    same.map_err(|error| error.during(ErrorKind::Input, format_args!("cannot restore {}", checkpoint.display())))
}

/// Sets the model up, drives it and runs it. What `after_setup` returns is kept until the run has ended.
pub(super) fn to_end<T>(
    model: &dyn Instance,
    mut sim: Simulation,
    after_setup: impl FnOnce(&Simulation) -> T,
) -> Result<(Outcome, Handles)> {
    let handles: Handles = sim.try_setup(|| model.setup())?;
    let _kept: T = after_setup(&sim);
    model.drive(&mut sim, &handles).inspect_err(|error| sim.abandon(error))?;
    Ok((sim.run()?, handles))
}

/// Runs the model to its end. If the protocol needs a recording, an unobserved run makes that first. `finish` adds the
/// outputs, which only the real run is to have.
pub(super) fn simulate(
    model: &dyn Instance,
    config: Config,
    restore: Option<&Path>,
    finish: impl FnOnce(Config) -> Result<Config>,
) -> Result<(Outcome, Handles)> {
    let begin = |config: Config| match restore {
        Some(checkpoint) => Simulation::resume(config, checkpoint),
        None => Simulation::new(config),
    };
    let once = |sim: Simulation| to_end(model, sim, |sim| (rank() == 0).then(|| progress::show(sim.progress())));
    let finished = finish(config.clone())?;
    if finished.needs_recording() {
        // If the recording run fails, so does the real run, which reports the error and has the log.
        drop(once(begin(config.quiet(true).no_log())?));
    }
    once(begin(finished)?)
}

/// Runs the model once and writes its outputs. Returns the result as JSON, or `null` if nothing needs it.
fn run_once(
    model: &Shared,
    args: &RunArgs,
    monitor: Option<&Monitor>,
    dashboard: Option<&Dashboard>,
) -> Result<Value, Failure> {
    super::memory::add_inputs(record::input_paths(&args.experiment.given, &**model));
    let timeline = ParameterTimeline::new(model.clone(), &args.experiment.change)?;
    let restore = args.restore.as_deref();
    let mut config = parameters::agree(&**model, args.apply(model.config()?)?);
    config = config.agree_on("the changes", Vec::from_iter(timeline.changes.iter().map(Change::to_string)).join(" "));
    let is_recorded = rank() == 0 && (args.json || dashboard.is_some());
    let inputs = is_recorded.then(|| record::inputs(&record::input_paths(&args.experiment.given, &**model)));
    let steering = Arc::new(Mutex::new(Steering::new(timeline, config.schedule().clone())));
    *config.schedule() = lock(&steering).schedule();

    let (config, log) = LogFile::attach(config, args.log.as_deref(), args.notes.log)?;
    let mut config = with_notes(config, args, Arc::clone(&steering), log.clone());
    if config.has_checkpoint() {
        let refuse = |cause| Error::new(ErrorKind::Limit, format_args!("cannot listen for signals: {cause}"));
        config = config.interrupt(signals::watch().map_err(refuse)?);
    }
    #[cfg(feature = "pool")]
    let leased: Option<LeasedRun> = LeasedRun::submit(&**model, args)?;
    #[cfg(feature = "pool")]
    if let Some(dashboard) = dashboard {
        dashboard.show_pool(leased.as_ref().map(|leased| {
            let queue = Arc::clone(&leased.job.queue);
            PoolView {
                job: leased.job.submitter().job().id.clone(),
                overview: Arc::new(move || jobs::describe(&*queue)),
            }
        }));
    }
    let network: Option<&str> = summary::network_name(&config);
    let mut trace = None;
    let (outcome, handles) = simulate(&**model, config, restore, |config| {
        let (config, file) = TraceFile::attach(config, &args.trace, args.notes.now)?;
        trace = Some(file);
        let config: Config = Observer::attach(config, args, &steering, monitor, dashboard)?;
        #[cfg(feature = "pool")]
        if let Some(leased) = &leased {
            return Ok(leased.attach(config, args, Arc::clone(&steering)));
        }
        Ok(config)
    })?;
    if rank() > 0 {
        return Ok(Value::Null);
    }

    let Steering { timeline, stop, .. } = lock(&steering).clone();
    let is_final = stop.is_none() && args.checkpoint.is_none();
    if is_final && let Some(late) = timeline.changes.iter().find(|it| it.at > outcome.end_time()) {
        warn(format_args!("the run has ended at {}, before the change {late}", outcome.end_time()));
    }
    let mut given = args.experiment.given.clone();
    given.extend(stop.map(|stop| ("until", values::time_text(stop))));
    let json = inputs.map(|inputs| {
        record::added(summary::json(&outcome), record::scenario(&given, outcome.seed(), &timeline), inputs)
    });
    // If one output fails, the others are still written.
    let mut out = io::BufWriter::new(io::stdout().lock());
    let reported = if args.json {
        model.report(&outcome, &handles, &mut io::sink())
    } else {
        model.report(&outcome, &handles, &mut out)
    };
    let summed_up = match (json.as_ref().filter(|_| args.json), model.report_is_data()) {
        (Some(json), _) => writeln!(out, "{json}"),
        (None, false) => summary::text(&outcome, network, &timeline.changes, &mut out),
        (None, true) => {
            out.flush().and_then(|()| summary::text(&outcome, network, &timeline.changes, &mut io::stderr().lock()))
        }
    };
    let traced = trace.map_or(Ok(()), |trace| trace.close(outcome.end_time()));
    let by_entity = args.metrics_file().zip(outcome.entity_metrics());
    let tabled = by_entity.map_or(Ok(()), |(path, metrics)| files::replace(path, &entity_metrics::csv(metrics)));
    let written = log.close().and(traced).and(tabled).and(summed_up).and(out.flush());
    let written = reported?.and(written);
    // A run that was cut short by hand need not have come to the state that the model expects at its end.
    if stop.is_none() {
        model.verify(&outcome, &handles)?;
    }
    if let Some(error) = outcome.checkpoint_error() {
        return Err(error.clone().into());
    }
    written?;
    Ok(json.unwrap_or_default())
}

/// Has each checkpoint keep what `--restore` needs.
fn with_notes(config: Config, args: &RunArgs, steering: Arc<Mutex<Steering>>, log: LogFile) -> Config {
    let experiment = args.experiment.clone();
    let earlier_log = args.notes.log;
    let backup = Backup::plan(args.checkpoint.as_deref(), args.restore.as_deref());
    config.notes(move |is_last| {
        if let Some(backup) = &backup {
            backup.make();
        }
        let Steering { timeline, stop, .. } = &*lock(&steering);
        let notes = Notes {
            flags: Notes::flags_of(&experiment, &timeline.changes),
            until: experiment.until.filter(|_| !is_last || stop.is_some()),
            parameters: parameters::tree(&*timeline.start),
            log: log.position().or(earlier_log),
            ..Notes::default()
        };
        notes.text()
    })
}

pub(super) fn check(defaults: &Shared, args: &CheckArgs) -> Result<(), Failure> {
    let model = parameters::apply(defaults, &args.experiment.set)?;
    super::memory::add_inputs(record::input_paths(&args.experiment.given, &*model));
    let mut config = args.experiment.apply(model.config()?)?;
    ParameterTimeline::new(model.clone(), &args.experiment.change)?.add_to(config.schedule());
    let mut check = Check::new(config);
    if let Some(seed) = args.ties {
        check = check.ties(seed);
    }
    let mut first: Option<Handles> = None;
    // The bar of a run lasts until the next run begins.
    let mut bar: Option<progress::Bar> = None;
    let checked = check.run(|sim| {
        drop(bar.take());
        let handles = sim.try_setup(|| model.setup())?;
        bar = Some(progress::show(sim.progress()));
        model.drive(sim, &handles)?;
        first.get_or_insert(handles);
        Ok(())
    });
    drop(bar);
    let checked = checked?;
    let written = summary::checked(&checked, &mut io::stdout().lock());
    if let Some(handles) = &first {
        model.verify(&checked.outcome, handles)?;
    }
    Ok(written?)
}
