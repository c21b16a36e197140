//! One run of a sweep, in a process of its own, so that a crash or an endless loop affects no other run.

use std::io::{self, Write};
use std::process::Stdio;
use std::thread;

use ges_core::Result;
use ges_runtime::{Config, ConfigInternals};
use serde_json::{Value, json};

use crate::args::JobArgs;
use crate::changes::ParameterTimeline;
use crate::diagnostics::Failure;
use crate::jobs::inputs;
use crate::model::Shared;
use crate::scenario::record;
use crate::values::duration_text;
use crate::{children, explore, memory, parameters, run, summary};

/// This prefix tells the line with the result from whatever the model prints.
const RESULT_PREFIX: &str = "\u{1e}ges-result ";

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
    let (outcome, handles) = run::simulate(&*model, config, None, Ok)?;
    model.verify(&outcome, &handles).map(|()| summary::json(&outcome))
}

/// The model and its configuration for one run, given the model with the parameters of the flags.
pub(crate) fn configure(mut model: Shared, args: &mut JobArgs) -> Result<(Shared, Config)> {
    if let Some(copies) = &args.copies {
        model = inputs::relocate(model, &mut args.experiment, copies)?;
    }
    memory::add_inputs(record::input_paths(&args.experiment.given, &*model));
    let mut config: Config = args.execution.apply(args.experiment.apply(model.config()?.cores(1))?).no_log();
    ParameterTimeline::new(model.clone(), &args.experiment.change)?.add_to(config.schedule());
    Ok((model, config))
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
