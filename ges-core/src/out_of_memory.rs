//! Ends a program that has run out of memory with a message and an exit status of its own.
//!
//! When an allocation fails, Rust prints a line and aborts. Stable Rust has no hook for that, and the global allocator
//! belongs to the user. So a handler of `SIGABRT` decides whether a failed allocation caused the abort, which costs
//! nothing until then. Any other abort proceeds as it would without the handler. Only `ges::main` installs the handler,
//! since it owns the process.

#![allow(unsafe_code)]

#[cfg(unix)]
pub use unix::{is_capped, report_with};

/// Does nothing on this system, where a failed allocation aborts.
#[cfg(not(unix))]
pub fn report_with(_message: String, _status: u8) {}

/// Always false, since this system has no `ulimit`.
#[cfg(not(unix))]
#[must_use]
pub fn is_capped() -> bool {
    false
}

#[cfg(unix)]
mod unix {
    use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
    use std::sync::atomic::{AtomicBool, AtomicPtr};
    use std::sync::{Once, OnceLock};
    use std::{io, mem, ptr, thread};

    use libc::c_int;

    struct Report {
        message: String,
        status: u8,
    }

    struct Installed {
        previous: libc::sigaction,
        /// Whether the memory is capped and `RUST_BACKTRACE` is on. Printing a backtrace overwrites `errno`, so the
        /// handler must then guess the cause.
        must_guess: bool,
    }

    /// A report is never freed, since the handler may be reading it on another thread.
    static REPORT: AtomicPtr<Report> = AtomicPtr::new(ptr::null_mut());
    static INSTALLED: OnceLock<Installed> = OnceLock::new();
    static IS_ENDING: AtomicBool = AtomicBool::new(false);

    /// From now on, a failed allocation prints `error: out of memory` with this message after it, and ends the process
    /// with this status.
    pub fn report_with(message: String, status: u8) {
        static INSTALL: Once = Once::new();
        REPORT.store(Box::into_raw(Box::new(Report { message, status })), Release);
        INSTALL.call_once(install);
    }

    /// Whether `ulimit -v` or `ulimit -d` limits this process.
    #[must_use]
    pub fn is_capped() -> bool {
        [libc::RLIMIT_AS, libc::RLIMIT_DATA].into_iter().any(|resource| {
            let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
            // SAFETY: `getrlimit` writes only to `limit`.
            unsafe { libc::getrlimit(resource, &mut limit) };
            limit.rlim_cur != libc::RLIM_INFINITY
        })
    }

    fn install() {
        let must_guess = is_capped() && std::env::var_os("RUST_BACKTRACE").is_some_and(|setting| setting != "0");
        // SAFETY: all zeroes is a valid `sigaction`, and `handle` has the signature of a handler without `SA_SIGINFO`.
        // The handler is installed only after `INSTALLED` has been set.
        unsafe {
            let mut previous: libc::sigaction = mem::zeroed();
            libc::sigaction(libc::SIGABRT, ptr::null(), &mut previous);
            INSTALLED.get_or_init(|| Installed { previous, must_guess });
            let mut action: libc::sigaction = mem::zeroed();
            action.sa_sigaction = handle as *const () as usize;
            libc::sigaction(libc::SIGABRT, &action, ptr::null_mut());
        }
    }

    /// The handler takes no lock and allocates nothing.
    extern "C" fn handle(signal: c_int) {
        // A failed allocation leaves `ENOMEM` in the `errno` of the thread that aborts.
        let has_failed = io::Error::last_os_error().raw_os_error() == Some(libc::ENOMEM);
        let Some(installed) = INSTALLED.get() else { return };
        if has_failed {
            end("error: out of memory");
        }
        if installed.must_guess && !thread::panicking() && !is_stack_overflow() {
            end("error: aborted, probably out of memory");
        }
        // SAFETY: both calls are async-signal-safe. The earlier action gets the signal when this handler returns.
        unsafe {
            libc::sigaction(signal, &installed.previous, ptr::null_mut());
            libc::raise(signal);
        }
    }

    /// Rust reports a stack overflow from the signal stack, and aborts there.
    fn is_stack_overflow() -> bool {
        // SAFETY: all zeroes is a valid `stack_t`, and with a null first argument `sigaltstack` only writes to it.
        unsafe {
            let mut current: libc::stack_t = mem::zeroed();
            libc::sigaltstack(ptr::null(), &mut current) == 0 && current.ss_flags & libc::SS_ONSTACK != 0
        }
    }

    fn end(cause: &str) -> ! {
        // SAFETY: `report_with` stores a report before it installs the handler, and no report is freed or changed.
        let report = unsafe { &*REPORT.load(Acquire) };
        if IS_ENDING.swap(true, Relaxed) {
            // Another thread has failed first, and is about to end the process.
            loop {
                // SAFETY: `pause` has no preconditions, and is async-signal-safe.
                unsafe { libc::pause() };
            }
        }
        for part in [cause, &report.message, "\n"] {
            // SAFETY: `write` is async-signal-safe, and the range is that of `part`.
            unsafe { libc::write(libc::STDERR_FILENO, part.as_ptr().cast(), part.len()) };
        }
        // SAFETY: `_exit` has no preconditions, and is async-signal-safe.
        unsafe { libc::_exit(report.status.into()) }
    }
}
