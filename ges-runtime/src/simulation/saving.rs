//! The driver's part in checkpoints: when they are taken, and going on from one.

use std::path::Path;
use std::sync::{MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ges_core::engine::hash_tables_seen;
use ges_core::{Error, ErrorKind, Result, Time};
use serde::de::DeserializeOwned;

use super::Simulation;
use crate::checkpoint::{self, Call, Script, diverged};
use crate::transport::{Pause, Status};
use crate::{Config, network_facts};

impl Simulation {
    /// Writes all of the simulation to a file, in a pause. It goes on as if nothing had happened.
    ///
    /// Suspended calls are stored as their journals, so it needs [`Config::journals`] unless there are none. Each entity
    /// is read back and replayed as it is written, and the file is replaced only once the new one is whole and on the disk. Under MPI, rank 0 writes it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Checkpoint`] if the file cannot be written, or an entity would not be restored. The run can go on, and
    /// an earlier checkpoint of that name is as it was.
    pub fn checkpoint(&mut self, path: impl AsRef<Path>) -> Result<()> {
        self.failure.clone().map_or(Ok(()), Err)?;
        if self.is_behind() { Ok(()) } else { checkpoint::save(self, path.as_ref(), false) }
    }

    /// The simulation of a checkpoint, paused where that was taken.
    ///
    /// `config` must have the same network, faults, seeds and warm-up. All else may differ: the end, the cores and
    /// ranks, the protocol and the placement. Proxies of the first simulation are good in this one.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Input`], with the cause, if the file is damaged, or the model or those settings have changed. And
    /// those of [`new`](Self::new).
    pub fn restore(config: Config, path: impl AsRef<Path>) -> Result<Self> {
        let config = network_facts::under_stored_reading(config, || checkpoint::read_facts(path.as_ref()));
        let mut sim = Self::new(config)?;
        sim.attempt("a restore", |sim| {
            checkpoint::load(sim, path.as_ref())?;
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
    /// Also if the checkpoint is of a simulation without [`Config::checkpoint`], which did not note its calls. A later
    /// call fails if it is not the one that was made the first time.
    pub fn resume(config: Config, path: impl AsRef<Path>) -> Result<Self> {
        let mut sim = Self::restore(config, &path)?;
        if !sim.script().rewind() {
            let cause = format_args!(
                "cannot resume from {}: it does not have the calls that led to it",
                path.as_ref().display()
            );
            return Err(
                Error::input(cause).with_remedy("use `Simulation::restore`, or write it under `Config::checkpoint`")
            );
        }
        (sim.now, sim.for_dry_runs) = (Time::ZERO, Some(sim.setup.for_dry_runs()));
        Ok(sim)
    }

    pub(crate) fn script(&self) -> MutexGuard<'_, Script> {
        self.script.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether the driver has yet to come to the checkpoint that it resumes from.
    pub(super) fn is_behind(&self) -> bool {
        self.now < self.heritage.past.now || self.script().is_behind()
    }

    /// The answer to a call that was made before the checkpoint, and the time after it.
    pub(super) fn recall<T: DeserializeOwned>(&self, call: Call) -> Result<Option<(T, Time)>> {
        self.failure.clone().map_or(Ok(()), Err)?;
        let (recalled, checkpoint) = (self.script().recall(call)?, self.heritage.past.now);
        let goes_on =
            matches!(call, Call::Run | Call::Step) || matches!(call, Call::RunUntil(time) if time >= checkpoint);
        if recalled.is_none() && self.now < checkpoint && !goes_on {
            return Err(diverged(format_args!("{call}, where it ran on to {checkpoint}")));
        }
        Ok(recalled)
    }

    /// Runs a set-up from before the checkpoint again, if this is one.
    pub(super) fn dry_run<R>(&mut self, build: &mut Option<impl FnOnce() -> Result<R>>) -> Result<Option<R>> {
        let Some((((counts, wanted), readings), _)) = self.recall::<((_, _), Vec<u8>)>(Call::Setup)? else {
            return Ok(None);
        };
        let (Some(for_dry_runs), Some(build)) = (&mut self.for_dry_runs, build.take()) else { return Ok(None) };
        let tables_before = hash_tables_seen();
        let (result, fingerprint) = for_dry_runs.dry_run(self.now, readings, build)?;
        let result = result?;
        // The release of format 1 drew from `rand_distr` with the platform's maths, and hashed a `HashMap` in its order.
        let may_differ =
            self.heritage.began_in_format_1 && (for_dry_runs.has_drawn() || hash_tables_seen() > tables_before);
        if for_dry_runs.counts() != counts || fingerprint != wanted && !may_differ {
            return Err(diverged("other entities or calls in its set-up"));
        }
        if fingerprint != wanted {
            self.bulletin.warn(
                "the set-up makes other values than it did before the checkpoint, and the run goes on with those of the \
                 checkpoint; that is harmless if they differ only in the last bits of random numbers or in the order of \
                 a `HashMap`",
            );
        }
        Ok(Some(result))
    }

    /// Has the cores run the events before `limit` and the end, with the visits, checkpoints and interrupts that come
    /// meanwhile.
    pub(super) fn run_to(&mut self, limit: Time) -> Result<Status> {
        self.now = self.now.max(self.heritage.past.now);
        loop {
            let back_at = self.let_watch(limit, false)?.max(self.now.saturating_add(Duration::from_nanos(1)));
            let limit = limit.min(self.until());
            let status = self.advance_or_pause(limit.min(back_at), true)?;
            let next = Some(status.next).filter(|&next| next < limit.min(status.stop));
            match (status.pause, next) {
                (Pause::No | Pause::Look, None) => return Ok(status),
                (Pause::No | Pause::Look, Some(next)) if next >= back_at => self.now = back_at,
                (pause, _) => {
                    self.finish_instant(next.unwrap_or(Time::ZERO), limit.min(back_at))?;
                    self.attend(pause)?;
                }
            }
        }
    }

    /// Brings all cores to the first time after `time` and after all work so far, or else to `limit`.
    pub(super) fn finish_instant(&mut self, time: Time, limit: Time) -> Result<()> {
        let cut = self.cut_after(time)?.min(limit).min(self.until());
        self.crew.here(move |worker| worker.station.reached = worker.station.reached.min(cut))?;
        self.now = self.now.max(cut.min(self.advance(cut)?.stop));
        Ok(())
    }

    /// The first time after `time` and after all work so far. It lies between two instants, so no log line is held
    /// back.
    pub(super) fn cut_after(&self, time: Time) -> Result<Time> {
        let last = self.crew.all("a pause", |worker| worker.core().last_work())?.into_iter().fold(time, Time::max);
        Ok(last.saturating_add(Duration::from_nanos(1)))
    }

    /// Does what the cores have paused for.
    pub(super) fn attend(&mut self, pause: Pause) -> Result<()> {
        let saved = (pause >= Pause::Save).then(|| self.save_regularly(false)).flatten();
        if pause != Pause::Quit {
            return Ok(());
        }
        let cause = format!("the run was told to stop, and did so at {}", self.now);
        Err(match (saved, &self.config.checkpoint) {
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

    /// Writes the configured checkpoint, unless that of the end has been. A failure is no reason to end the run.
    fn save_regularly(&mut self, is_last: bool) -> Option<Result<()>> {
        let (path, start) = (self.config.checkpoint.as_ref().filter(|_| !self.is_closed)?, Instant::now());
        let saved = checkpoint::save(self, path, is_last);
        // However short the interval, half of the time is left for events.
        self.bulletin.pause_in(Some(self.config.checkpoint_every.max(start.elapsed())));
        self.unsaved = saved.clone().err();
        self.unsaved.iter().for_each(|error| self.bulletin.warn(&error.to_string()));
        Some(saved)
    }

    /// Writes the last checkpoint, during the first call that would run beyond the end. What the driver does after
    /// that, it would do at another time in a longer run.
    pub(super) fn save_at_end(&mut self) {
        self.save_regularly(true);
        *self.script() = Script::new(false);
        self.is_closed = true;
        self.bulletin.pause_in(None);
    }
}
