//! The thread-local state that decides whether model code has an effect.
//!
//! While a method or set-up runs, a thread-local points to the core. The pointer has no type here, since this module
//! lies below the engine. Only `engine::access` sets it and reads through it. [`Saved`] puts it aside while another run has the thread.
//!
//! Some model code runs when it must have no effect: the `Drop`s on a stack that is being discarded, or those of an
//! entity that has moved away. Such code is *muted*. It sees no core, its calls go nowhere, and its waits end at once.

use std::cell::Cell;
use std::panic;
use std::ptr::NonNull;

use crate::{fiber, hash};

/// The number of waits after which muted code is taken to be in an endless loop.
pub(crate) const MAX_MUTED_WAITS: u32 = 10_000;

/// Decides what happens when model code calls GES and finds no core.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// No simulation is running, so the call panics.
    Outside,
    /// The call returns, and has no effect.
    Muted,
    /// Calls have no effect, and a wait unwinds to the root of the fiber.
    EndingFiber,
    /// Calls have no effect, and a wait unwinds to the root of set-up.
    EndingSetup,
}

/// The panic payload with which a discarded stack is unwound.
pub(crate) struct Discarded;

// The hot paths write these through `with`: `LocalKey::set` is meant for lazy keys, and is not always inlined.
thread_local! {
    static CORE: Cell<Option<NonNull<()>>> = const { Cell::new(None) };
    static PHASE: Cell<Phase> = const { Cell::new(Phase::Outside) };
    static IS_RUN_ENDING: Cell<bool> = const { Cell::new(false) };
    static MUTED_WAITS: Cell<u32> = const { Cell::new(0) };
    static MUTED_DRAWS: Cell<u64> = const { Cell::new(0) };
}

/// Restores the previous core and phase when it is dropped, also during unwinding.
struct Scope {
    outer_core: Option<NonNull<()>>,
    outer_phase: Phase,
}

impl Scope {
    #[inline]
    fn new(core: Option<NonNull<()>>, phase: Phase) -> Self {
        let outer_core: Option<NonNull<()>> = CORE.replace(core);
        let outer_phase: Phase = PHASE.replace(phase);
        Self { outer_core, outer_phase }
    }
}

impl Drop for Scope {
    #[inline]
    fn drop(&mut self) {
        CORE.with(|core| core.set(self.outer_core));
        PHASE.with(|phase| phase.set(self.outer_phase));
    }
}

/// Makes `core` the core pointer of this thread while `model` runs.
#[inline(always)]
pub(crate) fn with_pointer<R>(core: NonNull<()>, model: impl FnOnce() -> R) -> R {
    let _scope = Scope::new(Some(core), Phase::Outside);
    model()
}

/// Runs `f` as code that is outside any simulation.
#[inline]
pub(crate) fn outside<R>(f: impl FnOnce() -> R) -> R {
    let _scope = Scope::new(None, Phase::Outside);
    f()
}

/// All of this module's state, for a run that shares its thread with others.
pub(crate) struct Saved {
    core: Option<NonNull<()>>,
    phase: Phase,
    is_run_ending: bool,
    muted_waits: u32,
    muted_draws: u64,
}

impl Saved {
    pub const OUTSIDE: Self =
        Self { core: None, phase: Phase::Outside, is_run_ending: false, muted_waits: 0, muted_draws: 0 };

    /// Exchanges this state with that of the thread. The caller swaps just before and just after a run's turn, so that only
    /// that run sees its core pointer.
    pub fn swap(&mut self) {
        self.core = CORE.replace(self.core);
        self.phase = PHASE.replace(self.phase);
        self.is_run_ending = IS_RUN_ENDING.replace(self.is_run_ending);
        self.muted_waits = MUTED_WAITS.replace(self.muted_waits);
        self.muted_draws = MUTED_DRAWS.replace(self.muted_draws);
    }
}

/// Holds the thread's core pointer while that is in use. Dropping the guard puts the pointer back.
pub(crate) struct TakenPointer(pub NonNull<()>);

impl Drop for TakenPointer {
    #[inline]
    fn drop(&mut self) {
        CORE.with(|core| core.set(Some(self.0)));
    }
}

/// Takes the core pointer out of the thread-local, so that no other code can get it meanwhile.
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

/// Whether stacks are being discarded because their run has ended.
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
    MUTED_WAITS.set(0);
    MUTED_DRAWS.set(0);
}

/// Unwinds to the root of the fiber or of set-up, without a panic message.
pub(crate) fn unwind() -> ! {
    panic::resume_unwind(Box::new(Discarded))
}

/// Handles a wait in muted code. It unwinds if the phase allows that, and returns inside a `Drop` that runs during
/// unwinding.
#[cold]
pub(crate) fn refuse_wait() {
    MUTED_WAITS.set(MUTED_WAITS.get() + 1);
    if MUTED_WAITS.get() > MAX_MUTED_WAITS {
        strand();
    }
    if PHASE.get() != Phase::Muted && !std::thread::panicking() {
        unwind();
    }
}

/// Abandons muted code that can neither return nor unwind. Its fiber is never resumed.
#[cold]
pub(crate) fn strand() -> ! {
    if PHASE.get() == Phase::EndingFiber {
        fiber::suspend();
    }
    panic!("a `Drop` waits for the simulation, which cannot answer a value that is being discarded");
}

/// Returns a random number for muted code. The numbers vary, so that rejection sampling terminates.
#[cold]
pub(crate) fn noise() -> u64 {
    MUTED_DRAWS.set(MUTED_DRAWS.get() + 1);
    hash::finish(MUTED_DRAWS.get())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pointer_has_one_user_at_a_time_and_none_in_muted_code() {
        with_pointer(NonNull::dangling(), || {
            let taken = take_pointer();
            assert!(taken.is_some() && take_pointer().is_none());
            drop(taken);
            muted(|| assert!(take_pointer().is_none()));
            assert!(take_pointer().is_some());
        });
        assert!(take_pointer().is_none());
    }

    #[test]
    fn a_wait_returns_in_muted_code_and_unwinds_a_discarded_stack() {
        muted(refuse_wait);
        let payload = panic::catch_unwind(|| discarding(refuse_wait)).unwrap_err();
        assert!(payload.is::<Discarded>());
        assert!(PHASE.get() == Phase::Outside);
    }

    #[test]
    #[should_panic(expected = "a `Drop` waits for the simulation")]
    fn muted_code_that_waits_for_ever_is_stopped() {
        muted(|| (0..=MAX_MUTED_WAITS).for_each(|_| refuse_wait()));
    }

    #[test]
    fn each_stretch_of_muted_code_draws_the_same_varying_numbers() {
        let draw = || muted(|| [noise(), noise()]);
        let first = draw();
        assert_ne!(first[0], first[1]);
        assert_eq!(draw(), first);
    }
}
