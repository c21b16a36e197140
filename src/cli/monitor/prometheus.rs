//! The latest sample at `/metrics`, in version 0.0.4 of the text format of Prometheus.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io;
use std::sync::{Arc, Mutex};

use ges_runtime::print_line;

use super::readings::Sample;
use super::sinks::Sink;
use crate::cli::http::{Response, Server, Serving};
use crate::cli::{lock, values};

struct Endpoint {
    page: Arc<Mutex<String>>,
    _serving: Serving,
}

pub(super) fn open(address: &str) -> io::Result<Box<dyn Sink>> {
    let (server, page) = (Server::bind(address, 9464..9465)?, Arc::<Mutex<String>>::default());
    print_line(format_args!("prometheus: {}/metrics", server.url()));
    let served = Arc::clone(&page);
    let serving = server.serve(None, move |request| match (&*request.method, &*request.path) {
        ("GET", "/metrics") => Response::new("text/plain; version=0.0.4", lock(&served).clone()),
        _ => Response::error(404, "there is only GET /metrics"),
    })?;
    Ok(Box::new(Endpoint { page, _serving: serving }))
}

impl Sink for Endpoint {
    fn write(&mut self, sample: &Sample) -> io::Result<()> {
        // The lines of one name must stand together.
        let mut families = BTreeMap::<String, String>::new();
        for (subject, figures) in &sample.subjects {
            let escaped = |label| values::text(label).replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            let labels = subject.labels();
            let labels: Vec<_> = labels.iter().map(|(key, label)| format!("{key}=\"{}\"", escaped(label))).collect();
            let labels = if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) };
            for (figure, value) in figures {
                let name = format!("ges_{}_{figure}", subject.scope());
                let kind = if figure.ends_with("_total") { "counter" } else { "gauge" };
                let family = families.entry(name.clone()).or_insert_with(|| format!("# TYPE {name} {kind}\n"));
                let _ = writeln!(family, "{name}{labels} {value}");
            }
        }
        *lock(&self.page) = families.into_values().collect();
        Ok(())
    }
}
