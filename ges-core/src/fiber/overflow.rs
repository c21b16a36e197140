//! Reports a stack overflow in a method.
//!
//! The fault can happen anywhere, even inside the allocator, so nothing can be unwound or resumed. The handler names
//! the entity and the method, and ends the process. Any other fault goes to the handler that was installed before.

use std::cell::RefCell;
use std::io::Write;
use std::mem;
use std::ptr;
use std::rc::{Rc, Weak};
use std::sync::OnceLock;

use libc::{c_int, c_void, siginfo_t};

use super::guard::GUARD;
use crate::running::{self, Running};

const SIGNALS: [c_int; 2] = [libc::SIGSEGV, libc::SIGBUS];
const SIGNAL_STACK_SIZE: usize = 128 << 10;

struct Installed {
    page: usize,
    previous: [libc::sigaction; 2],
}

static INSTALLED: OnceLock<Installed> = OnceLock::new();

/// The stack on which the handler runs for one thread, since the fiber's own stack is full.
pub(super) struct SignalStack {
    memory: Vec<u8>,
    previous: libc::stack_t,
}

/// Has the handler watch this thread for as long as the result lives. All users on one thread share a signal stack, so they may end in
/// any order.
pub(super) fn watch(page: usize) -> Rc<SignalStack> {
    thread_local! {
        static SHARED: RefCell<Weak<SignalStack>> = const { RefCell::new(Weak::new()) };
    }
    // The thread-local is gone while its thread ends.
    let existing: Option<Rc<SignalStack>> = SHARED.try_with(|shared| shared.borrow().upgrade()).ok().flatten();
    let stack: Rc<SignalStack> = existing.unwrap_or_else(|| Rc::new(install(page)));
    let _ = SHARED.try_with(|shared| shared.replace(Rc::downgrade(&stack)));
    stack
}

/// Installs the handler, once per process, and gives this thread a signal stack.
fn install(page: usize) -> SignalStack {
    INSTALLED.get_or_init(|| {
        // SAFETY: all zeroes is a valid `sigaction`, and `handle` has the signature that `SA_SIGINFO` asks for.
        let previous = SIGNALS.map(|signal| unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            let mut previous: libc::sigaction = mem::zeroed();
            action.sa_sigaction = handle as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            libc::sigaction(signal, &action, &mut previous);
            previous
        });
        Installed { page, previous }
    });
    let mut memory = Vec::<u8>::with_capacity(SIGNAL_STACK_SIZE);
    let stack = libc::stack_t { ss_sp: memory.as_mut_ptr().cast(), ss_flags: 0, ss_size: SIGNAL_STACK_SIZE };
    let mut previous = libc::stack_t { ss_sp: ptr::null_mut(), ss_flags: libc::SS_DISABLE, ss_size: 0 };
    // SAFETY: `SignalStack` is not `Send`, and frees the memory only once this thread has stopped using it.
    unsafe { libc::sigaltstack(&stack, &mut previous) };
    SignalStack { memory, previous }
}

impl Drop for SignalStack {
    fn drop(&mut self) {
        let mut current = self.previous;
        // SAFETY: the first call only reads. If ours is still the current stack, then whoever set the one before
        // has not taken it down.
        let restored = unsafe {
            libc::sigaltstack(ptr::null(), &mut current) == 0
                && current.ss_sp == self.memory.as_mut_ptr().cast()
                && libc::sigaltstack(&self.previous, ptr::null_mut()) == 0
        };
        if !restored {
            // Other code has set a signal stack since, and may restore this one, so its memory must stay valid.
            mem::forget(mem::take(&mut self.memory));
        }
    }
}

extern "C" fn handle(signal: c_int, info: *mut siginfo_t, machine: *mut c_void) {
    // Until `watch` has finished, returning makes the fault happen again.
    let Some(installed) = INSTALLED.get() else { return };
    // SAFETY: the kernel passes valid information, which for these signals has an address.
    let address = unsafe { (*info).si_addr() }.addr();
    let guard = GUARD.get();
    if guard != 0 && (guard..guard + installed.page).contains(&address) {
        report();
    }
    let previous = &installed.previous[usize::from(signal != SIGNALS[0])];
    // SAFETY: the previous action is called in the way that its flags ask for. A default action is put back and
    // gets the signal anew.
    unsafe {
        if [libc::SIG_DFL, libc::SIG_IGN].contains(&previous.sa_sigaction) {
            libc::sigaction(signal, previous, ptr::null_mut());
            libc::raise(signal);
        } else if previous.sa_flags & libc::SA_SIGINFO != 0 {
            let handler: extern "C" fn(c_int, *mut siginfo_t, *mut c_void) = mem::transmute(previous.sa_sigaction);
            handler(signal, info, machine);
        } else {
            let handler: extern "C" fn(c_int) = mem::transmute(previous.sa_sigaction);
            handler(signal);
        }
    }
}

/// Prints the error and ends the process. It takes no lock and allocates nothing.
fn report() -> ! {
    let running: Running = running::get();
    let (entity, method) = running.method.map_or(("", ""), |name| (name.entity_type, name.method));
    let nanos = running.time.as_nanos();
    let mut buffer = [0_u8; 1024];
    let mut rest = &mut buffer[..];
    // A message that does not fit is cut short.
    let _ = writeln!(
        rest,
        "error: stack overflow in {entity}{}.{method} at {}.{:09} s\n  remedy: look for endless recursion, \
         keep large arrays on the heap, or raise `Config::stack_size`",
        running.entity,
        nanos / 1_000_000_000,
        nanos % 1_000_000_000,
    );
    let unused = rest.len();
    // SAFETY: both calls are async-signal-safe, and the range is within the buffer.
    unsafe {
        libc::write(libc::STDERR_FILENO, buffer.as_ptr().cast(), buffer.len() - unused);
        libc::_exit(1)
    }
}
