//! `--log FILE`: writes the model's log, and lets a restored run continue the same file.

use std::fs::File;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::path::Path;
use std::sync::{Arc, Mutex};

use ges_core::{Error, Result};
use ges_runtime::Config;
use serde::{Deserialize, Serialize};

use super::diagnostics::warn;
use super::sync::lock;

/// Dropping the last clone writes what is left, as after a failed run.
#[derive(Clone)]
pub(super) struct LogFile(Option<Arc<Mutex<Writer>>>);

/// The length of a log and its CRC-32, by which a restored run recognises the file. Checkpoints store the field names.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct LogPosition {
    length: u64,
    sum: u32,
}

impl LogPosition {
    fn add(&mut self, bytes: &[u8]) {
        let mut sum = crc32fast::Hasher::new_with_initial(self.sum);
        sum.update(bytes);
        self.length += bytes.len() as u64;
        self.sum = sum.finalize();
    }

    fn of_start(path: &Path, length: u64) -> io::Result<Self> {
        let mut file = BufReader::new(File::open(path)?.take(length));
        let mut position = Self::default();
        while let bytes @ [_, ..] = file.fill_buf()? {
            let read = bytes.len();
            position.add(bytes);
            file.consume(read);
        }
        Ok(position)
    }
}

struct Writer {
    file: BufWriter<File>,
    position: LogPosition,
    /// The position up to which the file is known to be on the disk.
    synced: LogPosition,
    /// Whether old contents are yet to be cut off at `position`. They stay until the first line, or the end of the run,
    /// so that bad input does not lose them.
    is_stale: bool,
    /// The first error of writing, after which nothing more is written.
    result: io::Result<()>,
}

impl Writer {
    fn write(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) {
        if self.is_stale {
            self.is_stale = false;
            let length = self.position.length;
            let file = self.file.get_mut();
            self.result = file.set_len(length).and_then(|()| file.seek(SeekFrom::Start(length)).map(drop));
        }
        if self.result.is_ok() {
            self.result = write(&mut self.file);
        }
    }
}

impl LogFile {
    /// Sends the model's log to `path`. If the file begins with the log up to a restored checkpoint, which ended at
    /// `earlier`, the log goes on from there.
    pub fn attach(config: Config, path: Option<&Path>, earlier: Option<LogPosition>) -> Result<(Config, Self)> {
        let Some(path) = path.filter(|&path| path != "-") else { return Ok((config, Self(None))) };
        if path == "off" {
            return Ok((config.no_log(), Self(None)));
        }
        if ges_runtime::rank() > 0 {
            // The other ranks send their lines to rank 0, which writes the file.
            return Ok((config, Self(None)));
        }
        let file = File::options().write(true).create(true).truncate(false).open(path);
        let file =
            file.map_err(|cause| Error::input(format_args!("cannot write the log to {}: {cause}", path.display())))?;
        let is_stale = file.metadata().is_ok_and(|file| file.is_file());
        let position =
            earlier.filter(|&position| is_stale && LogPosition::of_start(path, position.length).ok() == Some(position));
        if earlier.is_some() && position.is_none() && file.metadata().is_ok_and(|file| file.len() > 0) {
            warn(format_args!("{} is not the log that led to the checkpoint, so it begins anew", path.display()));
        }
        let position = position.unwrap_or_default();
        let writer = Writer { file: BufWriter::new(file), position, synced: position, is_stale, result: Ok(()) };
        let shared = Arc::new(Mutex::new(writer));
        let sink = Arc::clone(&shared);
        let config = config.log(move |line| {
            let mut writer = lock(&sink);
            let line = format!("{line}\n");
            writer.write(|file| file.write_all(line.as_bytes()));
            writer.position.add(line.as_bytes());
        });
        Ok((config, Self(Some(shared))))
    }

    /// Puts the lines so far on the disk, and returns the position for a checkpoint to keep.
    pub fn position(&self) -> Option<LogPosition> {
        let mut writer = lock(self.0.as_ref()?);
        writer.write(Write::flush);
        // A pipe cannot be synced, and need not be.
        let _ = writer.file.get_ref().sync_data();
        if writer.result.is_ok() {
            writer.synced = writer.position;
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
