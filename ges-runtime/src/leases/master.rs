//! The submitter's side of a leased run: it offers what the plan has due, and goes back when a value is lost.

use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use ges_core::{Error, ErrorKind, Result, Time, wire};

use super::cut::Cut;
use super::history::History;
use super::messages::{Order, Report, RunSpec, StoredUnit, encode};
use super::pace::Pace;
use super::plan::{Plan, Step};
use crate::jobs::servers::Value;
use crate::jobs::submitter::{Ended, Finished, Submitter};
use crate::lease_usage::LeaseUsage;
use crate::report::{Reporter, print_line};
use crate::status::Pause;

/// A watcher gets its pause only when the workers have run for this long, and for so many times as long as the last pause
/// took to fetch and to upload the units.
const LEAST_STRETCH: Duration = Duration::from_millis(500);
const STRETCH_FACTOR: u32 = 20;
/// The run fails when values were lost this often with no progress between.
const MOST_RECOVERIES: u32 = 50;

/// How a run gets to a pool of machines.
#[derive(Clone)]
pub struct Leasing {
    /// The owner of the run's job.
    pub submitter: Arc<Mutex<Submitter>>,
    /// Gives the bytes from which a worker makes the run's `Config`, as that is now.
    pub notes: Arc<dyn Fn() -> Vec<u8> + Send + Sync>,
    /// What each task's payload begins with, for the worker to tell it from other kinds.
    pub tag: u8,
}

impl fmt::Debug for Leasing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Leasing").finish_non_exhaustive()
    }
}

/// The state from which the workers are to go on.
pub(crate) struct Departure {
    pub spec: RunSpec,
    /// The number of set-ups so far.
    pub setups: u64,
    /// The image of each unit, the time of its next event, and whether it has suspended calls.
    pub units: Vec<(Vec<u8>, Time, bool)>,
    /// All events before this time have run.
    pub from: Time,
    pub first_check: Time,
    pub stop: Time,
    pub lookahead: Duration,
}

/// The image of a unit, followed by the batches that it has yet to take in.
pub(crate) type UnitBytes = Vec<Vec<u8>>;

/// The state that the workers have come to.
pub(crate) struct Handback {
    pub units: Vec<UnitBytes>,
    pub first_check: Time,
    /// The driver is to run up to this time by itself, before it goes to the workers again.
    pub own_end: Time,
    /// The lines before this time are in the log, which after a recovery may be beyond the state.
    pub logged_until: Time,
}

#[derive(Debug)]
pub(crate) struct Master {
    leasing: Leasing,
    is_optimistic: bool,
    /// These two are made when the workers first get the run.
    history: Option<History>,
    pace: Option<Pace>,
    /// The number of the next task, or of the next image from the driver.
    next_number: u64,
    /// The lines before this time are in the log. They are not written again after a recovery.
    logged_until: Time,
    /// The number of set-ups before the last stretch.
    setups: u64,
    /// How long the last fetch and upload of all units have taken.
    transfer_time: Duration,
    pub usage: LeaseUsage,
}

/// One stretch of a run on the workers.
struct Stretch<'a> {
    submitter: MutexGuard<'a, Submitter>,
    history: &'a mut History,
    departure: &'a Departure,
    spec: Value,
    phase: u64,
    limit: Time,
    /// The number of recoveries since the run last got further than it had been.
    recoveries: u32,
}

impl Stretch<'_> {
    /// Uploads the driver's images under numbers from `first` on, and returns their cut.
    fn upload(&mut self, first: &mut u64) -> Result<Cut> {
        let mut units: Vec<StoredUnit> = Vec::new();
        for (unit, (bytes, next, has_tasks)) in self.departure.units.iter().enumerate() {
            let name = format!("{}-{first}.image", self.submitter.job().owner);
            *first += 1;
            let server: usize = self.submitter.servers().for_unit(unit);
            units.push(StoredUnit {
                image: self.submitter.put(server, &name, bytes)?,
                next: *next,
                has_tasks: *has_tasks,
            });
        }
        let Departure { from: end, first_check, stop, .. } = *self.departure;
        let cut = Cut { phase: self.phase, end, first_check, stop, inboxes: vec![Vec::new(); units.len()], units };
        self.history.note(cut.values());
        self.history.add(cut.clone(), std::iter::empty(), &mut self.submitter)?;
        Ok(cut)
    }

    /// A plan from the latest cut that does not need the value which is `lost`.
    fn recover(&mut self, lost: &str, mut next_number: u64) -> Result<Plan> {
        self.recoveries += 1;
        if self.recoveries > MOST_RECOVERIES {
            return Err(Error::new(ErrorKind::Cluster, "the pool's servers keep losing the run's values")
                .with_remedy("give them more memory, or the `maxmemory-policy` `noeviction`"));
        }
        self.submitter.withdraw_all();
        let kept: Option<Cut> = self.history.go_back(lost, &mut self.submitter)?;
        let cut: Cut = kept.map_or_else(|| self.upload(&mut next_number), Ok)?;
        Ok(Plan::new(cut, self.spec.clone(), self.limit, next_number))
    }

    fn offer(&mut self, tag: u8, task: u64, order: &Order) -> Result<()> {
        let id = format!("{}-{task}", self.submitter.job().owner);
        self.submitter.offer(id, [vec![tag], encode(order)?].concat(), order.image.name.clone());
        Ok(())
    }

    /// The bytes of all units of a cut. The inner error is the name of a value that is lost.
    fn fetch(&mut self, cut: &Cut) -> Result<std::result::Result<Vec<UnitBytes>, String>> {
        let mut units: Vec<UnitBytes> = Vec::new();
        for (unit, inbox) in cut.units.iter().zip(&cut.inboxes) {
            let values: Vec<&Value> = [&unit.image].into_iter().chain(inbox.iter().map(|batch| &batch.value)).collect();
            match self.submitter.persist(|servers, job| servers.fetch(&job.id, &values))? {
                Ok(bytes) => units.push(bytes),
                Err(lost) => return Ok(Err(lost)),
            }
        }
        Ok(Ok(units))
    }
}

impl Master {
    pub fn new(leasing: Leasing, is_optimistic: bool) -> Self {
        // Several simulations may use one submitter in turn, so each has numbers of its own.
        static MASTERS: AtomicU64 = AtomicU64::new(0);
        Self {
            leasing,
            is_optimistic,
            history: None,
            pace: None,
            next_number: MASTERS.fetch_add(1, Relaxed) << 40,
            logged_until: Time::ZERO,
            setups: 0,
            transfer_time: Duration::ZERO,
            usage: LeaseUsage::default(),
        }
    }

    pub fn notes(&self) -> Vec<u8> {
        (self.leasing.notes)()
    }

    /// Has the workers run the events before `limit`, or fewer if a pause is requested or the driver has to take over.
    pub fn run(&mut self, departure: &Departure, limit: Time, reporter: &Reporter) -> Result<Handback> {
        let start = Instant::now();
        let shared: Arc<Mutex<Submitter>> = Arc::clone(&self.leasing.submitter);
        let mut submitter = shared.lock().unwrap_or_else(PoisonError::into_inner);
        submitter.withdraw_all();
        // A set-up in a pause may add events before the end of the last generation.
        self.logged_until = if departure.setups == self.setups { self.logged_until } else { Time::ZERO };
        self.setups = departure.setups;
        let mut history: History = self.history.take().map_or_else(|| History::open(&mut submitter), Ok)?;
        let new_pace = || Pace::new(departure.lookahead, departure.units.len(), self.is_optimistic);
        let mut pace: Pace = self.pace.take().unwrap_or_else(new_pace);
        let spec: Value = submitter.pin(encode(&departure.spec)?)?;
        let phase: u64 = spec.checksum.wrapping_add(departure.setups);
        let inherited: Option<Cut> = history.begin(phase, departure.from, limit);
        let mut stretch = Stretch { submitter, history: &mut history, departure, spec, phase, limit, recoveries: 0 };
        if let Some(cut) = &inherited {
            print_line(format_args!("job {} goes on from {}", stretch.submitter.job().id, cut.end));
            self.logged_until = cut.end;
        }
        let cut: Cut = inherited.map_or_else(|| stretch.upload(&mut self.next_number), Ok)?;
        self.transfer_time += start.elapsed();

        let plan = Plan::new(cut, stretch.spec.clone(), limit, self.next_number);
        let handback: Result<Handback> = self.follow(plan, &mut stretch, &mut pace, reporter);
        [self.usage.reissued, self.usage.raced] = stretch.submitter.repeats();
        drop(stretch);
        self.history = Some(history);
        self.pace = Some(pace);
        handback
    }

    fn follow(
        &mut self,
        mut plan: Plan,
        stretch: &mut Stretch<'_>,
        pace: &mut Pace,
        reporter: &Reporter,
    ) -> Result<Handback> {
        let start = Instant::now();
        let least_stretch: Duration = LEAST_STRETCH.max(STRETCH_FACTOR * self.transfer_time);
        loop {
            let pause: Pause = reporter.pause();
            let wants_pause: bool = pause > Pause::Watch || pause == Pause::Watch && start.elapsed() >= least_stretch;
            // The driver must not get a cut whose later events are in the log already.
            let step: Step = if wants_pause && plan.cut.end >= self.logged_until {
                Step::Reached
            } else {
                plan.step(pace, &mut self.usage.rollbacks.hard)
            };
            let mut lost: Option<String> = None;
            match step {
                Step::Offer(orders) => {
                    orders.iter().try_for_each(|(task, order)| stretch.offer(self.leasing.tag, *task, order))?;
                    lost = self.take_next(&mut plan, stretch)?;
                }
                Step::Completed(reports) => self.complete(&plan, reports, stretch, reporter)?,
                Step::Withdraw => stretch.submitter.withdraw_all(),
                Step::Reached | Step::HandBack(_) => {
                    let fetch_start = Instant::now();
                    stretch.submitter.withdraw_all();
                    match stretch.fetch(&plan.cut)? {
                        Ok(units) => {
                            self.transfer_time = fetch_start.elapsed();
                            self.next_number = plan.next_task();
                            let own_end: Time = if let Step::HandBack(end) = step { end } else { Time::ZERO };
                            let Cut { first_check, .. } = plan.cut;
                            return Ok(Handback { units, first_check, own_end, logged_until: self.logged_until });
                        }
                        Err(name) => lost = Some(name),
                    }
                }
            }
            if let Some(name) = lost {
                self.usage.recoveries += 1;
                let reached: Time = plan.cut.end;
                plan = stretch.recover(&name, plan.next_task())?;
                if stretch.submitter.reports_losses && plan.cut.end < reached {
                    print_line(format_args!(
                        "warning: a server has lost some of the run, which goes back from {reached} to {}",
                        plan.cut.end
                    ));
                }
            }
        }
    }

    /// Gives the plan the next report, if one comes soon. Returns the name of a value that a lease has missed.
    fn take_next(&mut self, plan: &mut Plan, stretch: &mut Stretch<'_>) -> Result<Option<String>> {
        let finished: Option<Finished> = stretch.submitter.next_finished()?;
        self.usage.workers = self.usage.workers.max(stretch.submitter.workers());
        let Some(Finished { task, ended }) = finished else { return Ok(None) };
        let own: Option<&str> =
            task.strip_prefix(&stretch.submitter.job().owner).and_then(|rest| rest.strip_prefix('-'));
        let Some(number) = own.and_then(|number| number.parse::<u64>().ok()) else { return Ok(None) };
        match ended {
            Ended::Done(bytes) => {
                let report: Report = wire::read(&mut &bytes[..])?;
                stretch.history.note(report.values());
                let usage: LeaseUsage = report.usage;
                if plan.take(number, report) {
                    self.usage.add(&usage);
                }
                Ok(None)
            }
            _ if !plan.has_task(number) => Ok(None),
            Ended::Missing(name) => Ok(Some(name)),
            Ended::GivenUp(cause) => Err(Error::new(
                ErrorKind::Panic,
                format_args!("a lease from {} on has failed on every worker that took it: {cause}", plan.cut.end),
            )),
        }
    }

    /// Keeps the plan's new cut, and passes on what the leases that have led to it have to say.
    fn complete(
        &mut self,
        plan: &Plan,
        reports: Vec<Report>,
        stretch: &mut Stretch<'_>,
        reporter: &Reporter,
    ) -> Result<()> {
        self.usage.generations += 1;
        for (unit, mut report) in reports.into_iter().enumerate().filter(|(_, report)| report.unit.is_some()) {
            reporter.publish(unit, &report.stats);
            report.warnings.iter().for_each(|warning| reporter.warn(warning));
            reporter.add_records(&mut report.records.extract(&|key| key.time() >= self.logged_until));
        }
        reporter.flush_records(|_| true);
        if plan.cut.end > self.logged_until {
            self.logged_until = plan.cut.end;
            stretch.recoveries = 0;
        }
        stretch.submitter.progress = format!("at {}", plan.cut.end.min(plan.cut.next()));
        stretch.history.add(plan.cut.clone(), plan.values_in_use(), &mut stretch.submitter)
    }
}
