//! The thread-local state that decides whether model code has an effect.
//!
//! While a method or set-up runs, a thread-local points to the core. The pointer has no type here, since this module
//! lies below the engine. Only `engine::access` sets it and reads through it.
//!
//! Some model code runs when it must have no effect: the `Drop`s on a stack that is being discarded, or those of an
//! entity that has moved away. Such code is *muted*. It sees no core, its calls go nowhere, and its waits end at once.

use std::cell::Cell;
use std::panic;
use std::ptr::NonNull;

use crate::{fiber, hash};

/// How many waits muted code may try before we take it for a loop that will never end.
pub(crate) const PATIENCE: u32 = 10_000;

/// What model code is to do when it finds no core.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Panic: it has no business calling.
    Outside,
    /// Go on, with no effect.
    Muted,
    /// As `Muted`, but unwind at each wait, to the root of the fiber.
    EndingFiber,
    /// Likewise, to the root of set-up.
    EndingSetup,
}

/// The payload that unwinds a discarded stack.
pub(crate) struct Discarded;

// The hot paths write these through `with`: `LocalKey::set` is meant for lazy keys, and is not always inlined.
thread_local! {
    static CORE: Cell<Option<NonNull<()>>> = const { Cell::new(None) };
    static PHASE: Cell<Phase> = const { Cell::new(Phase::Outside) };
    static IS_RUN_ENDING: Cell<bool> = const { Cell::new(false) };
    static WAITS: Cell<u32> = const { Cell::new(0) };
    static NOISE: Cell<u64> = const { Cell::new(0) };
}

/// Puts the previous core and phase back, also when unwinding.
struct Scope(Option<NonNull<()>>, Phase);

impl Scope {
    #[inline]
    fn new(core: Option<NonNull<()>>, phase: Phase) -> Self {
        Self(CORE.replace(core), PHASE.replace(phase))
    }
}

impl Drop for Scope {
    #[inline]
    fn drop(&mut self) {
        CORE.with(|core| core.set(self.0));
        PHASE.with(|phase| phase.set(self.1));
    }
}

/// Makes `core` the pointer of this thread while `model` runs.
#[inline(always)]
pub(crate) fn with_pointer<R>(core: NonNull<()>, model: impl FnOnce() -> R) -> R {
    let _scope = Scope::new(Some(core), Phase::Outside);
    model()
}

/// The pointer of this thread, while it is taken out. Dropping this puts it back.
pub(crate) struct TakenPointer(pub NonNull<()>);

impl Drop for TakenPointer {
    #[inline]
    fn drop(&mut self) {
        CORE.with(|core| core.set(Some(self.0)));
    }
}

/// Takes the pointer out, so that no other code can get it meanwhile.
#[inline(always)]
pub(crate) fn take_pointer() -> Option<TakenPointer> {
    CORE.take().map(TakenPointer)
}

/// Panics unless the code that has found no core is muted.
#[cold]
#[track_caller]
pub(crate) fn assert_muted() {
    assert!(
        PHASE.get() != Phase::Outside,
        "no simulation is running on this thread: proxies, `spawn`, `now`, `rng` and the like work only \
         inside an annotated method or inside `Simulation::setup`, and not in a `Serialize` or a `Network`"
    );
}

/// Runs `f` with no effect on any simulation.
pub(crate) fn muted<R>(f: impl FnOnce() -> R) -> R {
    if PHASE.get() == Phase::Outside {
        restart_muting();
    }
    let _scope = Scope::new(None, Phase::Muted);
    f()
}

/// Runs `resume`, which continues a suspended fiber, so that the fiber unwinds.
pub(crate) fn discarding<R>(resume: impl FnOnce() -> R) -> R {
    restart_muting();
    let _scope = Scope::new(None, Phase::EndingFiber);
    resume()
}

/// Runs `unwind`, which discards the stacks that are left at the end of a run.
pub(crate) fn ending_run<R>(unwind: impl FnOnce() -> R) -> R {
    IS_RUN_ENDING.set(true);
    let result = unwind();
    IS_RUN_ENDING.set(false);
    result
}

/// Whether the stack that is being discarded has outlasted its run.
#[inline]
pub(crate) fn is_run_ending() -> bool {
    IS_RUN_ENDING.get()
}

/// Mutes the rest of the running method or set-up, which has failed.
pub(crate) fn give_up(on_fiber: bool) {
    restart_muting();
    CORE.set(None);
    PHASE.set(if on_fiber { Phase::EndingFiber } else { Phase::EndingSetup });
}

fn restart_muting() {
    WAITS.set(0);
    NOISE.set(0);
}

/// Unwinds to the root of the fiber or of set-up, without a panic message.
pub(crate) fn unwind() -> ! {
    panic::resume_unwind(Box::new(Discarded))
}

/// A wait in muted code. It unwinds where that is allowed, and returns inside a `Drop` that runs during unwinding.
#[cold]
pub(crate) fn refuse_wait() {
    WAITS.set(WAITS.get() + 1);
    if WAITS.get() > PATIENCE {
        strand();
    }
    if PHASE.get() != Phase::Muted && !std::thread::panicking() {
        unwind();
    }
}

/// Leaves muted code that can neither return nor unwind. Its fiber is never resumed.
#[cold]
pub(crate) fn strand() -> ! {
    if PHASE.get() == Phase::EndingFiber {
        fiber::suspend();
    }
    panic!("a `Drop` waits for the simulation, which cannot answer a value that is being discarded");
}

/// Random numbers for muted code. They vary, so that rejection sampling ends.
#[cold]
pub(crate) fn noise() -> u64 {
    NOISE.set(NOISE.get() + 1);
    hash::finish(NOISE.get())
}
