//! `--log FILE`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use crate::{Config, Error, Result};

/// Dropping it writes what is left, as after a failed run.
pub(super) struct LogFile(Option<Arc<Mutex<Writer>>>);

struct Writer {
    file: BufWriter<File>,
    /// The old contents stay until the first line, or the end of the run, so that bad input does not lose them.
    emptied: bool,
    /// The first error.
    result: io::Result<()>,
}

impl Writer {
    fn write(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) {
        if !std::mem::replace(&mut self.emptied, true)
            && self.file.get_ref().metadata().is_ok_and(|file| file.is_file())
        {
            self.result = self.file.get_ref().set_len(0);
        }
        if self.result.is_ok() {
            self.result = write(&mut self.file);
        }
    }
}

impl LogFile {
    pub fn attach(config: Config, path: Option<&Path>) -> Result<(Config, Self)> {
        let Some(path) = path.filter(|&path| path != "-") else { return Ok((config, Self(None))) };
        if path == "off" {
            return Ok((config.no_log(), Self(None)));
        }
        if crate::rank() > 0 {
            // Its lines go to rank 0.
            return Ok((config, Self(None)));
        }
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file =
            file.map_err(|cause| Error::input(format_args!("cannot write the log to {}: {cause}", path.display())))?;
        let shared = Arc::new(Mutex::new(Writer { file: BufWriter::new(file), emptied: false, result: Ok(()) }));
        let sink = Arc::clone(&shared);
        let config = config.log(move |line| {
            sink.lock().unwrap_or_else(PoisonError::into_inner).write(|file| writeln!(file, "{line}"))
        });
        Ok((config, Self(Some(shared))))
    }

    pub fn close(self) -> io::Result<()> {
        let Some(shared) = self.0 else { return Ok(()) };
        let mut writer = shared.lock().unwrap_or_else(PoisonError::into_inner);
        writer.write(Write::flush);
        writer.result.as_ref().copied().map_err(|cause| io::Error::other(format!("the log is incomplete: {cause}")))
    }
}
