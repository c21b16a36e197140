//! The driver's part in a [watch](crate::watch). Rank 0 tells the other ranks each order, and all then carry it out.

use std::path::{Path, PathBuf};
use std::sync::PoisonError;

use ges_core::engine::{EntityView, MetricSummary, Query, Schedule, Step};
use ges_core::sort;
use ges_core::{EntityId, EntityMetrics, Error, Result, Time, usage, wire};
use serde::{Deserialize, Serialize};

use super::driver::Simulation;
use crate::choices::Placement;
use crate::status::Pause;
use crate::watch::{Revision, RunControl, RunSample, Watcher};

const DOING: &str = "a visit of the monitor or the dashboard";

/// What the watcher on rank 0 has asked for.
#[derive(Serialize, Deserialize)]
enum Order {
    /// End the visit, and make the next at this time.
    Leave(Time),
    Sample,
    List(Query),
    EntityMetrics,
    Step,
    Migrate(EntityId, usize),
    Checkpoint(PathBuf),
    Change(Vec<String>),
    Stop,
}

/// One visit of a watcher to a paused simulation.
#[derive(Debug)]
struct Visit<'a> {
    sim: &'a mut Simulation,
    /// The driver wants no event at or after this time to run yet.
    limit: Time,
    is_last: bool,
}

impl Simulation {
    /// Lets the watcher visit, if there is one. Returns the simulated time of its next visit.
    pub(super) fn visit_watcher(&mut self, limit: Time, is_last: bool) -> Result<Time> {
        let Some(watch) = self.config.output.watch.clone() else { return Ok(Time::MAX) };
        let watcher = &mut *watch.watcher.lock().unwrap_or_else(PoisonError::into_inner);
        if watch.steers {
            self.clock.stop();
        }
        let is_leader: bool = self.is_rank_0 || self.shards.communicator.is_none();
        let mut visit = Visit { sim: self, limit, is_last };
        let next_visit: Result<Time> = if is_leader { visit.lead(watcher) } else { visit.follow(watcher) };
        if watch.steers {
            self.clock.start();
        }
        next_visit
    }
}

impl Visit<'_> {
    /// Lets this rank's watcher give the orders.
    fn lead(&mut self, watcher: &mut dyn Watcher) -> Result<Time> {
        let next_visit: Time = watcher.visit(self)?;
        self.announce(Order::Leave(next_visit))?;
        Ok(next_visit)
    }

    /// Carries out the orders of rank 0, until its watcher leaves.
    fn follow(&mut self, watcher: &mut dyn Watcher) -> Result<Time> {
        loop {
            let order: Order = self.sim.shards.gather(DOING, None)?.swap_remove(0).ok_or_else(wire::malformed)?;
            match order {
                Order::Leave(next_visit) => return Ok(next_visit),
                Order::Sample => drop(self.gather_sample()?),
                Order::List(query) => drop(self.gather_entities(query)?),
                Order::EntityMetrics => drop(self.sim.entity_metrics(DOING, self.sim.now)?),
                Order::Step => drop(self.take_step()?),
                Order::Migrate(entity, core) => drop(self.sim.move_entity(entity, core)?),
                Order::Checkpoint(path) => drop(self.save(&path)?),
                Order::Change(settings) => drop(self.revise(|from| watcher.revise(from, &settings))?),
                Order::Stop => drop(self.end()?),
            }
        }
    }

    /// Tells the other ranks an order.
    fn announce(&self, order: Order) -> Result<()> {
        self.sim.shards.gather(DOING, self.sim.is_rank_0.then_some(order)).map(drop)
    }

    fn gather_sample(&self) -> Result<RunSample> {
        let sim: &Simulation = self.sim;
        let parts = sim.shards.on_all(DOING, |shard| (shard.sample(), shard.core().metric_summaries()))?;
        let (cores, mut summaries): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
        summaries.push(sim.setup.metric_summaries());
        summaries.push(sim.restored.metrics.metric_summaries());
        Ok(RunSample {
            now: sim.now,
            wall: sim.wall_time()?,
            events: sim.restored.past.events + cores.iter().map(|core| core.sample.stats.events).sum::<u64>(),
            cores,
            ranks: sim.shards.gather(DOING, usage::of_process())?,
            metrics: MetricSummary::merge(summaries.into_iter().flatten()),
        })
    }

    fn gather_entities(&self, query: Query) -> Result<(usize, Vec<EntityView>)> {
        let most: usize = query.most;
        let now: Time = self.sim.now;
        let parts = self.sim.shards.on_all(DOING, move |shard| shard.core().view_entities(&query, now))?;
        let matches: usize = parts.iter().map(|(matches, _)| matches).sum();
        let mut views: Vec<EntityView> = parts.into_iter().flat_map(|(_, views)| views).collect();
        sort::sort_by_key(&mut views, |view| view.id);
        views.truncate(most);
        Ok((matches, views))
    }

    fn take_step(&mut self) -> Result<Option<Step>> {
        let status = self.sim.advance(Time::ZERO)?;
        self.sim.step_before(self.limit, status).map(|(step, _)| step)
    }

    fn save(&mut self, path: &Path) -> Result<Result<()>> {
        if self.sim.checkpointing.is_closed {
            return Ok(Err(Error::input("the run has come to its end")));
        }
        self.sim.finish_instant(Time::ZERO, self.limit)?;
        Ok(self.sim.save(path, false))
    }

    fn revise(&mut self, revise: impl FnOnce(Time) -> Result<Schedule>) -> Result<Result<Time>> {
        let from: Time = self.sim.cut_after(self.sim.now)?;
        let schedule: Schedule = match revise(from) {
            Ok(schedule) => schedule,
            Err(refusal) => return Ok(Err(refusal)),
        };
        self.sim.config.experiment.live = schedule.clone();
        self.sim.shards.on_local(move |_| drop(schedule.install()))?;
        Ok(Ok(from))
    }

    fn end(&mut self) -> Result<Time> {
        let end: Time = self.sim.cut_after(self.sim.now)?.min(self.sim.until());
        self.sim.config.experiment.until = Some(end);
        Ok(end)
    }
}

impl RunControl for Visit<'_> {
    fn now(&self) -> Time {
        self.sim.now
    }

    fn until(&self) -> Option<Time> {
        self.sim.config.experiment.until
    }

    fn is_last(&self) -> bool {
        self.is_last
    }

    fn is_interrupted(&self) -> bool {
        self.sim.reporter.pause() == Pause::Quit
    }

    fn warnings(&self) -> Vec<String> {
        self.sim.reporter.warnings()
    }

    fn sample(&mut self) -> Result<RunSample> {
        self.announce(Order::Sample)?;
        self.gather_sample()
    }

    fn entities(&mut self, query: Query) -> Result<(usize, Vec<EntityView>)> {
        self.announce(Order::List(query.clone()))?;
        self.gather_entities(query)
    }

    fn entity_metrics(&mut self) -> Result<Result<EntityMetrics>> {
        self.announce(Order::EntityMetrics)?;
        self.sim.entity_metrics(DOING, self.sim.now)
    }

    fn step(&mut self) -> Result<Option<Step>> {
        self.announce(Order::Step)?;
        self.take_step()
    }

    fn migrate(&mut self, entity: EntityId, core: usize) -> Result<Result<()>> {
        let last: usize = self.sim.cores() - 1;
        if core > last {
            return Ok(Err(Error::input(format_args!("there is no core {core}: the last one is {last}"))));
        }
        if self.sim.config.placement == Placement::Static {
            let error = Error::input("no entity moves under static placement");
            return Ok(Err(error.with_remedy("run with `--placement manual`")));
        }
        self.announce(Order::Migrate(entity, core))?;
        Ok(match self.sim.move_entity(entity, core)? {
            None => Err(Error::input(format_args!("there is no entity {entity}"))),
            Some(there) if there == core => Ok(()),
            Some(_) => Err(Error::input(format_args!("{entity} has no journal now, and moves when it next has one"))),
        })
    }

    fn checkpoint(&mut self, path: &Path) -> Result<Result<()>> {
        self.announce(Order::Checkpoint(path.to_owned()))?;
        self.save(path)
    }

    fn change_boxed(&mut self, settings: &[String], revise: Revision<'_>) -> Result<Result<Time>> {
        self.announce(Order::Change(settings.to_owned()))?;
        self.revise(revise)
    }

    fn stop(&mut self) -> Result<Time> {
        self.announce(Order::Stop)?;
        self.end()
    }
}
