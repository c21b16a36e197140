//! Writes the files of results.

use std::io;
use std::path::Path;

/// Replaces a file atomically: a reader sees the old file or the new one.
pub(super) fn replace(path: &Path, text: &str) -> io::Result<()> {
    let draft = path.with_added_extension("part");
    let written = std::fs::write(&draft, text).and_then(|()| std::fs::rename(&draft, path));
    written.map_err(|cause| io::Error::other(format!("{}: {cause}", path.display())))
}

/// Checks that [`replace`] can make its draft.
pub(super) fn probe(path: &Path) -> io::Result<()> {
    let draft = path.with_added_extension("part");
    std::fs::write(&draft, "").and_then(|()| std::fs::remove_file(&draft))
}
