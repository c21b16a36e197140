//! One lease on a worker: it loads a unit, runs a generation, and writes what is to be committed.

use std::cell::Cell;
use std::time::{Duration, Instant};

use ges_core::engine::{Batch, Core, Settings};
use ges_core::{Error, Result, Time, wire};

use crate::config::Config;
use crate::executor::pool_worker::Performed;
use crate::jobs::servers::{Servers, Value};
use crate::jobs::store::{Claim, Completion, StoreError, checked};
use crate::leases::messages::{Order, Report, StoredBatch, StoredUnit, WaitRecord, encode};
use crate::placement::migrator::IGNORED;
use crate::shard::deadlock_check_after;

/// How often a lease asks whether its order still holds: an optimistic one, and any other.
const POLLS: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(500)];
/// A slice of events grows while it takes less than this.
const SLICE_TIME: Duration = Duration::from_micros(500);
const OTHER_MATHS: &str = "a worker's `ln`, `exp`, `sin` and the like give other last bits than the submitter's; a model that \
    calls those, and not the functions of `ges::math`, may be refused or give another result";

/// What a worker has made of the spec of a run.
pub(super) struct Run {
    /// The checksum of the spec.
    pub spec: u64,
    pub config: Config,
    pub settings: Settings,
    pub has_other_maths: bool,
    /// Whether this worker has seen a suspended call in the run. Until then it keeps no journals, since a unit without such
    /// calls is stored as it is.
    pub needs_journals: Cell<bool>,
}

/// Why a lease ends without a report.
pub(super) enum Abort {
    Store(StoreError),
    Early(Completion),
}

impl From<StoreError> for Abort {
    fn from(error: StoreError) -> Self {
        Self::Store(error)
    }
}

impl From<Error> for Abort {
    fn from(error: Error) -> Self {
        Self::Early(Completion::Failed(error.to_string()))
    }
}

pub(super) fn fetch(claim: &Claim, servers: &Servers, values: &[&Value]) -> std::result::Result<Vec<Vec<u8>>, Abort> {
    servers.fetch(&claim.job, values)?.map_err(|lost| Abort::Early(Completion::Missing(lost)))
}

/// One lease that is under way.
pub(super) struct Lease<'a> {
    pub claim: &'a Claim,
    pub servers: &'a Servers,
    pub run: &'a Run,
    pub core: &'a mut Core,
    pub order: Order,
    pub report: Report,
    /// When the time so far was last added to one of the shares.
    pub lap: Instant,
    /// The last time up to which the core was run in full.
    pub passed: Time,
}

impl Lease<'_> {
    /// Returns what is to be committed, and the name of the image that the core then equals, if there is one.
    pub fn perform(mut self, is_cached: bool) -> std::result::Result<(Performed, Option<String>), Abort> {
        let mut is_loaded: bool = self.import(is_cached)?;
        while is_loaded && !self.run_events()? {
            is_loaded = self.import(false)?;
        }
        Ok(self.finalise(is_loaded)?)
    }

    fn take_lap(&mut self) -> Duration {
        std::mem::replace(&mut self.lap, Instant::now()).elapsed()
    }

    /// Loads the unit unless it `is_cached`, and gives it its batches. Returns false if the model does not let that be done.
    fn import(&mut self, is_cached: bool) -> std::result::Result<bool, Abort> {
        let Order { image, inbox, guesses, .. } = &self.order;
        let guesses = guesses.iter().flatten().map(|batch| &batch.value);
        let values: Vec<&Value> = (!is_cached).then_some(image).into_iter().chain(inbox).chain(guesses).collect();
        let bytes: Vec<Vec<u8>> = fetch(self.claim, self.servers, &values)?;
        let (image, batches) = bytes.split_at(usize::from(!is_cached));
        let settings = || Settings { journals: self.run.needs_journals.get(), ..self.run.settings.clone() };
        let loaded: Result<()> = image
            .iter()
            .try_for_each(|image| self.core.load_image(image, Some(settings())))
            .and_then(|()| batches.iter().try_for_each(|batch| self.core.accept_batch(batch)));
        self.report.waits.clear();
        self.passed = Time::ZERO;
        let took: Duration = self.take_lap();
        self.report.usage.import += took;
        Ok(loaded.is_ok())
    }

    /// Runs the events of the generation. Returns false if the lease must begin again, for an amended order or with journals.
    fn run_events(&mut self) -> std::result::Result<bool, Abort> {
        let poll: Duration = POLLS[usize::from(self.order.guesses.is_none())];
        let mut polled_at = Instant::now();
        let mut check: Time = self.order.first_check;
        let mut slice: u64 = 1;
        loop {
            let slice_start = Instant::now();
            let is_at_bound: bool = self.core.run(check.min(self.order.end), slice) || self.core.failure().is_some();
            let end: Time = self.order.end.min(self.core.stop_time());
            slice = if slice_start.elapsed() < SLICE_TIME { slice.saturating_mul(2) } else { slice.div_ceil(2) }
                .min(1 << 16);
            let is_checked: bool = check <= end && check < Time::MAX && self.core.failure().is_none();
            if is_at_bound && is_checked {
                self.passed = check;
                let (has_waiters, waits) = (self.core.has_waiters(), self.core.waits(false));
                self.report.waits.push(WaitRecord { time: check, has_waiters, waits });
                // The waits stay the same until the next event. A straggler could be one before that.
                let next: Time = if self.order.guesses.is_some() { check } else { self.core.next_time().max(check) };
                check = deadlock_check_after(next);
            }
            let is_done: bool = is_at_bound && !is_checked;
            let has_begun_journals: bool = self.core.sample().suspended > 0 && !self.run.needs_journals.replace(true);
            let mut goes_on: bool = !has_begun_journals;
            if goes_on && polled_at.elapsed() >= poll {
                let took: Duration = self.take_lap();
                self.report.usage.model += took;
                goes_on = self.follow_amendment(is_done)?;
                self.report.usage.rollbacks.soft += u64::from(!goes_on);
                polled_at = Instant::now();
                let took: Duration = self.take_lap();
                self.report.usage.import += took;
            }
            if is_done || !goes_on {
                let took: Duration = self.take_lap();
                self.report.usage.model += took;
                return Ok(goes_on);
            }
        }
    }

    /// Takes the order as it is now. Returns false if its guesses have changed within what has run.
    fn follow_amendment(&mut self, is_done: bool) -> std::result::Result<bool, Abort> {
        // A server that is away must not cost the lease its work.
        let Ok(payload) = self.servers.queue().payload(self.claim) else { return Ok(true) };
        let payload: Vec<u8> = payload.ok_or(Abort::Early(Completion::Released))?;
        let Some([_tag, amended @ ..]) = checked(&payload).filter(|_| self.order.guesses.is_some()) else {
            return Ok(true);
        };
        let old: Order = std::mem::replace(&mut self.order, wire::read(&mut &*amended)?);
        let [old, new] = [&old, &self.order].map(|order| order.guesses.as_deref().unwrap_or_default());
        let is_among =
            |batch: &StoredBatch, all: &[StoredBatch]| all.iter().any(|it| it.value.checksum == batch.value.checksum);
        let added: Vec<&StoredBatch> = new.iter().filter(|batch| !is_among(batch, old)).collect();
        let is_ahead = |batch: &&StoredBatch| {
            !is_done && batch.earliest > self.core.stats().last_event && batch.earliest >= self.passed
        };
        if !old.iter().all(|batch| is_among(batch, new)) || !added.iter().all(is_ahead) {
            return Ok(false);
        }
        let values: Vec<&Value> = added.iter().map(|batch| &batch.value).collect();
        self.report.usage.rollbacks.intercepted += u64::from(!values.is_empty());
        let batches: Vec<Vec<u8>> = fetch(self.claim, self.servers, &values)?;
        Ok(batches.iter().all(|batch| self.core.accept_batch(batch).is_ok()))
    }

    /// Writes what is to be committed. Also returns the name of the new image, if the core equals one.
    ///
    /// The report has no error of the model's, since the driver runs the generation again and meets that itself.
    fn finalise(mut self, is_loaded: bool) -> Result<(Performed, Option<String>)> {
        let server: usize = self.servers.for_unit(self.order.unit);
        let mut values: Vec<(usize, String, Vec<u8>)> = Vec::new();
        self.report.guessed = self.order.guesses.iter().flatten().map(|batch| batch.value.checksum).collect();
        self.report.is_irreversible = is_loaded && self.core.has_irreversible_output();
        let split: Time = if self.order.guesses.is_some() { self.order.end } else { Time::ZERO };
        let batches: Option<Vec<Batch>> = is_loaded.then(|| self.core.take_batches(split).ok()).flatten();
        let is_sound: bool = batches.is_some() && self.core.failure().is_none();
        let name = format!("{}.batches", self.claim.token);
        let bytes: Vec<u8> = self.list_batches(batches.unwrap_or_default(), server, &name);
        values.extend((!bytes.is_empty()).then_some((server, name, bytes)));

        if let Some(Ok(bytes)) = is_sound.then(|| self.core.write_image()) {
            let name = format!("{}.image", self.claim.token);
            let has_tasks: bool = self.core.sample().suspended > 0 || self.core.has_waiters();
            self.report.unit =
                Some(StoredUnit { image: Value::of(server, &name, 0, &bytes), next: self.core.next_time(), has_tasks });
            self.report.usage.state_bytes = bytes.len() as u64;
            values.push((server, name, bytes));
        }
        if values.iter().any(|(_, _, bytes)| bytes.len() > Value::MOST_BYTES) {
            return Err(
                Error::input("a unit or its messages take more than 512 MiB").with_remedy("give more `--units`")
            );
        }
        self.take_reports();
        self.report.usage.finalise = self.take_lap();
        let image: Option<String> = self.report.unit.as_ref().map(|unit| unit.image.name.clone());
        Ok((Performed { values, completion: Completion::Done(encode(&self.report)?) }, image))
    }

    /// Lists the batches in the report, and returns the one value that has them all.
    fn list_batches(&mut self, batches: Vec<Batch>, server: usize, name: &str) -> Vec<u8> {
        let mut all: Vec<u8> = Vec::new();
        for Batch { receiver, earliest, is_early, bytes } in batches {
            let stored = StoredBatch { value: Value::of(server, name, all.len(), &bytes), earliest };
            match receiver.filter(|_| is_early) {
                Some(receiver) => self.report.receipts.push((receiver, stored)),
                None => self.report.sent.push((receiver, stored)),
            }
            all.extend(bytes);
        }
        all
    }

    /// Moves what the core has for the user into the report.
    fn take_reports(&mut self) {
        self.report.stats = self.core.stats();
        self.report.stop = Some(self.core.stop_time());
        let outbox = self.core.outbox();
        self.report.records = std::mem::take(&mut outbox.records);
        self.report.warnings = std::mem::take(&mut outbox.warnings);
        let has_moves: bool = !std::mem::take(&mut outbox.moves).is_empty();
        self.report.warnings.extend(has_moves.then(|| IGNORED.to_owned()));
        self.report.warnings.extend(self.run.has_other_maths.then(|| OTHER_MATHS.to_owned()));
    }
}
