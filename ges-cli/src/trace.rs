//! `--trace FILE`: sends a run's trace records to a file.

use std::fs::File;
use std::io;
use std::sync::{Arc, Mutex};

use ges_core::{Error, LogLine, Result, Time};
use ges_runtime::{Config, ConfigInternals, TraceWriter};

use super::args::TraceArgs;
use super::diagnostics::warn;
use super::sync::lock;

/// Perfetto's web page cannot load much more.
const MOST_BYTES: usize = 1 << 30;

/// Dropping the last clone ends the file, as after a failed run.
#[derive(Clone)]
pub(super) struct TraceFile(Option<Arc<Mutex<TraceWriter>>>);

impl TraceFile {
    /// Sends the run's trace records to the file. The trace begins no sooner than `now`.
    pub fn attach(config: Config, args: &TraceArgs, now: Time) -> Result<(Config, Self)> {
        let Some(path) = &args.file else { return Ok((config, Self(None))) };
        let filter = args.filter()?;
        if ges_runtime::rank() > 0 {
            // The other ranks send their trace records to rank 0, which writes the file.
            return Ok((config.trace(filter, |_| {}), Self(None)));
        }
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file =
            file.map_err(|cause| Error::input(format_args!("cannot write the trace to {}: {cause}", path.display())))?;
        let writer = TraceWriter::new(file, filter.times.start.max(now), filter.times.end, quote);
        let shared = Arc::new(Mutex::new(writer));
        let sink = Arc::clone(&shared);
        Ok((config.trace(filter, move |line| add(&mut lock(&sink), line)), Self(Some(shared))))
    }

    pub fn close(self, end: Time) -> io::Result<()> {
        let Some(shared) = self.0 else { return Ok(()) };
        let mut writer = lock(&shared);
        if writer.is_empty() {
            warn("the trace is empty: nothing happened in the entities and the time that were chosen");
        }
        writer.end(end);
        writer.error().map_or(Ok(()), |cause| Err(io::Error::other(format!("the trace is incomplete: {cause}"))))
    }
}

fn quote(text: &str) -> String {
    serde_json::Value::from(text).to_string()
}

/// Adds a record to the trace, or ends a trace that is full.
fn add(writer: &mut TraceWriter, line: &LogLine) {
    if writer.size().is_none_or(|size| size < MOST_BYTES) {
        return writer.add(line);
    }
    let now: Time = line.time();
    warn(format_args!(
        "the trace has 1 GiB at {now}, and ends there; narrow it with `--trace-entity` or `--trace-from`"
    ));
    writer.end(now);
}
