//! The driver's part in a [watch](crate::watch). Rank 0 tells the others each order, and all then carry it out.

use std::path::{Path, PathBuf};
use std::sync::PoisonError;

use ges_core::engine::{EntityView, MetricSummary, Query, Schedule, Step};
use ges_core::{EntityId, Error, Result, Time, usage, wire};
use serde::{Deserialize, Serialize};

use super::Simulation;
use crate::transport::Pause;
use crate::watch::{RunSample, Watcher};
use crate::{Placement, checkpoint};

const DOING: &str = "a visit of the monitor or the dashboard";

#[derive(Serialize, Deserialize)]
enum Order {
    Leave(Time),
    Look,
    List(Query),
    Step,
    Migrate(EntityId, usize),
    Checkpoint(PathBuf),
    Change(Vec<String>),
    Stop,
}

/// What a watcher can do in a pause. An outer error ends the run. An inner one is a refusal, after which it goes on.
#[derive(Debug)]
pub struct PausedRun<'a> {
    sim: &'a mut Simulation,
    /// The driver wants no event at or after this time to run yet.
    limit: Time,
    is_last: bool,
}

impl Simulation {
    /// Lets the watcher visit, if there is one. Returns the time at which it wants to again.
    pub(super) fn let_watch(&mut self, limit: Time, is_last: bool) -> Result<Time> {
        let Some(watch) = self.config.watch.clone() else { return Ok(Time::MAX) };
        let watcher = &mut *watch.watcher.lock().unwrap_or_else(PoisonError::into_inner);
        if watch.steers {
            self.clock.stop();
        }
        let mut desk = PausedRun { sim: self, limit, is_last };
        let back_at = match desk.sim.speaks || desk.sim.crew.council.is_none() {
            true => watcher.visit(&mut desk).and_then(|back_at| desk.tell(Order::Leave(back_at)).map(|()| back_at)),
            false => desk.follow(watcher),
        };
        if watch.steers {
            self.clock.start();
        }
        back_at
    }
}

impl PausedRun<'_> {
    fn tell(&self, order: Order) -> Result<()> {
        self.sim.crew.gather(DOING, Some(order).filter(|_| self.sim.speaks)).map(drop)
    }

    fn follow(&mut self, watcher: &mut dyn Watcher) -> Result<Time> {
        loop {
            let order = self.sim.crew.gather(DOING, None)?.swap_remove(0).ok_or_else(wire::malformed)?;
            match order {
                Order::Leave(back_at) => return Ok(back_at),
                Order::Look => drop(self.gather_look()?),
                Order::List(query) => drop(self.gather_entities(query)?),
                Order::Step => drop(self.take_step()?),
                Order::Migrate(entity, core) => drop(self.sim.move_entity(entity, core)?),
                Order::Checkpoint(path) => drop(self.save(&path)?),
                Order::Change(settings) => drop(self.revise(|from| watcher.revise(from, &settings))?),
                Order::Stop => drop(self.end()?),
            }
        }
    }

    /// The simulated time.
    #[must_use]
    pub fn now(&self) -> Time {
        self.sim.now
    }

    /// The time at which the run is to end.
    #[must_use]
    pub fn until(&self) -> Option<Time> {
        self.sim.config.until
    }

    /// Whether the run is over, and can only be looked at.
    #[must_use]
    pub fn is_last(&self) -> bool {
        self.is_last
    }

    /// Whether a signal has asked the run to end, which it does once the watcher has left.
    #[must_use]
    pub fn is_interrupted(&self) -> bool {
        self.sim.bulletin.pause() == Pause::Quit
    }

    /// The warnings of this rank so far.
    #[must_use]
    pub fn warnings(&self) -> Vec<String> {
        self.sim.bulletin.warnings()
    }

    /// The figures of all cores, and the metrics.
    pub fn sample(&mut self) -> Result<RunSample> {
        self.tell(Order::Look).and_then(|()| self.gather_look())
    }

    fn gather_look(&self) -> Result<RunSample> {
        let sim = &*self.sim;
        let parts = sim.crew.all(DOING, |worker| (worker.sample(), worker.core().metric_summaries()))?;
        let (cores, metric_summaries): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        Ok(RunSample {
            now: sim.now,
            wall: sim.wall_time()?,
            events: sim.heritage.past.events + cores.iter().map(|core| core.sample.stats.events).sum::<u64>(),
            cores,
            ranks: sim.crew.gather(DOING, usage::of_process())?,
            metrics: MetricSummary::merge(
                metric_summaries
                    .into_iter()
                    .chain([sim.setup.metric_summaries(), sim.heritage.books.metric_summaries()])
                    .flatten(),
            ),
        })
    }

    /// How many entities match, and those that the query asks for, in the order of their ids.
    pub fn entities(&mut self, query: Query) -> Result<(usize, Vec<EntityView>)> {
        self.tell(Order::List(query.clone())).and_then(|()| self.gather_entities(query))
    }

    fn gather_entities(&self, query: Query) -> Result<(usize, Vec<EntityView>)> {
        let (most, now) = (query.most, self.sim.now);
        let parts = self.sim.crew.all(DOING, move |worker| worker.core().view_entities(&query, now))?;
        let matches = parts.iter().map(|(matches, _)| matches).sum();
        let mut views: Vec<_> = parts.into_iter().flat_map(|(_, views)| views).collect();
        views.sort_unstable_by_key(|view| view.id);
        views.truncate(most);
        Ok((matches, views))
    }

    /// Runs one event. `None` if there is none before the driver is to have control again.
    pub fn step(&mut self) -> Result<Option<Step>> {
        self.tell(Order::Step).and_then(|()| self.take_step())
    }

    fn take_step(&mut self) -> Result<Option<Step>> {
        let status = self.sim.advance(Time::ZERO)?;
        self.sim.step_before(self.limit, status).map(|(step, _)| step)
    }

    /// Moves an entity with its family.
    pub fn migrate(&mut self, entity: EntityId, core: usize) -> Result<Result<()>> {
        let last = self.sim.cores() - 1;
        if core > last {
            return Ok(Err(Error::input(format_args!("there is no core {core}: the last one is {last}"))));
        } else if self.sim.config.placement == Placement::Static {
            let error = Error::input("no entity moves under static placement");
            return Ok(Err(error.with_remedy("run with `--placement manual`")));
        }
        self.tell(Order::Migrate(entity, core))?;
        Ok(match self.sim.move_entity(entity, core)? {
            None => Err(Error::input(format_args!("there is no entity {entity}"))),
            Some(there) if there == core => Ok(()),
            Some(_) => Err(Error::input(format_args!("{entity} has no journal now, and moves when it next has one"))),
        })
    }

    /// Runs what is left of the current instant, and writes a checkpoint.
    pub fn checkpoint(&mut self, path: &Path) -> Result<Result<()>> {
        self.tell(Order::Checkpoint(path.to_owned())).and_then(|()| self.save(path))
    }

    fn save(&mut self, path: &Path) -> Result<Result<()>> {
        if self.sim.is_closed {
            return Ok(Err(Error::input("the run has come to its end")));
        }
        self.sim.finish_instant(Time::ZERO, self.limit)?;
        Ok(checkpoint::save(self.sim, path, false))
    }

    /// Changes live parameters, from the first time at which nothing has run. Returns that time. `revise` does on
    /// this rank what [`Watcher::revise`] does on the others.
    pub fn change(
        &mut self,
        settings: &[String],
        revise: impl FnOnce(Time) -> Result<Schedule>,
    ) -> Result<Result<Time>> {
        self.tell(Order::Change(settings.to_owned())).and_then(|()| self.revise(revise))
    }

    fn revise(&mut self, revise: impl FnOnce(Time) -> Result<Schedule>) -> Result<Result<Time>> {
        let from = self.sim.cut_after(self.sim.now)?;
        let schedule = match revise(from) {
            Ok(schedule) => schedule,
            Err(refusal) => return Ok(Err(refusal)),
        };
        self.sim.config.live = schedule.clone();
        self.sim.crew.here(move |_| drop(schedule.install())).map(|_| Ok(from))
    }

    /// Lets the run end at the first time at which nothing has run, as if that had been its `until`. Returns that time.
    pub fn stop(&mut self) -> Result<Time> {
        self.tell(Order::Stop).and_then(|()| self.end())
    }

    fn end(&mut self) -> Result<Time> {
        let end = self.sim.cut_after(self.sim.now)?.min(self.sim.until());
        self.sim.config.until = Some(end);
        Ok(end)
    }
}
