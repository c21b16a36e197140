//! The driver's view of the shards of all ranks.

use std::ops::Range;

use ges_core::engine::{Core, RankMap};
use ges_core::{Host, Result, wire};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::interface::{Executor, PendingAnswer, ask};
use crate::cluster::Communicator;
use crate::shard::{Halt, RunLimits, Shard};

/// The result of a command, in a form that can go to other ranks.
pub(crate) trait Answer: Serialize + DeserializeOwned + Send + 'static {}

impl<T: Serialize + DeserializeOwned + Send + 'static> Answer for T {}

/// Runs commands on shards, through this rank's executor, and shares their answers with the other ranks.
///
/// A method that takes `doing` is collective: all ranks must call it, with the same text. The text names the operation
/// in the error if they do not.
#[derive(Debug)]
pub(crate) struct ShardSet {
    /// This field is dropped first, so the other ranks hear that this one has left only once its shards are gone.
    executor: Box<dyn Executor>,
    /// `None` unless other ranks share the simulation.
    pub communicator: Option<Communicator>,
    /// The number of ranks that were started. A model that is held to one core runs whole on each of them.
    pub ranks: usize,
    /// The number of cores that all those ranks have asked for.
    pub cores_asked_for: usize,
    /// The shards of the ranks that share the simulation.
    pub rank_map: RankMap,
}

impl ShardSet {
    /// `asked_for` has the cores of all ranks that were started.
    pub fn new(
        executor: Box<dyn Executor>,
        communicator: Option<Communicator>,
        rank_map: RankMap,
        asked_for: &RankMap,
    ) -> Self {
        Self { executor, communicator, ranks: asked_for.ranks(), cores_asked_for: asked_for.cores(), rank_map }
    }

    /// The numbers of this rank's shards.
    pub fn local(&self) -> Range<usize> {
        self.rank_map.own_cores()
    }

    /// The number of shards on all ranks.
    pub fn len(&self) -> usize {
        self.rank_map.cores()
    }

    /// The numbers of this rank's shards that may have entities just now.
    pub fn active(&self) -> Range<usize> {
        self.local().start..self.local().start + self.executor.active_shards()
    }

    /// Whether the shards are a pool that can gather.
    pub fn regroups(&self) -> bool {
        self.executor.regroups()
    }

    /// The shard that now takes the entities of a home. It is the one that a core would choose.
    pub fn core_for(&self, home: u16) -> u16 {
        if self.regroups() { home % self.executor.active_shards() as u16 } else { home }
    }

    /// Ends the gathered state, if the shards are a pool.
    pub fn spread(&self) -> Result<()> {
        self.executor.spread()
    }

    /// Runs this rank's shards, together with those of the other ranks, until they halt.
    pub fn run(&self, limits: RunLimits) -> Result<Halt> {
        self.executor.run(limits)
    }

    /// The value of each rank, in order.
    pub fn gather<T: Answer>(&self, doing: &str, own: T) -> Result<Vec<T>> {
        match &self.communicator {
            Some(communicator) => communicator.gather(doing, own),
            None => Ok(vec![own]),
        }
    }

    /// Runs a command on the shards of all ranks, and returns their answers in order.
    pub fn on_all<R: Answer>(
        &self,
        doing: &str,
        command: impl FnOnce(&mut Shard) -> R + Clone + Send + 'static,
    ) -> Result<Vec<R>> {
        let own: Vec<R> = self.on_local(command)?;
        Ok(self.gather(doing, own)?.into_iter().flatten().collect())
    }

    /// Runs a command on one shard, of any rank.
    pub fn on_one<R: Answer>(
        &self,
        doing: &str,
        shard: usize,
        command: impl FnOnce(&mut Shard) -> R + Send + 'static,
    ) -> Result<R> {
        let local: Range<usize> = self.local();
        let mut own: Option<R> = None;
        if local.contains(&shard) {
            own = Some(ask(&*self.executor, shard - local.start, command).wait()?);
        }
        self.gather(doing, own)?.into_iter().flatten().next().ok_or_else(wire::malformed)
    }

    /// Runs a command on this rank's shards, and returns their answers in order.
    pub fn on_local<R: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Shard) -> R + Clone + Send + 'static,
    ) -> Result<Vec<R>> {
        self.on_each_local(std::iter::repeat_n(command, self.executor.shards()))
    }

    /// Runs a command on this rank's [active](Self::active) shards, and returns their answers in order.
    pub fn on_active<R: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Shard) -> R + Clone + Send + 'static,
    ) -> Result<Vec<R>> {
        self.on_each_local(std::iter::repeat_n(command, self.executor.active_shards()))
    }

    /// Runs a command on this rank's first shard.
    pub fn on_first_local<R: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Shard) -> R + Send + 'static,
    ) -> Result<R> {
        ask(&*self.executor, 0, command).wait()
    }

    /// Gives each of this rank's shards, in order, one of the `commands`. They may run at the same time.
    pub fn on_each_local<R: Send + 'static>(
        &self,
        commands: impl IntoIterator<Item = impl FnOnce(&mut Shard) -> R + Send + 'static>,
    ) -> Result<Vec<R>> {
        let answers: Vec<PendingAnswer<R>> =
            commands.into_iter().enumerate().map(|(shard, command)| ask(&*self.executor, shard, command)).collect();
        answers.into_iter().map(PendingAnswer::wait).collect()
    }

    /// The home and the present core of each of these hosts, or `None` unless hosts decide where entities go.
    pub fn cores_of_hosts(&self, hosts: Vec<Host>) -> Result<Option<(Vec<u16>, Vec<u16>)>> {
        if hosts.is_empty() {
            return Ok(None);
        }
        self.on_first_local(|shard| {
            let core: &Core = shard.core();
            hosts
                .into_iter()
                .map(|host| Some((core.home_of_host(host)? as u16, core.core_of_host(host)? as u16)))
                .collect()
        })
    }
}
