//! The driver's part in checkpoints: when they are written, and how a run goes on from one.

use std::path::Path;
use std::sync::{MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ges_core::engine::hash_tables_seen;
use ges_core::{Error, ErrorKind, Result, Time};
use serde::de::DeserializeOwned;

use super::driver::Simulation;
use crate::checkpoint::{self, Call, DriverJournal, LoadTarget, Loaded, SaveSource, diverged};
use crate::config::Config;
use crate::facts;
use crate::status::{Pause, Status};

/// What the driver's journal holds for a set-up: its counts with its fingerprint, and what it has read.
type RecordedSetup = (((u64, u64), Option<u64>), Vec<u8>);

impl Simulation {
    /// Writes all of the simulation to a file, in a pause. The run then goes on as if nothing had happened.
    ///
    /// Suspended calls are stored as their journals, so this needs [`Config::journals`] unless no call is suspended.
    /// Each entity is read back and replayed as it is written, and the file is replaced only once the new one is
    /// complete and on the disk. Under MPI, rank 0 writes the file.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Checkpoint`] if the file cannot be written, or an entity would not be restored. The run can go on,
    /// and an earlier checkpoint of that name is as it was.
    pub fn checkpoint(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.check_alive()?;
        if self.is_behind() { Ok(()) } else { self.save(path.as_ref(), false) }
    }

    /// The simulation of a checkpoint, paused where that was taken.
    ///
    /// `config` must have the same network, faults, seeds and warm-up. All else may differ: the end, the cores and
    /// ranks, the protocol and the placement. Proxies of the first simulation are good in this one.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Input`], with the cause, if the file is damaged, or the model or those settings have changed. Also
    /// the errors of [`new`](Self::new).
    pub fn restore(config: Config, path: impl AsRef<Path>) -> Result<Self> {
        let config = facts::network::under_stored_reading(config, || checkpoint::read_facts(path.as_ref()));
        let mut sim = Self::new(config)?;
        sim.attempt("a restore", |sim| {
            sim.load(path.as_ref())?;
            sim.advance(Time::ZERO).map(drop)
        })?;
        Ok(sim)
    }

    /// As [`restore`](Self::restore), in place of [`new`](Self::new) in a program that then runs as it did the first
    /// time.
    ///
    /// The calls that came before the checkpoint do nothing, and return what they did then. A set-up runs again for its
    /// result, and what it makes is dropped.
    ///
    /// # Errors
    ///
    /// The errors of [`restore`](Self::restore). Also if the checkpoint is of a simulation without
    /// [`Config::checkpoint`], which did not record its calls. A later call fails if it is not the one that was made
    /// the first time.
    pub fn resume(config: Config, path: impl AsRef<Path>) -> Result<Self> {
        let mut sim = Self::restore(config, &path)?;
        let has_calls: bool = sim.journal().rewind();
        if !has_calls {
            let cause = format_args!(
                "cannot resume from {}: it does not have the calls that led to it",
                path.as_ref().display()
            );
            return Err(
                Error::input(cause).with_remedy("use `Simulation::restore`, or write it under `Config::checkpoint`")
            );
        }
        sim.now = Time::ZERO;
        sim.checkpointing.for_dry_runs = Some(sim.setup.for_dry_runs());
        Ok(sim)
    }

    /// Writes a checkpoint. `is_last` says whether it is the one at the end of the run.
    pub(super) fn save(&self, path: &Path, is_last: bool) -> Result<()> {
        let source = SaveSource {
            shards: &self.shards,
            config: &self.config,
            setup: &self.setup,
            restored: &self.restored,
            reporter: &self.reporter,
            journal: &self.journal(),
            now: self.now,
            is_rank_0: self.is_rank_0,
        };
        checkpoint::save(&source, path, is_last)
    }

    /// Fills this new simulation from a checkpoint.
    fn load(&mut self, path: &Path) -> Result<()> {
        let mut target = LoadTarget {
            shards: &self.shards,
            config: &self.config,
            reporter: &self.reporter,
            setup: &mut self.setup,
            entity_counts: &mut self.entity_counts,
            cut_topology: &mut |hosts| self.partition.cut_topology(&self.shards, &self.config, hosts),
        };
        let Loaded { restored, journal, .. } = checkpoint::load(&mut target, path)?;
        self.now = restored.past.now;
        self.restored = restored;
        *self.journal() = journal;
        Ok(())
    }

    pub(super) fn journal(&self) -> MutexGuard<'_, DriverJournal> {
        self.checkpointing.journal.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the driver has yet to come to the checkpoint that it resumes from.
    pub(super) fn is_behind(&self) -> bool {
        self.now < self.restored.past.now || self.journal().is_behind()
    }

    /// The answer to a call that was made before the checkpoint, and the time after it.
    pub(super) fn recorded_answer<T: DeserializeOwned>(&self, call: Call) -> Result<Option<(T, Time)>> {
        self.check_alive()?;
        let answer = self.journal().recorded_answer(call)?;
        let checkpoint = self.restored.past.now;
        let goes_on =
            matches!(call, Call::Run | Call::Step) || matches!(call, Call::RunUntil(time) if time >= checkpoint);
        if answer.is_none() && self.now < checkpoint && !goes_on {
            return Err(diverged(format_args!("{call}, where it ran on to {checkpoint}")));
        }
        Ok(answer)
    }

    /// Runs a set-up from before the checkpoint again, for its result, and checks it against the `recorded` one.
    pub(super) fn dry_run(&mut self, recorded: RecordedSetup, build: &mut dyn FnMut() -> Result<()>) -> Result<()> {
        let ((counts, wanted), readings) = recorded;
        let for_dry_runs = self.checkpointing.for_dry_runs.as_mut().expect("only `resume` rewinds the journal");
        let tables_before = hash_tables_seen();
        let (result, fingerprint) = for_dry_runs.dry_run(self.now, readings, build)?;
        result?;
        // The release of format 1 drew from `rand_distr` with the platform's maths, and hashed a `HashMap` in its
        // order.
        let may_differ =
            self.restored.began_in_format_1 && (for_dry_runs.has_drawn() || hash_tables_seen() > tables_before);
        if for_dry_runs.counts() != counts || fingerprint != wanted && !may_differ {
            return Err(diverged("other entities or calls in its set-up"));
        }
        if fingerprint != wanted {
            self.reporter.warn(
                "the set-up makes other values than it did before the checkpoint, and the run goes on with those of the \
                 checkpoint; that is harmless if they differ only in the last bits of random numbers or in the order of \
                 a `HashMap`",
            );
        }
        Ok(())
    }

    /// Has the cores run the events before both `limit` and the end of the run. Meanwhile it deals with the watcher's
    /// visits, with checkpoints and with interrupts.
    pub(super) fn run_to(&mut self, limit: Time) -> Result<Status> {
        self.now = self.now.max(self.restored.past.now);
        loop {
            let next_visit = self.visit_watcher(limit, false)?.max(self.now.saturating_add(Duration::from_nanos(1)));
            let limit = limit.min(self.until());
            let status: Status = match limit.min(next_visit) {
                #[cfg(feature = "pool")]
                bound if self.master.is_some() => self.advance_on_leases(bound)?,
                bound => self.advance_or_pause(bound, true)?,
            };
            let next = Some(status.next).filter(|&next| next < limit.min(status.model_stop()));
            match (status.pause, next) {
                (Pause::No | Pause::Watch, None) => return Ok(status),
                (Pause::No | Pause::Watch, Some(next)) if next >= next_visit => self.now = next_visit,
                (pause, _) => {
                    self.finish_instant(next.unwrap_or(Time::ZERO), limit.min(next_visit))?;
                    self.handle_pause(pause)?;
                }
            }
        }
    }

    /// Runs all cores up to the time that [`cut_after`](Self::cut_after) gives, or to `limit` if that is earlier.
    pub(super) fn finish_instant(&mut self, time: Time, limit: Time) -> Result<()> {
        let cut = self.cut_after(time)?.min(limit).min(self.until());
        self.shards.on_local(move |shard| shard.limit_reached(cut))?;
        let status: Status = self.advance(cut)?;
        self.now = self.now.max(cut.min(status.model_stop()));
        Ok(())
    }

    /// The first time after `time` and after all work so far. It lies between two instants, so no log line is held
    /// back.
    pub(super) fn cut_after(&self, time: Time) -> Result<Time> {
        let last = self.shards.on_all("a pause", |shard| shard.core().last_work())?.into_iter().fold(time, Time::max);
        Ok(last.saturating_add(Duration::from_nanos(1)))
    }

    /// Writes the checkpoint that the cores have paused for, and ends the run if it was interrupted.
    pub(super) fn handle_pause(&mut self, pause: Pause) -> Result<()> {
        let saved: Option<Result<()>> = if pause >= Pause::Save { self.save_regularly(false) } else { None };
        if pause != Pause::Quit {
            return Ok(());
        }
        let cause = format!("the run was told to stop, and did so at {}", self.now);
        Err(match (saved, &self.config.checkpoints.path) {
            (Some(Err(error)), _) => {
                error.during(ErrorKind::Checkpoint, format_args!("{cause}, but has lost its progress"))
            }
            (_, Some(path)) => Error::new(ErrorKind::Interrupted, cause).with_remedy(format_args!(
                "it is saved, and goes on with `--restore {}`, or `Simulation::resume`",
                path.display()
            )),
            (_, None) => Error::new(ErrorKind::Interrupted, cause),
        })
    }

    /// Writes the configured checkpoint, unless the one at the end of the run has been attempted. A failure gives a
    /// warning, and does not end the run.
    fn save_regularly(&mut self, is_last: bool) -> Option<Result<()>> {
        let path = self.config.checkpoints.path.as_ref().filter(|_| !self.checkpointing.is_closed)?;
        let start = Instant::now();
        let saved = self.save(path, is_last);
        // However short the interval is, at least half of the real time is left for events.
        self.reporter.pause_in(Some(self.config.checkpoints.interval.max(start.elapsed())));
        self.checkpointing.unsaved = saved.clone().err();
        if let Err(error) = &saved {
            self.reporter.warn(&error.to_string());
        }
        Some(saved)
    }

    /// Writes the last checkpoint, during the first call that would run beyond the end. Later calls of the driver are
    /// not recorded, since a longer run would make them at another simulated time.
    pub(super) fn save_at_end(&mut self) {
        self.save_regularly(true);
        *self.journal() = DriverJournal::new(false);
        self.checkpointing.is_closed = true;
        self.reporter.pause_in(None);
    }
}
