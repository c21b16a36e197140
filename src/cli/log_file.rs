//! `--log FILE`.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};

use super::diagnostics::warn;
use super::sync::lock;
use crate::{Config, Error, Result};

/// Dropping the last clone writes what is left, as after a failed run.
#[derive(Clone)]
pub(super) struct LogFile(Option<Arc<Mutex<Writer>>>);

/// How far a log has come, and the CRC-32 of it, by which a restored run knows the file again.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Mark {
    length: u64,
    sum: u32,
}

impl Mark {
    fn add(&mut self, bytes: &[u8]) {
        let mut sum = crc32fast::Hasher::new_with_initial(self.sum);
        sum.update(bytes);
        (self.length, self.sum) = (self.length + bytes.len() as u64, sum.finalize());
    }

    fn of_start(path: &Path, length: u64) -> io::Result<Self> {
        let (mut file, mut mark) = (BufReader::new(File::open(path)?.take(length)), Self::default());
        while let bytes @ [_, ..] = file.fill_buf()? {
            let read = bytes.len();
            mark.add(bytes);
            file.consume(read);
        }
        Ok(mark)
    }
}

struct Writer {
    file: BufWriter<File>,
    mark: Mark,
    /// As far as the file is known to be on the disk.
    synced: Mark,
    /// Whether old contents are yet to be cut off at the mark. They stay until the first line, or the end of the run,
    /// so that bad input does not lose them.
    is_stale: bool,
    /// The first error.
    result: io::Result<()>,
}

impl Writer {
    fn write(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) {
        if std::mem::take(&mut self.is_stale) {
            let (file, length) = (self.file.get_mut(), self.mark.length);
            self.result = file.set_len(length).and_then(|()| file.seek(SeekFrom::Start(length)).map(drop));
        }
        if self.result.is_ok() {
            self.result = write(&mut self.file);
        }
    }
}

impl LogFile {
    /// A file that begins with the log up to a checkpoint, which ended at `earlier`, goes on from there.
    pub fn attach(config: Config, path: Option<&Path>, earlier: Option<Mark>) -> Result<(Config, Self)> {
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
        let is_stale = file.metadata().is_ok_and(|file| file.is_file());
        let mark = earlier.filter(|&mark| is_stale && Mark::of_start(path, mark.length).ok() == Some(mark));
        if earlier.is_some() && mark.is_none() && file.metadata().is_ok_and(|file| file.len() > 0) {
            warn(format_args!("{} is not the log that led to the checkpoint, so it begins anew", path.display()));
        }
        let mark = mark.unwrap_or_default();
        let writer = Writer { file: BufWriter::new(file), mark, synced: mark, is_stale, result: Ok(()) };
        let shared = Arc::new(Mutex::new(writer));
        let sink = Arc::clone(&shared);
        let config = config.log(move |line| {
            let (mut writer, line) = (lock(&sink), format!("{line}\n"));
            writer.write(|file| file.write_all(line.as_bytes()));
            writer.mark.add(line.as_bytes());
        });
        Ok((config, Self(Some(shared))))
    }

    /// Puts the lines so far on the disk, for a checkpoint.
    pub fn mark(&self) -> Option<Mark> {
        let mut writer = lock(self.0.as_ref()?);
        writer.write(Write::flush);
        // A pipe cannot be synced, and need not be.
        let _ = writer.file.get_ref().sync_data();
        if writer.result.is_ok() {
            writer.synced = writer.mark;
        }
        Some(writer.synced)
    }

    pub fn close(self) -> io::Result<()> {
        let Some(shared) = self.0 else { return Ok(()) };
        let mut writer = lock(&shared);
        writer.write(Write::flush);
        writer.result.as_ref().copied().map_err(|cause| io::Error::other(format!("the log is incomplete: {cause}")))
    }
}
