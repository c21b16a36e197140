//! The loop of one core: meet the others, run for as long as the protocol allows, and again.

use std::sync::Arc;
use std::time::{Duration, Instant};

use ges_core::engine::{Core, Saver};
use ges_core::{Result, Time, usage};

use crate::bulletin::Bulletin;
use crate::protocol::{Manner, Synchronizer};
use crate::station::Station;
use crate::stopwatch::Occupation;
use crate::transport::{Pause, Status};
use crate::watch::{Channel, WorkerSample};

/// About the most events that run before the protocol is asked again.
const SLICE: u64 = 1 << 14;
/// While a pause may be asked for, a slice is cut to last about this long.
const PATIENCE: Duration = Duration::from_millis(50);

/// Why [`Worker::run`] returned. All cores return together, with the same answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Halt {
    /// No event is left before the limit, or the status tells of a pause.
    Reached(Status),
    /// It is time to look for a deadlock.
    Inspection,
    Failed,
}

pub(crate) struct Worker {
    pub station: Station,
    pub synchronizer: Box<dyn Synchronizer>,
    bulletin: Arc<Bulletin>,
    pub next_inspection: Time,
    pub epochs: u64,
    /// Whether its core is ready for tentative events.
    is_optimistic: bool,
    /// The events that fit into [`PATIENCE`].
    short_slice: u64,
    /// Whether the last slice has used them up. Only then is the next one timed.
    was_cut: bool,
    /// While a checkpoint is being written.
    pub saver: Option<Saver>,
}

/// The next time at which to look for a deadlock, while other entities run on.
///
/// These times are an eighth apart at most. They do not depend on protocols or on the wall clock, so the same deadlock
/// is reported on any number of cores.
fn inspection_after(time: Time) -> Time {
    let step = 1 << (time.as_nanos() | 1).ilog2().saturating_sub(3);
    Time::from_nanos((time.as_nanos() | (step - 1)).saturating_add(1))
}

impl Worker {
    pub fn new(station: Station, synchronizer: Box<dyn Synchronizer>, bulletin: Arc<Bulletin>) -> Self {
        Self {
            station,
            synchronizer,
            bulletin,
            next_inspection: Time::ZERO,
            epochs: 0,
            is_optimistic: false,
            short_slice: 1,
            was_cut: true,
            saver: None,
        }
    }

    pub fn core(&mut self) -> &mut Core {
        &mut self.station.core
    }

    pub fn sample(&mut self) -> WorkerSample {
        let channels = self.station.channels.iter().copied().enumerate();
        WorkerSample {
            channels: channels.filter(|(_, channel)| *channel != Channel::default()).collect(),
            sample: self.core().sample(),
            time: self.station.time_split(),
            usage: usage::of_thread(),
            barriers: self.epochs,
            received: self.station.received,
        }
    }

    /// Runs the events before `until`, together with the other cores. The driver's clock reads `from`.
    /// `is_timed` says whether this counts as real time of the run, which a set-up or a restore does not.
    ///
    /// An error means that the cores have lost touch.
    pub fn run(&mut self, from: Time, until: Time, may_pause: bool, is_timed: bool) -> Result<Halt> {
        (self.station.reached, self.station.may_pause) = (self.station.reached.max(from), may_pause);
        if is_timed {
            self.station.stopwatch.start();
        }
        let halt = self.run_epochs(until);
        self.station.stopwatch.stop();
        halt
    }

    fn run_epochs(&mut self, until: Time) -> Result<Halt> {
        let mut committed = Time::ZERO;
        loop {
            let (choice, caution) = (self.synchronizer.choice(), self.synchronizer.caution(&mut self.station));
            let status =
                self.station.exchange(choice, caution, &mut |from, message| self.synchronizer.hear(from, message))?;
            let limit = until.min(status.stop);
            if status.speculative && self.must_land(&status, limit) {
                self.station.timed(Occupation::Events, |station| station.core.roll_back_all());
                continue;
            }
            // A meeting may find some cores behind others. They catch up before a failure is reported, since one of
            // them may fail earlier still, and before a move, since an entity must not arrive in the past of its new
            // core.
            let level = match status {
                Status { failed_at: Time::MAX, moves: false, .. } => Time::MAX,
                Status { failed_at: Time::MAX, reached, .. } => reached,
                Status { failed_at, .. } => failed_at.saturating_add(Duration::from_nanos(1)),
            };
            let is_level = status.next >= level.min(limit);
            if is_level
                && (status.failed_at < Time::MAX
                    || status.moves && self.station.timed(Occupation::Moves, Station::migrate)?)
            {
                return Ok(Halt::Failed);
            }
            if self.station.index == 0 && status.failed_at == Time::MAX {
                // The lines that this meeting has committed come to the next.
                let settled = if status.speculative { committed } else { status.next };
                self.bulletin.flush_lines(|key| key.time() < settled);
            }
            committed = status.next;
            if status.next >= limit || status.pause != Pause::No && status.failed_at == Time::MAX {
                return Ok(Halt::Reached(status));
            }
            if status.survey && !status.moves && status.failed_at == Time::MAX {
                self.station.timed(Occupation::Moves, Station::survey)?;
                continue;
            }
            if self.inspection_is_due(status.next) && status.waiters {
                return Ok(Halt::Inspection);
            }
            self.run_epoch(&status, limit.min(self.next_inspection).min(if is_level { Time::MAX } else { level }))?;
        }
    }

    /// Whether what comes next needs cores that have run nothing but what is committed.
    fn must_land(&self, status: &Status, limit: Time) -> bool {
        status.next >= limit.min(self.next_inspection)
            || status.failed_at < Time::MAX
            || status.moves
            || status.pause != Pause::No
            || !self.synchronizer.speculates_on(status)
    }

    /// Whether to look for a deadlock before an event at `next`. It is then not due again for that time.
    pub fn inspection_is_due(&mut self, next: Time) -> bool {
        let due = next >= self.next_inspection;
        if due {
            self.next_inspection = inspection_after(next);
        }
        due
    }

    fn run_epoch(&mut self, status: &Status, horizon: Time) -> Result<()> {
        self.epochs += 1;
        if let Err(error) = self.synchronizer.open(status, horizon) {
            self.station.core.abort(error, status.next);
        }
        let manner = self.synchronizer.manner();
        if std::mem::replace(&mut self.is_optimistic, manner != Manner::Safe) && manner == Manner::Safe {
            self.station.core.end_speculation();
        }
        let Self { station, synchronizer, bulletin, .. } = self;
        match manner {
            Manner::Safe | Manner::Careful => self.run_safely(),
            Manner::InTurn | Manner::Gathering => {
                station.take_turns(status.next.saturating_add(Duration::from_nanos(1)))?;
                station.reached = station.reached.max(status.next);
                if manner == Manner::Gathering {
                    station.mover.retreat(&mut station.core, status.next);
                }
            }
            Manner::Tentative(recall, slice) => {
                station.begin_speculation(recall, status.next);
                while let Some(bound) = synchronizer.advance(station) {
                    station.timed(Occupation::Events, |station| station.core.speculate(bound, slice));
                }
                bulletin.publish(station.index, &station.core.stats());
            }
        }
        match self.synchronizer.sends_early() {
            true => self.station.drain(&mut |from, message| self.synchronizer.hear(from, message)),
            false => Ok(()),
        }
    }

    fn run_safely(&mut self) {
        let Self { station, synchronizer, bulletin, short_slice, was_cut, .. } = self;
        while let Some(bound) = synchronizer.advance(station) {
            let may_pause = bulletin.may_pause();
            let (start, slice) =
                ((may_pause && *was_cut).then(Instant::now), if may_pause { *short_slice } else { SLICE });
            *was_cut = !station.timed(Occupation::Events, |station| station.core.run(bound, slice));
            station.reached = station.reached.max(if *was_cut { station.core.stats().last_event } else { bound });
            bulletin.publish(station.index, &station.core.stats());
            if let Some(start) = start.filter(|_| *was_cut) {
                let fitting = *short_slice as f64 * PATIENCE.div_duration_f64(start.elapsed());
                *short_slice = (fitting as u64).clamp(1, SLICE.min(2 * *short_slice));
            }
            // The protocols with messages call a meeting for a pause. A window can simply be left unfinished.
            if may_pause && *was_cut && !synchronizer.sends_early() && station.pause() != Pause::No {
                break;
            }
        }
    }
}
