//! The processes that do the runs of a sweep. As a rule each does one, so that a crash or an endless loop affects no other run.

use std::io::{self, Write};
use std::process::Stdio;
use std::thread;

use ges_core::engine::quietly;
use ges_core::{Error, Result};
use ges_runtime::{Config, ConfigInternals, LockStep};
use serde_json::{Value, json};

use crate::args::{JobArgs, parse_job};
use crate::changes::ParameterTimeline;
use crate::diagnostics::Failure;
use crate::model::Shared;
use crate::scenario::record;
use crate::values::duration_text;
use crate::{children, explore, memory, parameters, run, summary};

/// This prefix tells the line with the result from whatever the model prints.
pub(super) const RESULT_PREFIX: &str = "\u{1e}ges-result ";
/// The stack of a driver in lock step, which is as large as that of a main thread on Linux.
const DRIVER_STACK_SIZE: usize = 8 << 20;

pub(crate) fn run_job(defaults: &Shared, mut args: JobArgs) -> Result<(), Failure> {
    children::end_with_parent()?;
    if let Some(timeout) = args.timeout {
        thread::Builder::new().spawn(move || {
            thread::sleep(timeout);
            let error = format!("it has not ended within `--timeout {}`", duration_text(timeout));
            drop(print_result(&json!({ "error": error })));
            std::process::exit(1)
        })?;
    }
    let result =
        simulate(defaults, &mut args).unwrap_or_else(|error| json!({ "error": memory::explain(error).to_string() }));
    Ok(print_result(&result)?)
}

fn simulate(defaults: &Shared, args: &mut JobArgs) -> Result<Value> {
    let (model, config) = configure(parameters::apply(defaults, &args.experiment.set)?, args)?;
    if !args.plan.is_empty() {
        return explore::run_plans(&*model, &config, &args.plan);
    }
    verified_result(&model, config)
}

fn verified_result(model: &Shared, config: Config) -> Result<Value> {
    let (outcome, handles) = run::simulate(&**model, config, None, Ok)?;
    model.verify(&outcome, &handles).map(|()| summary::json(&outcome))
}

/// Does runs in lock step, until standard input ends. A line of that is a number and the flags of a run, as JSON. The answer is
/// that number and the result, which is null if the run has failed.
pub(crate) fn run_group(defaults: &Shared) -> Result<(), Failure> {
    let cores = LockStep::start()?;
    for line in io::stdin().lines() {
        let (number, flags): (u64, Vec<String>) = serde_json::from_str(&line?).map_err(Error::input)?;
        let (defaults, cores) = (defaults.clone(), cores.clone());
        let simulate = move || -> Result<Value> {
            let mut args: JobArgs = parse_job(&flags).map_err(Error::input)?;
            let (model, config) = configure(parameters::apply(&defaults, &args.experiment.set)?, &mut args)?;
            verified_result(&model, config.lock_step(&cores))
        };
        let drive = move || {
            let result: Option<Value> = Error::catch(simulate).ok();
            print_result(&Value::Array(vec![number.into(), result.into()]))
        };
        thread::Builder::new().stack_size(DRIVER_STACK_SIZE).spawn(drive)?;
    }
    Ok(())
}

/// The model and its configuration for one run, given the model with the parameters of the flags.
pub(crate) fn configure(model: Shared, args: &mut JobArgs) -> Result<(Shared, Config)> {
    #[cfg(feature = "pool")]
    let model: Shared = match &args.copies {
        Some(copies) => crate::jobs::inputs::relocate(model, &mut args.experiment, copies)?,
        None => model,
    };
    memory::add_inputs(record::input_paths(&args.experiment.given, &*model));
    let mut config: Config = args.execution.apply(args.experiment.apply(model.config()?.cores(1))?).no_log();
    ParameterTimeline::new(model.clone(), &args.experiment.change)?.add_to(config.schedule());
    Ok((model, config))
}

/// Refuses a sweep whose flags do not go together in any of its configurations, each of which is given by its flags. Whatever
/// the model itself refuses is left to its runs.
pub(super) fn refuse_if_none_can_start<'a>(
    defaults: &Shared,
    configurations: impl Iterator<Item = &'a [String]>,
) -> Result<()> {
    let refusal = |flags: &[String]| -> Option<Error> {
        let args: JobArgs = parse_job(flags).ok()?;
        let model: Shared = parameters::apply(defaults, &args.experiment.set).ok()?;
        let config: Config = quietly(|| Error::catch(|| model.config())).ok()?;
        args.experiment.apply(config).and_then(|config| args.execution.apply(config).validate()).err()
    };
    let refusals: Option<Vec<Error>> = configurations.map(refusal).collect();
    refusals.into_iter().flatten().next().map_or(Ok(()), Err)
}

fn print_result(result: &Value) -> io::Result<()> {
    io::stdout().lock().write_all(format!("\n{RESULT_PREFIX}{result}\n").as_bytes())
}

/// The result of a run that has failed, as JSON.
pub(super) fn failure(error: &str) -> String {
    json!({ "error": error }).to_string()
}

/// Starts the run with these flags and waits for it. Returns its result as JSON, or why its process has given none.
pub(crate) fn launch(flags: &[String]) -> Result<String, String> {
    watch(flags).unwrap_or_else(|cause| Err(format!("it could not be run: {cause}")))
}

fn watch(flags: &[String]) -> io::Result<Result<String, String>> {
    let mut command = record::own_command()?;
    command.arg("sweep-job").args(flags);
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    // The child ends when its standard input is closed, and `Child::wait` would close it.
    let stdin = child.stdin.take();
    let out = child.stdout.take();
    let errors = child.stderr.take();
    let last_errors = thread::Builder::new().spawn(|| children::last_lines(children::lines(errors)));
    let results = children::lines(out).filter_map(|line| Some(line.strip_prefix(RESULT_PREFIX)?.to_owned()));
    let result: Option<String> = results.reduce(|first, _| first);
    let status = child.wait()?;
    drop(stdin);
    let last_errors: Vec<String> = last_errors?.join().unwrap_or_default();
    Ok(result.ok_or_else(|| children::crash(status, &last_errors)))
}
