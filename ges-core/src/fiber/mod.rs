//! Reusable coroutines.
//!
//! Any annotated method may suspend, so each runs on a fiber. A fiber runs one job after another and is taken from
//! the pool only for as long as its job lives: a method that never suspends costs two stack switches and no more.
//! Fibers are not `Send`. A stack never leaves its thread.
//!
//! Like all stackful coroutines, fibers break unsafe code elsewhere which assumes that the calls on one thread end in
//! the reverse order of their start. So a method must not suspend inside a scoped thread-local. Nor must it suspend in
//! the initialiser of a `thread_local!`, which on its return drops a value that another method may have made and
//! borrowed meanwhile. This module can detect neither mistake. Under `sweep --lock-step`, the call of a kernel is such a
//! suspension too.

#![allow(unsafe_code)]

mod guard;
#[cfg(unix)]
mod overflow;
#[cfg(unix)]
mod stack;
#[cfg(not(unix))]
#[path = "stack_portable.rs"]
mod stack;
#[cfg(all(unix, test))]
mod stack_portable;

use std::any::Any;
use std::cell::Cell;
use std::mem::ManuallyDrop;
use std::panic::{self, AssertUnwindSafe};
use std::ptr::NonNull;

use corosensei::stack::Stack as _;
use corosensei::{Coroutine, Yielder};

use guard::GUARD;
use stack::Stack;
pub(crate) use stack::Stacks;

/// A closure on the stack of the caller, and the function that takes it from there and runs it.
struct Job {
    run: unsafe fn(NonNull<()>),
    closure: NonNull<()>,
}

/// Why a fiber gave control back.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stop {
    /// The job called [`suspend`].
    Suspended,
    /// The job returned.
    Finished,
    /// The job unwound. [`take_panic`] returns the payload.
    Panicked,
}

type Link = Yielder<Option<NonNull<Job>>, Stop>;

thread_local! {
    /// The yielder through which the running fiber suspends.
    static LINK: Cell<Option<NonNull<Link>>> = const { Cell::new(None) };
    /// The yielder of the fiber that carries the whole run, if the run has one and is running. See [`as_outer`].
    static OUTER: Cell<Option<NonNull<Link>>> = const { Cell::new(None) };
    static PANIC: Cell<Option<Box<dyn Any + Send>>> = const { Cell::new(None) };
}

#[repr(align(64))]
pub(crate) struct Fiber {
    coroutine: ManuallyDrop<Coroutine<Option<NonNull<Job>>, Stop, (), Stack>>,
    guard: usize,
    /// Whether a job is suspended on the fiber.
    occupied: bool,
}

impl Fiber {
    pub fn new(stack: Stack) -> Self {
        let guard = stack.limit().get();
        let coroutine = Coroutine::with_stack(stack, |link: &Link, mut job: Option<NonNull<Job>>| {
            loop {
                LINK.with(|cell| cell.set(Some(NonNull::from(link))));
                // SAFETY: an idle fiber is only entered by `start`, whose job and closure live until we first
                // switch back, and which never touches the closure again.
                let run = || unsafe {
                    let Job { run, closure } = job.expect("an idle fiber gets a job").read();
                    run(closure);
                };
                let stop = match panic::catch_unwind(AssertUnwindSafe(run)) {
                    Ok(()) => Stop::Finished,
                    Err(payload) => {
                        PANIC.set(Some(payload));
                        Stop::Panicked
                    }
                };
                job = link.suspend(stop);
            }
        });
        Self { coroutine: ManuallyDrop::new(coroutine), guard, occupied: false }
    }

    pub fn is_occupied(&self) -> bool {
        self.occupied
    }

    /// Runs `job` until it ends or suspends.
    #[inline(always)]
    pub fn start<F: FnOnce() + 'static>(&mut self, job: F) -> Stop {
        /// # Safety
        ///
        /// `closure` points to an `F` that the caller gives up.
        unsafe fn run<F: FnOnce()>(closure: NonNull<()>) {
            // SAFETY: `closure` points to an `F`, which the caller does not touch again.
            (unsafe { closure.cast::<F>().read() })();
        }
        assert!(!self.occupied);
        let closure = ManuallyDrop::new(job);
        let job = Job { run: run::<F>, closure: NonNull::from(&closure).cast() };
        self.switch(Some(NonNull::from(&job)))
    }

    /// Continues the suspended job until it ends or suspends again.
    #[inline(always)]
    pub fn resume(&mut self) -> Stop {
        assert!(self.occupied);
        self.switch(None)
    }

    #[inline(always)]
    fn switch(&mut self, job: Option<NonNull<Job>>) -> Stop {
        let outer_link: Option<NonNull<Link>> = LINK.get();
        let outer_guard: usize = GUARD.replace(self.guard);
        let stop = self.coroutine.resume(job).as_yield().expect("a fiber never returns");
        LINK.with(|cell| cell.set(outer_link));
        GUARD.with(|cell| cell.set(outer_guard));
        self.occupied = stop == Stop::Suspended;
        stop
    }
}

impl Drop for Fiber {
    fn drop(&mut self) {
        // Dropping a suspended coroutine would unwind it, which only the engine may do.
        if self.occupied {
            return;
        }
        // SAFETY: between jobs, and before the first, the stack holds nothing that needs a drop. This is the last
        // use of the coroutine.
        unsafe {
            self.coroutine.force_reset();
            ManuallyDrop::drop(&mut self.coroutine);
        }
    }
}

/// The size of the stack on which entities are serialised and dropped, which may be deep or large.
pub const ENGINE_STACK_SIZE: usize = 64 << 20;

/// A large stack on which to call a function. Nothing may suspend on it.
pub(crate) struct DeepStack {
    stack: Stack,
    _memory: Stacks,
}

impl DeepStack {
    pub fn new() -> crate::Result<Self> {
        let mut memory = Stacks::new(ENGINE_STACK_SIZE);
        // SAFETY: the stack is used only through `self`, which keeps the memory.
        Ok(Self { stack: unsafe { memory.allocate()? }, _memory: memory })
    }

    /// Runs `work`, which must not unwind.
    pub fn run<R>(&mut self, work: impl FnOnce() -> R) -> R {
        let outer = GUARD.replace(self.stack.limit().get());
        let result = corosensei::on_stack(&mut self.stack, work);
        GUARD.set(outer);
        result
    }
}

/// Whether this code runs on a fiber.
pub(crate) fn is_running() -> bool {
    LINK.get().is_some()
}

/// Gives control back to whoever started or resumed the running fiber.
#[inline(always)]
pub(crate) fn suspend() {
    let link = LINK.get().expect("only a fiber suspends");
    // SAFETY: the link is set only while its fiber runs, and lives at the base of that fiber's stack.
    unsafe { link.as_ref() }.suspend(Stop::Suspended);
    LINK.with(|cell| cell.set(Some(link)));
}

/// Runs `job` with the running fiber as the *outer* one. To the job, that is the stack of its thread: it starts fibers of its own,
/// and any code below it can [suspend them all at once](suspend_outer).
pub(crate) fn as_outer(job: impl FnOnce()) {
    struct Clear;
    impl Drop for Clear {
        fn drop(&mut self) {
            OUTER.set(None);
        }
    }
    assert!(is_running() && !has_outer(), "an outer fiber is the only one that is running");
    OUTER.set(LINK.take());
    let _clear = Clear;
    job();
}

/// Whether this code runs within [`as_outer`].
#[inline]
pub(crate) fn has_outer() -> bool {
    OUTER.get().is_some()
}

/// Gives control back to whoever started or resumed the outer fiber.
pub(crate) fn suspend_outer() {
    let outer: NonNull<Link> = OUTER.take().expect("only an outer fiber suspends in this way");
    let (inner, guard) = (LINK.get(), GUARD.get());
    // SAFETY: the link is set only while its fiber is running, or has started or resumed the one that is, and it lives at the base of
    // that fiber's stack. A yielder saves whichever stack pointer is current, so the outer fiber resumes right here. The
    // docs of `corosensei` do not promise that, so the unit test of nested fibers checks it. The inner fiber stays mutably borrowed by the frames of the outer one, so nothing else can resume or drop it meanwhile.
    unsafe { outer.as_ref() }.suspend(Stop::Suspended);
    OUTER.set(Some(outer));
    LINK.set(inner);
    GUARD.set(guard);
}

/// Estimates the lowest address of the running stack that a suspension would use. The result serves only for
/// prefetching.
#[inline(always)]
pub(crate) fn stack_end() -> *const u8 {
    #[cfg(target_arch = "x86_64")]
    {
        let top: *const u8;
        // SAFETY: this only reads a register.
        unsafe { std::arch::asm!("mov {}, rsp", out(reg) top, options(nomem, nostack, preserves_flags)) };
        top.wrapping_sub(96)
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::ptr::null()
}

/// The payload of the job that has just [panicked](Stop::Panicked).
pub(crate) fn take_panic() -> Box<dyn Any + Send> {
    PANIC.take().expect("a job has panicked")
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use super::*;

    #[test]
    fn a_fiber_suspends_resumes_and_outlives_a_panic() {
        let mut stacks = Stacks::new(256 << 10);
        // SAFETY: the fiber is dropped before `stacks`.
        let mut fiber = Fiber::new(unsafe { stacks.allocate() }.unwrap());
        let steps = Rc::new(Cell::new(0));
        let counted = Rc::clone(&steps);
        let job = move || {
            counted.set(1);
            suspend();
            assert!(is_running());
            counted.set(2);
        };
        assert!(fiber.start(job) == Stop::Suspended);
        assert_eq!((steps.get(), fiber.is_occupied(), is_running()), (1, true, false));
        assert!(fiber.resume() == Stop::Finished);
        assert_eq!((steps.get(), fiber.is_occupied(), Rc::strong_count(&steps)), (2, false, 1));

        assert!(fiber.start(|| panic::resume_unwind(Box::new(7_u8))) == Stop::Panicked);
        assert_eq!(take_panic().downcast_ref(), Some(&7_u8));
        assert!(fiber.start(|| ()) == Stop::Finished);
    }

    #[test]
    fn an_inner_fiber_suspends_the_outer_one_and_later_only_itself() {
        let mut stacks = Stacks::new(256 << 10);
        // SAFETY: both fibers end, and are dropped before `stacks`.
        let [mut outer, mut inner] = [(); 2].map(|()| Fiber::new(unsafe { stacks.allocate() }.unwrap()));
        let job = move || {
            assert!(!is_running());
            let nested = || {
                suspend_outer();
                suspend();
            };
            assert!(inner.start(nested) == Stop::Suspended && inner.resume() == Stop::Finished);
        };
        assert!(outer.start(|| as_outer(job)) == Stop::Suspended && !has_outer() && !is_running());
        assert!(outer.resume() == Stop::Finished && !has_outer());
    }
}
