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
    /// Remembers the path of a regular file. The text is kept in memory only for what cannot be read twice, such as a
    /// pipe.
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
