//! Topologies from files.

mod element;
mod gml;
mod graph;
mod graphml;
mod platform;
mod text;
mod units;
mod xml;

use std::path::Path;
use std::time::Duration;

use ges_core::{Error, Result};
pub use text::{read_text, read_text_within};
pub use units::read_amount;

use crate::{Routing, Topology};

/// Reads a SimGrid platform, GraphML or GML, with options. The content tells which it is.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Reader {
    routing: Option<Routing>,
    unlocated_delay: Option<Duration>,
}

impl Reader {
    /// With no options set.
    pub fn new() -> Self {
        Self::default()
    }

    /// How shortest paths are found: in a graph, and in place of the method of a platform's Floyd and Dijkstra zones.
    pub fn routing(self, routing: Routing) -> Self {
        Self { routing: Some(routing), ..self }
    }

    /// Keeps the nodes of a graph that have no coordinates, and gives each of their edges this delay.
    pub fn unlocated_delay(self, delay: Duration) -> Self {
        Self { unlocated_delay: Some(delay), ..self }
    }

    /// Reads a file, in any encoding that [`read_text`] knows.
    ///
    /// # Errors
    ///
    /// If it cannot be read, has a mistake, or has something that would change the timing and is not supported. The
    /// error names the file and the line.
    pub fn read(&self, path: impl AsRef<Path>) -> Result<Topology> {
        let path = path.as_ref();
        self.parse_tidy(&read_text(path)?).map_err(|error| Error::input(format_args!("{}: {error}", path.display())))
    }

    /// Reads the text of such a file.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    pub fn parse(&self, text: &str) -> Result<Topology> {
        self.parse_tidy(&text::tidy(text.to_owned()))
    }

    fn parse_tidy(&self, text: &str) -> Result<Topology> {
        let root = match text.trim_start().chars().next() {
            None => return Err(Error::input("it is empty")),
            Some('<') => xml::parse(text)?,
            Some(_) => return gml::read(text)?.build(self),
        };
        match &*root.name {
            "platform" => platform::read(&root, self.routing),
            name if name.eq_ignore_ascii_case("graphml") => graphml::read(root)?.build(self),
            other => Err(root.error(format_args!("the document is a `{other}`, not a `platform` or a `graphml`"))),
        }
    }
}

impl Topology {
    /// Reads a SimGrid platform, GraphML or GML. A [`Reader`] has options.
    ///
    /// # Errors
    ///
    /// As for [`Reader::read`].
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        Reader::new().read(path)
    }
}
