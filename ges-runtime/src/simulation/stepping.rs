//! Single steps, for which the driver finds the next event of all cores.

use ges_core::engine::{SOLVER_CORE, Step};
use ges_core::{Result, Time};

use super::driver::Simulation;
use super::failures;
use crate::checkpoint::Call;
use crate::status::Status;

const STEP: &str = "a step";

impl Simulation {
    /// Runs the next event, and no other, and says which it was. Returns `None` if the run is over.
    ///
    /// The order of the steps is the same on any number of cores.
    ///
    /// # Errors
    ///
    /// If the model fails.
    pub fn step(&mut self) -> Result<Option<Step>> {
        self.timed(STEP, |sim| {
            if let Some((step, now)) = sim.recorded_answer(Call::Step)? {
                sim.now = now;
                return Ok(step);
            }
            let step = sim.take_step()?;
            sim.journal().note(Call::Step, sim.now, &step);
            Ok(step)
        })
    }

    fn take_step(&mut self) -> Result<Option<Step>> {
        self.now = self.now.max(self.restored.past.now);
        self.visit_watcher(Time::ZERO, false)?;
        let status = self.advance_or_pause(Time::ZERO, true)?;
        self.handle_pause(status.pause)?;
        let (step, status) = self.step_before(Time::MAX, status)?;
        if step.is_none() && status.next < status.model_stop() {
            self.save_at_end();
        }
        Ok(step)
    }

    /// Runs the next event, if that is before `limit`. Takes the merged status of the cores, and returns the new one.
    pub(super) fn step_before(&mut self, limit: Time, mut status: Status) -> Result<(Option<Step>, Status)> {
        loop {
            let keys = self.shards.on_all(STEP, |shard| shard.core().next_key())?;
            let next = keys.into_iter().enumerate().filter_map(|(core, key)| Some((key?, core))).min();
            let limit = limit.min(status.model_stop()).min(self.until());
            let solver_due = self.shards.on_one(STEP, SOLVER_CORE, |shard| shard.core().solver_due())?;
            let host_change: Time = status.host_change();
            if host_change < limit && host_change <= solver_due && next.is_none_or(|(key, _)| host_change <= key.time())
            {
                self.shards.on_active(move |shard| shard.core().change_hosts(host_change))?;
                self.now = self.now.max(host_change);
                status = self.advance(Time::ZERO)?;
                continue;
            }
            if solver_due < limit && next.is_none_or(|(key, _)| solver_due <= key.time()) {
                self.shards.on_one(STEP, SOLVER_CORE, |shard| shard.core().run_solver())?;
                self.now = self.now.max(solver_due);
                status = self.advance(Time::ZERO)?;
                continue;
            }
            let Some((key, core)) = next.filter(|(key, _)| key.time() < limit) else {
                return Ok((None, status));
            };
            let is_check_due: bool = self.shards.on_local(move |shard| shard.pass_deadlock_check(key.time()))?[0];
            if is_check_due && status.waiters {
                failures::check_for_deadlock(&self.shards)?;
            }
            let step = self.shards.on_one(STEP, core, |shard| shard.core().step())?;
            self.now = key.time();
            status = self.advance(Time::ZERO)?;
            if step.is_some() {
                return Ok((step, status));
            }
        }
    }
}
