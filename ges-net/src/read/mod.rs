//! Topologies from files.

mod element;
mod gml;
mod graph;
mod graphml;
mod platform;
mod source;
mod text;
mod units;
mod xml;

use std::path::{Path, PathBuf};
use std::time::Duration;

use ges_core::fabric::{FirstReading, Reading};
use ges_core::{Error, Result};
use source::Source;
pub use text::{read_text, read_text_within};
pub use units::read_amount;

use crate::topology::builder::Builder;
use crate::{Routing, Topology};

const FIRST_READING: &str = "the checkpoint was begun by an earlier GES, which read this topology file differently; the \
    run goes on with the network of that reading, so its result can differ from that of a new run";

/// Reads a SimGrid platform, GraphML or GML, with options. The content tells which it is.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Reader {
    routing: Option<Routing>,
    unlocated_delay: Option<Duration>,
}

impl Reader {
    /// A reader with no options set.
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
        let text = read_text(path)?;
        let topology = self
            .parse_tidy(&text, path.parent().unwrap_or(path), Reading::Current)
            .and_then(|read| self.finish(read.network, Source::file(path, text)));
        topology.map_err(|error| Error::input(format_args!("{}: {error}", path.display())))
    }

    /// Reads the text of such a file. The paths of its profiles count from the working folder.
    ///
    /// # Errors
    ///
    /// As for [`read`](Self::read).
    pub fn parse(&self, text: &str) -> Result<Topology> {
        let text = text::tidy(text.to_owned());
        let read = self.parse_tidy(&text, Path::new(""), Reading::Current)?;
        self.finish(read.network, Source::text(text))
    }

    /// Parses a text that has been through [`text::tidy`], and whose profiles lie in `folder`. Only the first release's reading gives any great circles.
    fn parse_tidy(&self, text: &str, folder: &Path, reading: Reading) -> Result<FirstReading<Builder>> {
        let plain = |builder: Builder| FirstReading { network: builder, great_circles: Vec::new() };
        let options =
            graph::Options { routing: self.routing.unwrap_or_default(), unlocated_delay: self.unlocated_delay };
        let build = |sketch: graph::Sketch| match reading {
            Reading::First => graph::build_as_first_release(&sketch, options),
            Reading::Current => graph::build(&sketch, options).map(plain),
        };
        let mut read = match text.trim_start().chars().next() {
            None => return Err(Error::input("it is empty")),
            Some('<') => {
                let root = xml::parse(text)?;
                match &*root.name {
                    "platform" => plain(platform::read(&root, folder, self.routing, reading)?),
                    name if name.eq_ignore_ascii_case("graphml") => build(graphml::read(root, reading)?)?,
                    other => {
                        let cause = format_args!("the document is a `{other}`, not a `platform` or a `graphml`");
                        return Err(root.error(cause));
                    }
                }
            }
            Some(_) => build(gml::read(text, reading)?)?,
        };
        read.network.hosts.set_reading(reading);
        Ok(read)
    }

    fn finish(&self, mut builder: Builder, source: Source) -> Result<Topology> {
        let reader = self.clone();
        builder.rereader = Some(Box::new(move || reader.read_as_first_release(&source)));
        builder.finish()
    }

    /// Reads the source again by the first release's rules. Returns `None` if the file is gone, or if that release
    /// would have refused it.
    fn read_as_first_release(&self, source: &Source) -> Option<FirstReading<Topology>> {
        let FirstReading { network: mut builder, great_circles } =
            self.parse_tidy(&source.load()?, Path::new(""), Reading::First).ok()?;
        builder.hosts.warn(FIRST_READING.to_owned());
        Some(FirstReading { network: self.finish(builder, source.clone()).ok()?, great_circles })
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

/// The files of the profiles that a platform file names. There are none if it is no such file, or cannot be read twice.
#[doc(hidden)]
#[must_use]
pub fn files_named_by(platform: &Path) -> Vec<PathBuf> {
    let read = || read_text_within(platform, |head| if head.contains("<platform") { text::MOST_BYTES } else { 0 }).ok();
    let text: Option<String> = platform.is_file().then(read).flatten();
    let root = text.filter(|text| text.contains("file")).and_then(|text| xml::parse(&text).ok());
    root.map_or_else(Vec::new, |root| platform::profiles::files(&root, platform.parent().unwrap_or(platform)))
}
