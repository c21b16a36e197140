//! What the driver needs from any executor.

use std::any::Any;
use std::fmt::Debug;
use std::marker::PhantomData;
use std::sync::mpsc::{self, Receiver};

use ges_core::Result;

use crate::shard::{Halt, RunLimits, Shard};
use crate::status::crashed;

/// Makes a shard. A shard cannot change threads, so the executor calls this on the thread that is to run it.
pub(crate) type ShardFactory = Box<dyn FnOnce() -> Shard + Send>;

/// Work that the driver has a shard do between two runs. It never waits for another shard.
pub(crate) type Command = Box<dyn FnOnce(&mut Shard) + Send>;

/// Runs the shards of one rank, which it numbers from 0.
///
/// Dropping an executor shuts it down. That returns once every shard has been [dismantled](Shard::dismantle).
pub(crate) trait Executor: Debug + Send + Sync {
    /// The number of shards.
    fn shards(&self) -> usize;

    /// The number of shards that may have entities just now. They are the first ones.
    fn active_shards(&self) -> usize {
        self.shards()
    }

    /// Whether the shards are a pool that can gather.
    fn regroups(&self) -> bool {
        false
    }

    /// Ends the gathered state of a pool, so that all its workers may get entities.
    fn spread(&self) -> Result<()> {
        Ok(())
    }

    /// Runs all shards until they halt. An error means that a shard has crashed, or that the shards have lost touch.
    fn run(&self, limits: RunLimits) -> Result<Halt>;

    /// Has one shard run a command, after those that it was given before. This need not wait for the command.
    ///
    /// If the shard has crashed, the command is dropped without running.
    fn submit(&self, shard: usize, command: Command);
}

/// An answer of any type. With one type of channel for all commands, the channel's code is compiled only once.
type AnyAnswer = Box<dyn Any + Send>;

/// The answer of a command that has been submitted.
pub(super) struct PendingAnswer<R>(Receiver<AnyAnswer>, PhantomData<R>);

impl<R: 'static> PendingAnswer<R> {
    pub fn wait(self) -> Result<R> {
        // A command for a shard that has crashed is dropped, and with it the sender of its answer.
        let answer: AnyAnswer = self.0.recv().map_err(|_| crashed())?;
        Ok(*answer.downcast().expect("the command returns this type"))
    }
}

/// Has one shard run a command that has an answer. This need not wait for the command.
pub(super) fn ask<R: Send + 'static>(
    executor: &dyn Executor,
    shard: usize,
    command: impl FnOnce(&mut Shard) -> R + Send + 'static,
) -> PendingAnswer<R> {
    PendingAnswer(ask_erased(executor, shard, Box::new(move |shard| Box::new(command(shard)))), PhantomData)
}

fn ask_erased(
    executor: &dyn Executor,
    shard: usize,
    command: Box<dyn FnOnce(&mut Shard) -> AnyAnswer + Send>,
) -> Receiver<AnyAnswer> {
    let (answer, receiver) = mpsc::sync_channel(1);
    executor.submit(shard, Box::new(move |shard| drop(answer.send(command(shard)))));
    receiver
}
