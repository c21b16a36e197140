//! Names the input files in the error for exhausted memory.
//!
//! No allocation is possible by then, so the message is kept ready, and renewed whenever the program turns to other
//! files.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use ges_core::{Error, ErrorKind, out_of_memory};

use super::sync::lock;
use super::values::printable;

const REMEDY: &str = "raise the limit of `ulimit -v` or of the batch job, use more memory, or give a smaller input";
const MOST_NAMED: usize = 5;
/// The codes `EAGAIN` and `ENOMEM` of Linux, with which it refuses the memory for a thread and for a stack.
const REFUSALS: [i32; 2] = [11, 12];

/// The files that the command has taken its input from so far.
static INPUTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// Adds the paths that are files or pipes to the inputs. If memory runs out from now on, the error names all inputs.
pub(super) fn add_inputs(paths: impl IntoIterator<Item = impl AsRef<Path>>) {
    let mut inputs = lock(&INPUTS);
    for path in paths {
        let path = std::path::absolute(&path).unwrap_or_else(|_| path.as_ref().to_owned());
        if inputs.len() <= MOST_NAMED && path.exists() && !path.is_dir() && !inputs.contains(&path) {
            inputs.push(path);
        }
    }
    match names(&inputs) {
        Some(names) => out_of_memory::report_with(format!(" with the input from {names}\n  remedy: {REMEDY}"), 2),
        None => out_of_memory::report_with(format!("\n  remedy: {REMEDY}"), 1),
    }
}

/// Names only this file if memory runs out while `read` runs, and then adds the file to the inputs.
pub(super) fn reading<R>(path: &Path, read: impl FnOnce() -> R) -> R {
    let name = printable(&path.to_string_lossy());
    out_of_memory::report_with(format!(" while reading {name}\n  remedy: {REMEDY}"), 2);
    let result = read();
    add_inputs([path]);
    result
}

/// Names the inputs in an error that says that a memory cap has left no room for a thread or a stack. The engine gets
/// those from the system and not from the allocator, so it has an error of its own for them.
pub(super) fn explain(error: Error) -> Error {
    let text = error.to_string();
    let is_refusal = REFUSALS.iter().any(|&code| text.contains(&io::Error::from_raw_os_error(code).to_string()));
    match names(&lock(&INPUTS)) {
        Some(names) if error.kind() == ErrorKind::Limit && is_refusal && out_of_memory::is_capped() => error
            .during(ErrorKind::Input, format_args!("out of memory with the input from {names}"))
            .with_remedy(REMEDY),
        _ => error,
    }
}

fn names(inputs: &[PathBuf]) -> Option<String> {
    let mut names: Vec<String> =
        inputs.iter().take(MOST_NAMED).map(|path| printable(&path.to_string_lossy())).collect();
    if inputs.len() > MOST_NAMED {
        names.push("other files".to_owned());
    }
    (!names.is_empty()).then(|| names.join(" and "))
}
