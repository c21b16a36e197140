//! The settings that are not part of the public API.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use ges_core::engine::{Schedule, TraceFilter};
use ges_core::faults::FaultSchedule;
use ges_core::{Error, Hosts, LogLine, Network, Result, Time};

use super::Config;
use crate::choices::{ExecutorKind, Placement, Protocol};
use crate::cluster::{MOST_CORES, Wire};
use crate::executor::lock_step::LockStep;
#[cfg(feature = "pool")]
use crate::leases::Leasing;
use crate::watch::Watch;

const STACK_SIZES: std::ops::RangeInclusive<usize> = 16 << 10..=1 << 30;

/// Settings for the command line and the tests. `ges` does not export this trait, so a model cannot come to depend on
/// it.
pub trait ConfigInternals {
    /// The seed, which a result records.
    fn own_seed(&self) -> u64;

    /// The live parameters, to be changed in place.
    fn schedule(&mut self) -> &mut Schedule;

    /// Gives the selected trace records to `sink`, in event order.
    fn trace(self, filter: TraceFilter, sink: impl FnMut(&LogLine) + Send + 'static) -> Self;

    /// Sets the watcher. A watcher that steers may move entities, so it makes static placement manual.
    fn watch(self, watch: Watch) -> Self;

    /// Refuses ranks that do not all give this value for this name.
    fn agree_on(self, name: impl Into<String>, value: impl Into<String>) -> Self;

    /// Joins the ranks through this wire. Tests use it to make ranks without MPI.
    fn wire(self, wire: Arc<dyn Wire>) -> Self;

    /// Has a pool of machines run the events, in so many `units`. This comes after all other settings, and makes the
    /// placement static. The leases are optimistic if the settings ask for speculation.
    #[cfg(feature = "pool")]
    fn lease(self, leasing: Leasing, units: usize) -> Self;

    /// Chooses which threads run the cores. [`ExecutorKind::Single`] needs `window` or `btb`, and a single rank or one core on each.
    fn executor(self, executor: ExecutorKind) -> Self;

    /// Has a simulation with one core take turns with others on this thread.
    fn lock_step(self, thread: &LockStep) -> Self;

    /// Has journals take snapshots as often as they can, so that a small model tests what only a long run would.
    fn eager_snapshots(self, is_eager: bool) -> Self;

    /// Has a pool use all its cores, lend all that it can and regroup at random, for the same reason.
    fn eager_pool(self, is_eager: bool) -> Self;

    /// Lets a pool spread, and stay spread, although the CPUs are busy, as they are while other tests run.
    fn ignore_busy_cpus(self) -> Self;

    /// The number of cores on each rank.
    fn own_cores(&self) -> usize;

    /// Whether a simulation made now would only record, for a later one under [`Protocol::Ideal`].
    fn needs_recording(&self) -> bool;

    /// Moves the end of the run to `time` if it is earlier, so that a checkpoint from beyond a model's own end can be
    /// restored.
    fn end_no_sooner_than(self, time: Time) -> Self;

    /// Whether a checkpoint file is set. Only then is it worth listening for signals.
    fn has_checkpoint(&self) -> bool;

    /// Keeps the text that `notes` returns in each checkpoint. Its argument says whether the checkpoint is the one at
    /// the end of the run.
    fn notes(self, notes: impl Fn(bool) -> String + Send + Sync + 'static) -> Self;

    /// The network, under which a platform can be put.
    fn own_network(&self) -> Option<Arc<dyn Network>>;

    /// Refuses what a simulation would refuse to start with.
    fn validate(&self) -> Result<()>;
}

impl ConfigInternals for Config {
    fn own_seed(&self) -> u64 {
        self.experiment.seed
    }

    fn schedule(&mut self) -> &mut Schedule {
        &mut self.experiment.live
    }

    fn trace(mut self, filter: TraceFilter, sink: impl FnMut(&LogLine) + Send + 'static) -> Self {
        self.output.trace = Some((Arc::new(filter), Arc::new(Mutex::new(sink))));
        self
    }

    fn watch(mut self, watch: Watch) -> Self {
        if watch.steers && self.placement == Placement::Static {
            self.placement = Placement::Manual;
        }
        self.output.watch = Some(watch);
        self
    }

    fn agree_on(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.cluster.facts.push((name.into(), value.into()));
        self
    }

    fn wire(mut self, wire: Arc<dyn Wire>) -> Self {
        self.cluster.wire = Some(wire);
        self
    }

    #[cfg(feature = "pool")]
    fn lease(mut self, leasing: Leasing, units: usize) -> Self {
        // The driver's own cores share one thread, and so need a protocol under which none waits for another.
        let protocol: Protocol = if self.may_speculate() { Protocol::Btb } else { Protocol::Window };
        self.cluster.leasing = Some(leasing);
        let config: Self = self.protocol(protocol).speculate(false).placement(Placement::Static);
        config.cores(units).executor(ExecutorKind::Single).journals(true).standalone(true)
    }

    fn lock_step(mut self, thread: &LockStep) -> Self {
        self.lock_step = Some(thread.clone());
        self
    }

    fn executor(mut self, executor: ExecutorKind) -> Self {
        self.executor = executor;
        self
    }

    fn eager_snapshots(mut self, is_eager: bool) -> Self {
        self.limits.eager_snapshots = is_eager;
        self
    }

    fn eager_pool(mut self, is_eager: bool) -> Self {
        self.limits.eager_pool = is_eager;
        self
    }

    fn ignore_busy_cpus(mut self) -> Self {
        self.limits.ignores_busy_cpus = true;
        self
    }

    fn own_cores(&self) -> usize {
        self.cores
    }

    fn needs_recording(&self) -> bool {
        self.protocol == Protocol::Ideal && !self.is_irregular() && self.recordings.is_empty()
    }

    fn end_no_sooner_than(mut self, time: Time) -> Self {
        self.experiment.until = self.experiment.until.map(|until| until.max(time));
        self
    }

    fn has_checkpoint(&self) -> bool {
        self.checkpoints.path.is_some()
    }

    fn notes(mut self, notes: impl Fn(bool) -> String + Send + Sync + 'static) -> Self {
        self.checkpoints.notes = Some(Arc::new(notes));
        self
    }

    fn own_network(&self) -> Option<Arc<dyn Network>> {
        self.experiment.network.clone()
    }

    fn validate(&self) -> Result<()> {
        if !(1..=MOST_CORES).contains(&self.cores) {
            return Err(Error::input(format_args!("cores must be from 1 to {MOST_CORES}, not {}", self.cores)));
        }
        if self.executor == ExecutorKind::Single && self.cores > 1 && self.protocol.waits_within_epochs() {
            let cause = format_args!("under `{}` the cores wait for each other, so each needs a thread", self.protocol);
            return Err(Error::input(cause).with_remedy("choose `window` or `btb`, or the executor `threads`"));
        }
        if !STACK_SIZES.contains(&self.limits.stack_size) {
            let size = self.limits.stack_size;
            return Err(Error::input(format_args!("the stack size must be from 16 KiB to 1 GiB, not {size} bytes")));
        }
        if self.experiment.network.as_ref().and_then(|network| network.hosts()).is_some_and(Hosts::is_empty) {
            return Err(Error::input("the network has a list of hosts, but no host is in it"));
        }
        if self.null_timeout > Duration::from_secs(1) {
            return Err(Error::input(format_args!("the null timeout can be at most 1s, not {:?}", self.null_timeout)));
        }
        if !(0.0..=1.0).contains(&self.risk_rule.threshold) {
            let risk: f64 = self.risk_rule.threshold;
            return Err(Error::input(format_args!("the risk is a probability, from 0 to 1, not {risk}")));
        }
        if !(0.0..=1.0).contains(&self.experiment.loss) {
            return Err(Error::input(format_args!(
                "the loss is a probability, from 0 to 1, not {}",
                self.experiment.loss
            )));
        }
        if let Some(until) = self
            .experiment
            .until
            .filter(|&until| self.experiment.warm_up > Time::ZERO && self.experiment.warm_up >= until)
        {
            return Err(Error::input(format_args!(
                "the warm-up lasts until {}, but the run ends at {until}",
                self.experiment.warm_up
            )));
        }
        FaultSchedule::check(&self.experiment.faults)?;
        if !ges_core::engine::can_unwind() {
            return Err(Error::input("GES ends a suspended call by unwinding its stack, which this build cannot do")
                .with_remedy("remove `panic = \"abort\"` from the Cargo profile, or `-C panic=abort` from the flags"));
        }
        Ok(())
    }
}
