//! The worker's side of a leased run: it takes a unit through a generation, and keeps it for the next.

mod lease;

use std::cell::Cell;
use std::rc::Rc;
use std::time::{Duration, Instant};

use ges_core::engine::{Core, Settings};
use ges_core::{Error, Time, wire};
use lease::{Abort, Lease, Run, fetch};

use crate::config::Config;
use crate::executor::pool_worker::Performed;
use crate::facts::{self, platform_maths};
use crate::jobs::servers::{Servers, Value};
use crate::jobs::store::{Claim, Completion, StoreResult};
use crate::lease_usage::LeaseUsage;
use crate::leases::messages::{Order, Report, RunSpec};
use crate::simulation::unit_settings;

/// The cache is emptied when the worker has had no lease for this long.
const LONGEST_REST: Duration = Duration::from_secs(60);

/// A core that has been one unit of one run.
struct Cached {
    core: Core,
    run: Rc<Run>,
    unit: usize,
    /// The name of the image that the core equals, if there is one.
    image: Option<String>,
    has_journals: bool,
    used_at: Instant,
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
        let is_hit: bool = is_hit && cached.has_journals == run.needs_journals.get();
        cached.run = Rc::clone(&run);
        cached.unit = order.unit;
        cached.used_at = Instant::now();

        let report = Report { usage: LeaseUsage { cache_hits: is_hit.into(), ..usage }, ..Report::default() };
        let lease =
            Lease { claim, servers, run: &run, core: &mut cached.core, order, report, lap: start, passed: Time::ZERO };
        let (performed, image) = lease.perform(is_hit)?;
        cached.has_journals = run.needs_journals.get();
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
            needs_journals: Cell::new(false),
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
                has_journals: false,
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
