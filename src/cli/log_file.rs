//! `--log FILE`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use crate::{Config, Error, Result};

/// The file, or the first error in writing it. Dropping it writes what is left, as after a failed run.
pub(super) struct LogFile(Option<Arc<Mutex<io::Result<BufWriter<File>>>>>);

impl LogFile {
    pub fn attach(config: Config, path: Option<&Path>) -> Result<(Config, Self)> {
        let Some(path) = path else { return Ok((config, Self(None))) };
        if path == Path::new("off") {
            return Ok((config.no_log(), Self(None)));
        }
        let file = File::create(path)
            .map_err(|cause| Error::input(format_args!("cannot write the log to {}: {cause}", path.display())))?;
        let shared = Arc::new(Mutex::new(Ok(BufWriter::new(file))));
        let sink = Arc::clone(&shared);
        let config = config.log(move |line| {
            let mut state = sink.lock().unwrap_or_else(PoisonError::into_inner);
            if let Ok(Err(error)) = state.as_mut().map(|file| writeln!(file, "{line}")) {
                *state = Err(error);
            }
        });
        Ok((config, Self(Some(shared))))
    }

    pub fn close(self) -> io::Result<()> {
        let Some(shared) = self.0 else { return Ok(()) };
        let mut state = shared.lock().unwrap_or_else(PoisonError::into_inner);
        let flushed =
            state.as_mut().map_err(|error| error.to_string()).and_then(|file| file.flush().map_err(|e| e.to_string()));
        flushed.map_err(|cause| io::Error::other(format!("the log is incomplete: {cause}")))
    }
}
