//! The worker's side of a leased run: it takes a unit through a generation, and keeps it for the next.

use std::rc::Rc;
use std::time::{Duration, Instant};

use ges_core::engine::{Batch, Core, Settings};
use ges_core::{Error, Result, Time, wire};

use crate::config::Config;
use crate::executor::pool_worker::Performed;
use crate::facts::{self, platform_maths};
use crate::jobs::servers::{Servers, Value};
use crate::jobs::store::{Claim, Completion, StoreError, StoreResult, checked};
use crate::lease_usage::LeaseUsage;
use crate::leases::messages::{Order, Report, RunSpec, StoredBatch, StoredUnit, WaitRecord, encode};
use crate::placement::migrator::IGNORED;
use crate::shard::deadlock_check_after;
use crate::simulation::unit_settings;

/// How often a lease asks whether its order still holds: an optimistic one, and any other.
const POLLS: [Duration; 2] = [Duration::from_millis(2), Duration::from_millis(500)];
/// A slice of events grows while it takes less than this.
const SLICE_TIME: Duration = Duration::from_micros(500);
/// The cache is emptied when the worker has had no lease for this long.
const LONGEST_REST: Duration = Duration::from_secs(60);
const OTHER_MATHS: &str = "a worker's `ln`, `exp`, `sin` and the like give other last bits than the submitter's; a model that \
    calls those, and not the functions of `ges::math`, may be refused or give another result";

/// What a worker has made of a [`RunSpec`].
struct Run {
    /// The checksum of the spec.
    spec: u64,
    config: Config,
    settings: Settings,
    has_other_maths: bool,
}

/// A core that has been one unit of one run.
struct Cached {
    core: Core,
    run: Rc<Run>,
    unit: usize,
    /// The name of the image that the core equals, if there is one.
    image: Option<String>,
    used_at: Instant,
}

/// Why a lease ends without a report.
enum Abort {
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

/// Makes a run's `Config` from its notes. The error is how the lease then ends.
type Configure<'a> = &'a mut dyn FnMut(&[u8]) -> StoreResult<std::result::Result<Config, Completion>>;

/// Runs leases, and has the cache of units. It must stay on a thread with a stack for the engine.
pub struct LeaseRunner {
    cache: Vec<Cached>,
    /// The most units in the cache. With 0, each lease loads its unit.
    capacity: usize,
    /// The job of the last lease, and when that ended.
    last: Option<(String, Instant)>,
}

impl std::fmt::Debug for LeaseRunner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LeaseRunner").field("cached", &self.cached()).finish_non_exhaustive()
    }
}

impl LeaseRunner {
    /// A runner that caches so many units.
    #[must_use]
    pub fn new(capacity: usize) -> Self {
        Self { cache: Vec::new(), capacity, last: None }
    }

    /// The names of the images in the cache, the one that has waited longest first.
    #[must_use]
    pub fn cached(&self) -> Vec<&str> {
        let mut cached: Vec<&Cached> = self.cache.iter().collect();
        cached.sort_by_key(|cached| cached.used_at);
        cached.into_iter().filter_map(|cached| cached.image.as_deref()).collect()
    }

    /// Notes that the worker does something else, so that the time until the next lease is no wait for it.
    pub fn interrupt(&mut self) {
        self.last = None;
    }

    /// Empties the cache if it has long been unused.
    pub fn rest(&mut self) {
        if self.cache.iter().all(|cached| cached.used_at.elapsed() > LONGEST_REST) {
            self.clear();
        }
    }

    fn clear(&mut self) {
        // The last core goes first, since each has replaced the thread's signal stack and puts the one before back.
        while let Some(cached) = self.cache.pop() {
            if !cached.core.dismantle() {
                // A stack has refused to unwind, so this thread must never end.
                std::process::abort();
            }
        }
    }

    /// Does a lease, whose `payload` is without its tag. A failure of the model is a result like any other.
    ///
    /// # Errors
    ///
    /// If a server fails.
    pub fn perform(
        &mut self,
        claim: &Claim,
        payload: &[u8],
        servers: &Servers,
        configure: Configure<'_>,
    ) -> StoreResult<Performed> {
        let waiting: Option<Duration> =
            self.last.as_ref().filter(|(job, _)| *job == claim.job).map(|(_, end)| end.elapsed());
        let usage = LeaseUsage { waiting: waiting.unwrap_or_default(), leases: 1, ..LeaseUsage::default() };
        let performed = self.try_perform(claim, payload, servers, configure, usage);
        self.last = Some((claim.job.clone(), Instant::now()));
        match performed {
            Ok(performed) => Ok(performed),
            Err(Abort::Early(completion)) => Ok(completion.into()),
            Err(Abort::Store(error)) => Err(error),
        }
    }

    fn try_perform(
        &mut self,
        claim: &Claim,
        mut payload: &[u8],
        servers: &Servers,
        configure: Configure<'_>,
        usage: LeaseUsage,
    ) -> std::result::Result<Performed, Abort> {
        let start = Instant::now();
        let order: Order = wire::read(&mut payload)?;
        let run: Rc<Run> = self.run_of(claim, &order.spec, servers, configure)?;
        drop(run.config.experiment.live.install());
        let position: usize = self.position_for(&run, &order);
        let cached: &mut Cached = &mut self.cache[position];
        let is_hit: bool = cached.image.take().is_some_and(|image| image == order.image.name);
        cached.run = Rc::clone(&run);
        cached.unit = order.unit;
        cached.used_at = Instant::now();

        let usage = LeaseUsage { cache_hits: is_hit.into(), ..usage };
        let report = Report { usage, ..Report::default() };
        let mut lease =
            Lease { claim, servers, run: &run, core: &mut cached.core, order, report, lap: start, passed: Time::ZERO };
        let mut is_loaded: bool = lease.import(is_hit)?;
        while is_loaded && !lease.run_events()? {
            lease.report.usage.rollbacks.soft += 1;
            is_loaded = lease.import(false)?;
        }
        let (performed, image) = lease.finalise(is_loaded)?;
        cached.image = image.filter(|_| self.capacity > 0);
        Ok(performed)
    }

    fn run_of(
        &self,
        claim: &Claim,
        spec: &Value,
        servers: &Servers,
        configure: Configure<'_>,
    ) -> std::result::Result<Rc<Run>, Abort> {
        if let Some(cached) = self.cache.iter().find(|cached| cached.run.spec == spec.checksum) {
            return Ok(Rc::clone(&cached.run));
        }
        let bytes: Vec<Vec<u8>> = fetch(claim, servers, &[spec])?;
        let RunSpec { notes, facts, maths, units, logging, trace } = wire::read(&mut &bytes[0][..])?;
        let config: Config = configure(&notes)?.map_err(Abort::Early)?;
        if let Some(((name, theirs), (_, own))) = facts.iter().zip(&facts::of_experiment(&config)).find(|(a, b)| a != b)
        {
            return Err(
                Error::input(format_args!("{name} is {theirs} for the submitter, and {own} for a worker")).into()
            );
        }
        let settings = Settings { logging, trace: trace.map(Into::into), ..unit_settings(&config, units) };
        Ok(Rc::new(Run {
            spec: spec.checksum,
            config,
            settings,
            has_other_maths: maths != platform_maths::fingerprint(),
        }))
    }

    /// The place in the cache for the unit of an order: its own, a new one, or the one that has been unused for longest.
    fn position_for(&mut self, run: &Rc<Run>, order: &Order) -> usize {
        let own = self.cache.iter().position(|cached| cached.run.spec == run.spec && cached.unit == order.unit);
        if own.is_none() && self.cache.len() < self.capacity.max(1) {
            let core = Core::new(order.unit, run.settings.clone());
            self.cache.push(Cached {
                core,
                run: Rc::clone(run),
                unit: order.unit,
                image: None,
                used_at: Instant::now(),
            });
            return self.cache.len() - 1;
        }
        own.or((0..self.cache.len()).min_by_key(|&at| self.cache[at].used_at)).expect("the cache has a core")
    }
}

impl Drop for LeaseRunner {
    fn drop(&mut self) {
        self.clear();
    }
}

fn fetch(claim: &Claim, servers: &Servers, values: &[&Value]) -> std::result::Result<Vec<Vec<u8>>, Abort> {
    servers.fetch(&claim.job, values)?.map_err(|lost| Abort::Early(Completion::Missing(lost)))
}

/// One lease that is under way.
struct Lease<'a> {
    claim: &'a Claim,
    servers: &'a Servers,
    run: &'a Run,
    core: &'a mut Core,
    order: Order,
    report: Report,
    /// When the time so far was last added to one of the shares.
    lap: Instant,
    /// The last time up to which the core was run in full.
    passed: Time,
}

impl Lease<'_> {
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
        let loaded: Result<()> = image
            .iter()
            .try_for_each(|image| self.core.load_image(image, Some(self.run.settings.clone())))
            .and_then(|()| batches.iter().try_for_each(|batch| self.core.accept_batch(batch)));
        self.report.waits.clear();
        self.passed = Time::ZERO;
        let took: Duration = self.take_lap();
        self.report.usage.import += took;
        Ok(loaded.is_ok())
    }

    /// Runs the events of the generation. Returns false if an amended order has the lease begin again.
    fn run_events(&mut self) -> std::result::Result<bool, Abort> {
        let end: Time = self.order.end;
        let poll: Duration = POLLS[usize::from(self.order.guesses.is_none())];
        let mut polled_at = Instant::now();
        let mut check: Time = self.order.first_check;
        let mut slice: u64 = 1;
        loop {
            let slice_start = Instant::now();
            let is_at_bound: bool = self.core.run(check.min(end), slice) || self.core.failure().is_some();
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
            let mut goes_on: bool = true;
            if polled_at.elapsed() >= poll {
                let took: Duration = self.take_lap();
                self.report.usage.model += took;
                goes_on = self.follow_amendment(is_done)?;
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
        let outbox = self.core.outbox();
        self.report.stop = outbox.stop;
        self.report.log = std::mem::take(&mut outbox.log);
        self.report.warnings = std::mem::take(&mut outbox.warnings);
        let has_moves: bool = !std::mem::take(&mut outbox.moves).is_empty();
        self.report.warnings.extend(has_moves.then(|| IGNORED.to_owned()));
        self.report.warnings.extend(self.run.has_other_maths.then(|| OTHER_MATHS.to_owned()));
    }
}
