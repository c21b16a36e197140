//! Threads that do independent tasks, each of which drives a simulation of its own.

use std::sync::mpsc::{self, Receiver};
use std::thread;

use crossbeam::channel::{self, Sender};
use ges_core::engine::ENGINE_STACK_SIZE;
use ges_core::{Error, Result};

/// The two ends of the threads' queue.
pub(crate) struct TaskThreads<T, R> {
    tasks: Sender<T>,
    waiting: channel::Receiver<T>,
    results: Receiver<R>,
}

impl<T, R> TaskThreads<T, R> {
    pub fn start(&self, task: T) {
        self.tasks.send(task).expect("this end of the queue can receive too");
    }

    /// Waits for a task to end. Returns `None` if the threads have panicked.
    pub fn finished(&self) -> Option<R> {
        self.results.recv().ok()
    }

    /// Drops the tasks that have not begun.
    pub fn cancel(&self) {
        self.waiting.try_iter().for_each(drop);
    }
}

/// Has so many threads do the `work` for each task that `drive` starts. Returns when the tasks that have begun are done.
pub(crate) fn with_task_threads<T: Send, R: Send, O>(
    count: usize,
    work: &(dyn Fn(T) -> R + Sync),
    drive: impl FnOnce(&mut TaskThreads<T, R>) -> Result<O>,
) -> Result<O> {
    thread::scope(|scope| {
        let (tasks, waiting) = channel::unbounded::<T>();
        let (done, results) = mpsc::channel::<R>();
        for _ in 0..count {
            let (waiting, done) = (waiting.clone(), done.clone());
            let serve = move || waiting.iter().try_for_each(|task| done.send(work(task))).is_ok();
            thread::Builder::new()
                .stack_size(ENGINE_STACK_SIZE)
                .spawn_scoped(scope, serve)
                .map_err(Error::no_thread)?;
        }
        drop(done);
        let mut threads = TaskThreads { tasks, waiting, results };
        let driven: Result<O> = drive(&mut threads);
        threads.cancel();
        driven
    })
}
