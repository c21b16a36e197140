//! The calls that the runs of this thread wait for, by kernel and by group of runs.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem;
use std::panic::{self, AssertUnwindSafe};

use super::definition::{Completion, Kernel};
use crate::hook;

thread_local! {
    static KERNELS: RefCell<Vec<Box<dyn AnyCalls>>> = const { RefCell::new(Vec::new()) };
    /// The group of runs, 0 or 1, whose calls are being collected.
    static GROUP: Cell<usize> = const { Cell::new(0) };
}

/// The calls of one group of runs to one kernel, in the three stages through which they pass.
struct Stages<I, O> {
    collected: Vec<I>,
    begun: Vec<I>,
    /// The result of beginning the batch, which is `None` after a panic.
    completion: Option<Option<Completion<O>>>,
    outputs: Vec<O>,
    /// The inputs of the last finished batch, if that has panicked.
    refused: Vec<I>,
}

struct Calls<I: 'static, O: 'static> {
    kernel: &'static Kernel<I, O>,
    groups: [Stages<I, O>; 2],
}

trait AnyCalls: Any {
    fn begin(&mut self, group: usize);
    fn finish(&mut self, group: usize);
    fn is_offloaded(&self) -> bool;
}

/// Where the output of a call will be.
pub(super) struct Ticket<I, O> {
    kernel: usize,
    group: usize,
    position: usize,
    types: PhantomData<(I, O)>,
}

/// Runs a model's code, and returns `None` if that panics.
fn contained<R>(work: impl FnOnce() -> R) -> Option<R> {
    // Dropping the payload could panic again.
    hook::quietly(|| panic::catch_unwind(AssertUnwindSafe(work)).map_err(mem::forget).ok())
}

impl<I: Clone, O: Default> AnyCalls for Calls<I, O> {
    fn begin(&mut self, group: usize) {
        let stages: &mut Stages<I, O> = &mut self.groups[group];
        if !stages.collected.is_empty() {
            mem::swap(&mut stages.collected, &mut stages.begun);
            stages.completion = contained(|| self.kernel.begin(&mut stages.begun));
        }
    }

    fn finish(&mut self, group: usize) {
        let Stages { begun, completion, outputs, refused, .. } = &mut self.groups[group];
        if begun.is_empty() {
            return;
        }
        refused.clear();
        let finished =
            completion.take().and_then(|completion| contained(|| self.kernel.finish(begun, completion, outputs)));
        if finished.is_none() {
            mem::swap(begun, refused);
        }
        begun.clear();
    }

    fn is_offloaded(&self) -> bool {
        self.kernel.is_offloaded()
    }
}

impl<I, O> Stages<I, O> {
    fn new() -> Self {
        Self { collected: Vec::new(), begun: Vec::new(), completion: None, outputs: Vec::new(), refused: Vec::new() }
    }
}

fn typed<I, O>(calls: &mut Box<dyn AnyCalls>) -> Option<&mut Calls<I, O>> {
    (&mut **calls as &mut dyn Any).downcast_mut()
}

/// Adds a call to the next batch of the running group.
pub(super) fn join<I: Clone, O: Default>(kernel: &'static Kernel<I, O>, input: I) -> Ticket<I, O> {
    KERNELS.with_borrow_mut(|all| {
        let is_this =
            |calls: &mut Box<dyn AnyCalls>| typed(calls).is_some_and(|calls| std::ptr::eq(calls.kernel, kernel));
        let at: usize = all.iter_mut().position(is_this).unwrap_or(all.len());
        if at == all.len() {
            all.push(Box::new(Calls { kernel, groups: [Stages::new(), Stages::new()] }));
        }
        let group: usize = GROUP.get();
        let collected: &mut Vec<I> = &mut typed::<I, O>(&mut all[at]).expect("just found").groups[group].collected;
        collected.push(input);
        Ticket { kernel: at, group, position: collected.len() - 1, types: PhantomData }
    })
}

/// The output of a call whose batch has finished, or its input if the batch has panicked.
pub(super) fn output<I: Clone + 'static, O: Default + 'static>(ticket: Ticket<I, O>) -> Result<O, I> {
    KERNELS.with_borrow_mut(|all| {
        let calls: &mut Calls<I, O> = typed(&mut all[ticket.kernel]).expect("a ticket has the types of its kernel");
        let stages: &mut Stages<I, O> = &mut calls.groups[ticket.group];
        match stages.refused.get(ticket.position) {
            Some(input) => Err(input.clone()),
            None => Ok(mem::take(&mut stages.outputs[ticket.position])),
        }
    })
}

/// Finishes the batches of a group, and collects its calls from now on. The outputs stay until the group's next batches finish.
pub(super) fn finish(group: usize) {
    KERNELS.with_borrow_mut(|all| all.iter_mut().for_each(|calls| calls.finish(group)));
    GROUP.set(group);
}

/// Begins the batches of the calls that a group has made.
pub(super) fn begin(group: usize) {
    KERNELS.with_borrow_mut(|all| all.iter_mut().for_each(|calls| calls.begin(group)));
}

/// Whether any kernel that was called on this thread is offloaded.
pub(super) fn any_offloaded() -> bool {
    KERNELS.with_borrow(|all| all.iter().any(|calls| calls.is_offloaded()))
}
