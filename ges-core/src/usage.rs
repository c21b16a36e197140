//! What the operating system says of this thread and this process. Each figure is `None` where it does not say.

#![allow(unsafe_code)]

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The use of the processor by a thread or a process.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Usage {
    /// In its own code.
    pub user: Duration,
    /// In the kernel.
    pub system: Duration,
    /// How often it has gone to sleep.
    pub sleeps: u64,
    /// How often it was taken off its processor.
    pub preemptions: u64,
}

/// A process and its machine.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct ProcessUsage {
    /// Of all its threads.
    pub cpu: Option<Usage>,
    /// Resident, in bytes.
    pub memory: Option<u64>,
    /// The most that this has been.
    pub peak_memory: Option<u64>,
    /// Its threads.
    pub threads: Option<u64>,
    /// The CPUs that it may use.
    pub cpus: Option<u64>,
    /// The machine's load over the last minute.
    pub load: Option<f64>,
}

#[cfg(target_os = "linux")]
fn ask(who: libc::c_int) -> Option<Usage> {
    // SAFETY: all zeroes is a valid `rusage`, and the pointer is good for the call.
    let (status, it) = unsafe {
        let mut usage = std::mem::zeroed::<libc::rusage>();
        (libc::getrusage(who, &raw mut usage), usage)
    };
    let [user, system] = [it.ru_utime, it.ru_stime].map(|at| Duration::new(at.tv_sec as u64, 1000 * at.tv_usec as u32));
    (status == 0).then_some(Usage { user, system, sleeps: it.ru_nvcsw as u64, preemptions: it.ru_nivcsw as u64 })
}

/// That of the calling thread.
#[must_use]
pub fn of_thread() -> Option<Usage> {
    cfg_select! {
        target_os = "linux" => ask(libc::RUSAGE_THREAD),
        _ => None,
    }
}

/// That of this process.
#[must_use]
pub fn of_process() -> ProcessUsage {
    let cpus = std::thread::available_parallelism().ok().map(|cpus| cpus.get() as u64);
    cfg_select! {
        target_os = "linux" => {
            let [status, load] = ["self/status", "loadavg"].map(|file| std::fs::read_to_string(format!("/proc/{file}")));
            let field = |name: &str| status.as_ref().ok()?.split_once(name)?.1.split_whitespace().next()?.parse().ok();
            ProcessUsage {
                cpu: ask(libc::RUSAGE_SELF),
                memory: field("\nVmRSS:").map(|kib: u64| kib << 10),
                peak_memory: field("\nVmHWM:").map(|kib| kib << 10),
                threads: field("\nThreads:"),
                cpus,
                load: load.ok().and_then(|load| load.split(' ').next()?.parse().ok()),
            }
        }
        _ => ProcessUsage { cpus, ..ProcessUsage::default() },
    }
}
