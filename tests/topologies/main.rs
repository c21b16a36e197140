//! Topologies from files and from code, without a simulation.

mod graphs;
mod platforms;
mod saved_files;
mod settings;
mod shapes;
mod writers;

use ges::net::{Reader, Topology};

fn parse(text: &str) -> Topology {
    Reader::new().parse(text).unwrap()
}

#[track_caller]
fn assert_refused(text: &str, wanted: &str) {
    let error = Reader::new().parse(text).unwrap_err();
    assert!(error.kind() == ges::ErrorKind::Input && error.to_string().contains(wanted), "{error}\nlacks\n{wanted}");
}

fn route<'a>(topology: &'a Topology, from: &str, to: &str) -> Option<ges::net::Route<'a>> {
    topology.route(topology.hosts().find(from).unwrap(), topology.hosts().find(to).unwrap())
}

/// The names of the links, or "none".
fn links(topology: &Topology, from: &str, to: &str) -> String {
    route(topology, from, to)
        .map_or("none".into(), |route| Vec::from_iter(route.links().map(|link| &*link.name)).join(" "))
}
