//! Turns the signals that ask a program to end into an interrupt, at which the run writes its checkpoint.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

static FLAG: OnceLock<Arc<AtomicBool>> = OnceLock::new();

/// Starts to listen for those signals, if it has not yet, and returns the flag that they set.
pub(super) fn watch() -> io::Result<Arc<AtomicBool>> {
    if let Some(flag) = FLAG.get() {
        return Ok(Arc::clone(flag));
    }
    let flag = listen()?;
    Ok(Arc::clone(FLAG.get_or_init(|| flag)))
}

pub(super) fn has_come() -> bool {
    FLAG.get().is_some_and(|flag| flag.load(Relaxed))
}

/// Makes a write beyond `ulimit -f` fail like any other. By default, its signal would end the process.
pub(super) fn survive_file_size_limit() {
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Arc::default());
}

/// A second Ctrl-C ends the process at once. A launcher may send one signal twice, so the second counts only if it
/// comes a second after the first.
#[cfg(unix)]
fn listen() -> io::Result<Arc<AtomicBool>> {
    use std::time::{Duration, Instant};

    use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};

    let flag = Arc::new(AtomicBool::new(false));
    let mut signals = signal_hook::iterator::Signals::new([SIGINT, SIGTERM, SIGUSR1])?;
    let own = Arc::clone(&flag);
    let mut first: Option<Instant> = None;
    std::thread::Builder::new().name("ges-signals".to_owned()).spawn(move || {
        for signal in &mut signals {
            own.store(true, Relaxed);
            let first_came: Instant = *first.get_or_insert_with(Instant::now);
            if first_came.elapsed() > Duration::from_secs(1) && signal == SIGINT {
                let _ = signal_hook::low_level::emulate_default_handler(signal);
            }
        }
    })?;
    Ok(flag)
}

#[cfg(not(unix))]
fn listen() -> io::Result<Arc<AtomicBool>> {
    let flag = Arc::new(AtomicBool::new(false));
    signal_hook::flag::register(signal_hook::consts::SIGINT, Arc::clone(&flag)).map(|_| flag)
}
