//! The latest sample at `/metrics`, in version 0.0.4 of the text format of Prometheus.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io;
use std::sync::{Arc, Mutex};

use ges_runtime::print_line;

use super::help::help;
use super::readings::{Sample, Subject};
use super::sinks::Sink;
use crate::http::{Response, Server, Serving};
use crate::sync::lock;
use crate::values;

struct Endpoint {
    page: Arc<Mutex<String>>,
    _serving: Serving,
}

pub(super) fn open(address: &str) -> io::Result<Box<dyn Sink>> {
    let server = Server::bind(address, 9464..9465)?;
    let page = Arc::<Mutex<String>>::default();
    print_line(format_args!("prometheus: {}/metrics", server.url()));
    let served = Arc::clone(&page);
    let serving = server.serve(None, move |request| match (&*request.method, &*request.path) {
        ("GET", "/metrics") => Response::new("text/plain; version=0.0.4", lock(&served).clone()),
        (_, "/metrics") => Response::wrong_method("GET, HEAD"),
        _ => Response::error(404, "there is only GET /metrics"),
    })?;
    Ok(Box::new(Endpoint { page, _serving: serving }))
}

impl Sink for Endpoint {
    fn write(&mut self, sample: &Sample) -> io::Result<()> {
        *lock(&self.page) = page(sample);
        Ok(())
    }
}

fn page(sample: &Sample) -> String {
    // The lines of one name must stand together.
    let mut families = BTreeMap::<String, String>::new();
    for (subject, figures) in &sample.subjects {
        let labels = labels(subject, sample.run_number);
        for &(figure, value) in figures {
            let name = format!("ges_{}_{figure}", subject.scope());
            let family = families.entry(name.clone()).or_insert_with(|| {
                let help = help(subject.scope(), figure).map(|help| format!("# HELP {name} {help}\n"));
                let kind = if figure.ends_with("_total") { "counter" } else { "gauge" };
                format!("{}# TYPE {name} {kind}\n", help.unwrap_or_default())
            });
            let _ = writeln!(family, "{name}{labels} {}", number(value));
        }
    }
    families.into_values().collect()
}

/// A further run of the process counts from zero again. Its label gives it series of its own, so no counter falls.
fn labels(subject: &Subject, run_number: u32) -> String {
    let mut labels = subject.labels();
    if run_number > 1 {
        labels.push(("run", run_number.into()));
    }
    let escaped = |label| values::text(label).replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    let labels: Vec<String> = labels.iter().map(|(key, label)| format!("{key}=\"{}\"", escaped(label))).collect();
    if labels.is_empty() { String::new() } else { format!("{{{}}}", labels.join(",")) }
}

/// Writes a value. A sum of the model's values can overflow, and the format has its own spelling of infinity.
fn number(value: f64) -> String {
    match value {
        f64::INFINITY => "+Inf".to_owned(),
        f64::NEG_INFINITY => "-Inf".to_owned(),
        _ => value.to_string(),
    }
}
