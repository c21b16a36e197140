//! `runs.jsonl`, which has a line for each run that has ended: its result or its error, and what it was a run of.
//!
//! Lines are only ever added. So the runs of earlier sweeps into the folder stay, and count again when a grid has them.

use std::collections::HashMap;
use std::fs::{self, File, TryLockError};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde_json::Value;

use super::figures::Figures;
use super::grid::Grid;
use crate::diagnostics::warn;
use crate::json_errors;
use crate::scenario::record;

/// The version of all files of a sweep. It is raised when a key or a column changes its meaning or goes away.
pub(super) const FORMAT: u32 = 1;
pub(super) const NAME: &str = "runs.jsonl";

pub(super) struct Store {
    /// The file is locked for as long as the sweep runs.
    file: File,
    path: PathBuf,
    synced: Instant,
}

/// The runs of a grid that need not be done again.
#[derive(Default)]
pub(super) struct Stored {
    /// The figures of each run, by its configuration and replication.
    pub runs: HashMap<(usize, usize), Figures>,
    /// Why other stored runs of the same configurations do not count.
    pub passed_over: Vec<&'static str>,
}

impl Store {
    /// `outputs` are the other files that the sweep will write.
    pub fn open(folder: &Path, outputs: &[&str]) -> io::Result<Self> {
        let path = folder.join(NAME);
        if let Some(name) = outputs.iter().find(|name| !path.exists() && folder.join(name).exists()) {
            return Err(io::Error::other(format!("it has a {name} that no sweep has written; give another `--out`")));
        }
        fs::create_dir_all(folder)?;
        let file = File::options().read(true).append(true).create(true).open(&path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => Err(io::Error::other("another sweep is writing to it")),
            // The file systems of some clusters have no locks.
            _ => Ok(Self { file, path, synced: Instant::now() }),
        }
    }

    /// Reads the stored runs of a grid. With `reuse`, a run by another build counts too, unless this build has the same
    /// run.
    pub fn read(&mut self, grid: &Grid, reuse: bool) -> io::Result<Stored> {
        let numbers: HashMap<_, _> =
            grid.configurations.iter().enumerate().map(|(at, it)| (&it.identity, at)).collect();
        let mut stored = Stored::default();
        let mut foreign: HashMap<(usize, usize), Figures> = HashMap::new();
        let mut lines = BufReader::new(&self.file);
        let but_inputs = |identity: &Value| {
            let mut identity = identity.as_object().cloned().unwrap_or_default();
            identity.remove("inputs");
            identity
        };
        let alike: HashMap<_, _> = numbers.iter().map(|(identity, &at)| (but_inputs(identity), at)).collect();
        let mut line: Vec<u8> = Vec::new();
        let mut number: usize = 0;
        let mut outdated: Vec<(usize, usize)> = Vec::new();
        while lines.read_until(b'\n', &mut line)? > 0 {
            number += 1;
            match serde_json::from_slice::<Value>(&line) {
                Ok(run) if run["sweep"]["format"] != FORMAT => {
                    return Err(io::Error::other(format!(
                        "line {number} of its {NAME} is no run of a sweep in format {FORMAT}; give another `--out`, or \
                         use the release of GES that wrote it"
                    )));
                }
                Ok(run) => {
                    let replication =
                        run["seed"].as_u64().and_then(|seed| usize::try_from(seed.wrapping_sub(grid.seed)).ok());
                    let key = numbers.get(&run["sweep"]["configuration"]).copied().zip(replication);
                    if key.is_none() {
                        outdated
                            .extend(alike.get(&but_inputs(&run["sweep"]["configuration"])).copied().zip(replication));
                    }
                    let is_own = run["versions"]["executable"] == record::versions()["executable"];
                    let runs = if is_own { &mut stored.runs } else { &mut foreign };
                    runs.extend(
                        key.filter(|_| run["error"].is_null()).map(|key| (key, Figures::of(&run, grid.is_timed))),
                    );
                }
                Err(_) if line.trim_ascii().is_empty() => {}
                // A sweep was killed while it wrote this line.
                Err(cause) if cause.is_eof() && !line.ends_with(b"\n") => {
                    self.file.set_len(self.file.metadata()?.len() - line.len() as u64)?;
                    break;
                }
                Err(cause) => warn(format_args!(
                    "line {number} of {} is damaged, so its run is done again if it is needed: {}; deleting the line \
                     ends this warning",
                    self.path.display(),
                    json_errors::in_line(&cause, &String::from_utf8_lossy(&line))
                )),
            }
            if !line.ends_with(b"\n") {
                (&self.file).write_all(b"\n")?;
                break;
            }
            line.clear();
        }
        foreign.retain(|key, _| !stored.runs.contains_key(key));
        if !reuse && !foreign.is_empty() {
            stored.passed_over.push("they are from another build; `--reuse` counts them");
        }
        if reuse {
            stored.runs.extend(foreign);
        }
        if outdated.iter().any(|key @ &(_, replication)| replication == 0 && !stored.runs.contains_key(key)) {
            stored.passed_over.push("a file that the scenario names has changed");
        }
        Ok(stored)
    }

    /// Appends a run. The line survives the end of the process at once. It survives a crash of the machine once the
    /// file is synced, which an append does at most once a second.
    pub fn add(&mut self, run: &Value) -> io::Result<()> {
        self.file.write_all(format!("{run}\n").as_bytes())?;
        if self.synced.elapsed() > Duration::from_secs(1) {
            self.file.sync_data()?;
            self.synced = Instant::now();
        }
        Ok(())
    }
}
