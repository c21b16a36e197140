//! Reads a text as a scenario, as a table of machines, as a fault, as the URL of a server, and as the value of each flag.

#![no_main]

use std::collections::BTreeMap;
use std::time::Duration;

use ges::{Fault, Model};
use serde::{Deserialize, Serialize};

#[derive(Default, Serialize, Deserialize)]
enum Spread {
    #[default]
    Constant,
    Between(f64, f64),
}

/// Parameters of many types. Some have the names of those in the bundled scenarios.
#[derive(Default, Serialize, Deserialize)]
struct Parameters {
    load: f64,
    service: Duration,
    spread: Spread,
    servers: u8,
    policy: Option<String>,
    sizes: Vec<i64>,
    rates: BTreeMap<String, f32>,
}

impl Model for Parameters {
    const LIVE: &'static [&'static str] = &["load"];
    type Handles = ();

    fn setup(&self) -> ges::Result<()> {
        Ok(())
    }
}

const FIRST_INPUTS: [&str; 16] = [
    "load=0.1..0.9:0.2",
    "service=5ms..1.5h:10min",
    "sizes=[1,2,3]",
    "rates={\"a\":1.5}",
    "policy=\"a,b\",none",
    "load=2.5Gbps,30%,4KiB",
    "wait.p99=5%",
    "90s:load=2",
    "crash Node#1 at 1s for 200ms",
    "partition from Node#1-3,#7 to others at 1.5s",
    "duplication 30% within 2ms of #1 at 0s for 1h",
    "skew #1 rate 150% at 2us",
    "inject=delay 3% by 1ms at 1s; host \"a b\" at 2s",
    "redis+sentinel://user:p%40ss@127.0.0.1:1,[::1]:2/master/3",
    "name;cpus;price_per_hour;speed;latency\nsmall;4;0,17;1;100us\n",
    "{\"format\":1,\"digest\":\"0\",\"scenario\":{\"seed\":1,\"parameters\":{\"load\":0.5}}}",
];

libfuzzer_sys::fuzz_target!(init: FIRST_INPUTS.iter().for_each(|text| ges_fuzz::add_to_corpus(text.as_bytes())), |input: &[u8]| {
    let model = ges::defaults::<Parameters>();
    ges_cli::fuzzing::read_file(&model, &ges_fuzz::file_with(input));
    let Ok(text) = str::from_utf8(input) else { return };
    ges_cli::fuzzing::read_value(&model, text);
    drop(ges_redis::Address::parse(text, None));
    if let Ok(fault) = text.parse::<Fault>() {
        assert_eq!(fault.to_string().parse(), Ok(fault));
    }
});
