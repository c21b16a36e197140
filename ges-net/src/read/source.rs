//! Where the text of a topology can be had again, should a checkpoint need it read by other rules.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::text::read_text;

#[derive(Clone)]
pub(super) enum Source {
    File(PathBuf),
    Text(Arc<String>),
}

impl Source {
    /// Only the text of what cannot be read twice, such as a pipe, is kept in memory.
    pub fn file(path: &Path, text: String) -> Self {
        match path.canonicalize() {
            Ok(path) if path.is_file() => Self::File(path),
            _ => Self::text(text),
        }
    }

    pub fn text(text: String) -> Self {
        Self::Text(Arc::new(text))
    }

    pub fn load(&self) -> Option<Arc<String>> {
        match self {
            Self::File(path) => read_text(path).ok().map(Arc::new),
            Self::Text(text) => Some(Arc::clone(text)),
        }
    }
}
