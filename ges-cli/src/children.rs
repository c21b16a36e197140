//! What the processes have in common that this program starts for runs and for workers.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader};
use std::process::ExitStatus;

/// The number of lines of standard error that are kept to explain a crash.
const LAST_LINES: usize = 6;

/// Has this process end when its standard input does. The parent holds the other end of that, so the process ends with it,
/// even if the parent is killed.
pub(super) fn end_with_parent() -> io::Result<()> {
    let end = || {
        drop(io::copy(&mut io::stdin(), &mut io::sink()));
        std::process::exit(1)
    };
    std::thread::Builder::new().spawn(end).map(drop)
}

pub(super) fn lines(pipe: Option<impl io::Read>) -> impl Iterator<Item = String> {
    let lines = pipe.into_iter().flat_map(|pipe| BufReader::new(pipe).split(b'\n'));
    lines.map_while(io::Result::ok).map(|line| String::from_utf8_lossy(&line).into_owned())
}

/// The beginnings of the last few lines that are not empty.
pub(super) fn last_lines(lines: impl Iterator<Item = String>) -> Vec<String> {
    let mut last: VecDeque<String> = VecDeque::new();
    for line in lines.filter(|line| !line.trim().is_empty()) {
        last.push_back(line.chars().take(500).collect());
        last.drain(..last.len().saturating_sub(LAST_LINES));
    }
    last.into()
}

/// Describes the end of a process that has not done its work.
pub(super) fn crash(status: ExitStatus, last_errors: &[String]) -> String {
    [&[format!("its process has ended with {status}")], last_errors].concat().join("\n")
}

/// Pins the calling thread to one CPU, which the processes that it starts inherit. Linux often starts a process on a busy
/// CPU, and takes milliseconds to move it. Nothing is pinned under a quota, where there are more CPUs than slots, and other
/// programs may have been given the same ones.
#[cfg(target_os = "linux")]
pub(super) fn keep_to_cpu(slot: usize, slots: usize) {
    if let Some(cpus) = core_affinity::get_core_ids().filter(|cpus| cpus.len() == slots) {
        core_affinity::set_for_current(cpus[slot]);
    }
}

#[cfg(not(target_os = "linux"))]
pub(super) fn keep_to_cpu(_slot: usize, _slots: usize) {}
