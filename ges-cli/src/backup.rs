//! Keeps the checkpoint of another run, which `--checkpoint` would replace if `--restore` was forgotten.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Once;

use super::diagnostics::warn;

pub(super) fn is_checkpoint(path: &Path) -> bool {
    ges_runtime::read_notes(path).is_ok()
}

pub(super) struct Backup {
    checkpoint: PathBuf,
    spare: PathBuf,
    made: Once,
}

impl Backup {
    /// Plans a backup of `checkpoint`, if that file holds another run than the one to `restore`.
    pub fn plan(checkpoint: Option<&Path>, restore: Option<&Path>) -> Option<Self> {
        let checkpoint =
            fs::canonicalize(checkpoint?).ok().filter(|path| ges_runtime::rank() == 0 && is_checkpoint(path))?;
        if restore.is_some_and(|path| fs::canonicalize(path).is_ok_and(|path| path == checkpoint)) {
            return None;
        }
        let spare = checkpoint.with_added_extension("old");
        warn(format_args!(
            "{} holds another run, which `--restore` would continue; it will be kept as {}",
            checkpoint.display(),
            spare.display()
        ));
        Some(Self { checkpoint, spare, made: Once::new() })
    }

    /// Makes the backup, the first time that it is called. The run calls this before each checkpoint, so a run that
    /// never writes one changes no file.
    pub fn make(&self) {
        self.made.call_once(|| {
            if is_checkpoint(&self.spare) {
                let _ = fs::remove_file(&self.spare);
            }
            let copy =
                || std::io::copy(&mut fs::File::open(&self.checkpoint)?, &mut fs::File::create_new(&self.spare)?);
            if let Err(cause) = fs::hard_link(&self.checkpoint, &self.spare).or_else(|_| copy().map(drop)) {
                warn(format_args!("cannot keep {}: {cause}", self.spare.display()));
            }
        });
    }
}
