//! One run of a sweep, in a process of its own, so that a crash or an endless loop affects no other run.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::thread;

use ges_core::Result;
use ges_runtime::ConfigInternals;
use serde_json::{Value, json};

use crate::args::JobArgs;
use crate::changes::ParameterTimeline;
use crate::diagnostics::Failure;
use crate::model::Shared;
use crate::scenario::record;
use crate::values::duration_text;
use crate::{memory, parameters, run, summary};

/// This prefix tells the line with the result from whatever the model prints.
const RESULT_PREFIX: &str = "\u{1e}ges-result ";
/// The number of lines of standard error that are kept to explain a crash.
const LAST_LINES: usize = 6;

pub(crate) fn run_job(defaults: &Shared, args: &JobArgs) -> Result<(), Failure> {
    // The sweep holds the other end of standard input, so its runs end with it, even if it is killed.
    thread::Builder::new().spawn(|| {
        drop(io::copy(&mut io::stdin(), &mut io::sink()));
        std::process::exit(1)
    })?;
    if let Some(timeout) = args.timeout {
        thread::Builder::new().spawn(move || {
            thread::sleep(timeout);
            let error = format!("it has not ended within `--timeout {}`", duration_text(timeout));
            drop(print_result(&json!({ "error": error })));
            std::process::exit(1)
        })?;
    }
    let result =
        simulate(defaults, args).unwrap_or_else(|error| json!({ "error": memory::explain(error).to_string() }));
    Ok(print_result(&result)?)
}

fn simulate(defaults: &Shared, args: &JobArgs) -> Result<Value> {
    let model = parameters::apply(defaults, &args.experiment.set)?;
    memory::add_inputs(record::input_paths(&args.experiment.given, &*model));
    let mut config = args.execution.apply(args.experiment.apply(model.config()?.cores(1))?).no_log();
    ParameterTimeline::new(model.clone(), &args.experiment.change)?.add_to(config.schedule());
    let (outcome, handles) = run::simulate(&*model, config, None, Ok)?;
    model.verify(&outcome, &handles).map(|()| summary::json(&outcome))
}

fn print_result(result: &Value) -> io::Result<()> {
    io::stdout().lock().write_all(format!("\n{RESULT_PREFIX}{result}\n").as_bytes())
}

/// Starts the run with these flags and waits for it. Returns its result, or an object with its `error`, as JSON.
pub(super) fn launch(flags: &[String]) -> String {
    watch(flags).unwrap_or_else(|cause| json!({ "error": format!("it could not be run: {cause}") }).to_string())
}

fn watch(flags: &[String]) -> io::Result<String> {
    let mut command = Command::new(record::executable()?);
    #[cfg(unix)]
    std::os::unix::process::CommandExt::arg0(&mut command, record::model_name());
    command.arg("sweep-job").args(flags).env("GES_STANDALONE", "1");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn()?;
    // The child ends when its standard input is closed, and `Child::wait` would close it.
    let stdin = child.stdin.take();
    let out = child.stdout.take();
    let errors = child.stderr.take();
    let stderr_tail = thread::Builder::new().spawn(|| {
        let mut last = VecDeque::new();
        for line in lines(errors).filter(|line| !line.trim().is_empty()) {
            last.push_back(line.chars().take(500).collect::<String>());
            last.drain(..last.len().saturating_sub(LAST_LINES));
        }
        last
    });
    let result =
        lines(out).filter_map(|line| Some(line.strip_prefix(RESULT_PREFIX)?.to_owned())).reduce(|first, _| first);
    let status = child.wait()?;
    drop(stdin);
    let stderr_tail = stderr_tail?.join().unwrap_or_default();
    let crash = [format!("its process has ended with {status}")].into_iter().chain(stderr_tail);
    Ok(result.unwrap_or_else(|| json!({ "error": Vec::from_iter(crash).join("\n") }).to_string()))
}

fn lines(pipe: Option<impl io::Read>) -> impl Iterator<Item = String> {
    let lines = pipe.into_iter().flat_map(|pipe| BufReader::new(pipe).split(b'\n'));
    lines.map_while(io::Result::ok).map(|line| String::from_utf8_lossy(&line).into_owned())
}
