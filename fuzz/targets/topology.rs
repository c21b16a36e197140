//! Reads a SimGrid platform, GraphML or GML, and asks it for some routes. A platform's profiles are the files beside it.

#![no_main]

use ges::net::Topology;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(topology) = Topology::read(ges_fuzz::file_with(input)) else { return };
    let hosts = Vec::from_iter(topology.hosts().iter().take(8));
    for (&from, &to) in hosts.iter().flat_map(|from| hosts.iter().map(move |to| (from, to))) {
        assert!(topology.route(from, to).is_none_or(|route| route.latency() >= 0.0));
    }
});
