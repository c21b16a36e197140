//! A model with hostile names, which fails in the way that it is told to. One echo calls another, once a second.

use std::process::ExitCode;

use ges::net::Graph;
use ges::prelude::*;
use serde::{Deserialize, Serialize};

const NAMES: [&str; 4] = include!("names.rs");

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Fault {
    #[default]
    None,
    Panic,
    Abort,
    Hang,
}

#[entity]
struct Echo {
    label: String,
}

#[entity]
impl Echo {
    #[process]
    fn call(&mut self, other: EchoProxy) {
        loop {
            other.answer();
            self.delay(millis(800));
        }
    }

    #[sync_network_method]
    fn answer(&self) {
        NAMES.into_iter().for_each(|name| count(name, live(|model: &Awkward| model.step)));
        let draw = rng().random();
        sample("draw", draw);
        if draw < 0.005 {
            count("rare", 1);
        }
        log!("{}", self.label);
        match live(|model: &Awkward| model.fault) {
            Fault::None => {}
            Fault::Panic => panic!("{}", NAMES[0]),
            Fault::Abort => {
                eprintln!("last words");
                std::process::abort()
            }
            Fault::Hang => std::thread::sleep(secs(3600)),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Awkward {
    label: String,
    /// What each answer adds to each counter.
    step: u64,
    fault: Fault,
    /// Whether the model's own driver takes the first steps, and has a report.
    drives: bool,
    /// A sweep has a column of this name.
    mean: u32,
    files: Vec<String>,
}

impl Default for Awkward {
    fn default() -> Self {
        Self { label: NAMES[0].to_owned(), step: 1, fault: Fault::None, drives: false, mean: 0, files: Vec::new() }
    }
}

impl Model for Awkward {
    const ABOUT: &'static str = NAMES[0];
    const LIVE: &'static [&'static str] = &["step", "fault"];
    type Handles = ();

    fn config(&self) -> ges::Result<Config> {
        let mut graph = Graph::new();
        graph.host(NAMES[0]).host(NAMES[1]).link(NAMES[0], NAMES[1], LinkSpec::new(millis(100)));
        Ok(Config::default()
            .network(Routed::new(graph.build(Default::default())?))
            .until(Time::ZERO + secs(10))
            .no_log())
    }

    fn setup(&self) -> ges::Result<()> {
        let [near, far] = [0, 1].map(|at| spawn_on(NAMES[at], Echo { label: self.label.clone() }));
        near.call(far);
        Ok(())
    }

    fn drive(&self, sim: &mut Simulation, (): &()) -> ges::Result<()> {
        (0..if self.drives { 3 } else { 0 })
            .try_for_each(|_| sim.step().and_then(|_| sim.run_until(sim.now() + millis(1))))
    }

    fn report(&self, outcome: &Outcome, (): &(), out: &mut dyn std::io::Write) -> std::io::Result<()> {
        let mut echoes = outcome.entities::<Echo>().filter(|_| self.drives);
        echoes.try_for_each(|(echo, _)| writeln!(out, "an echo on {:?}", host_of(echo).name()))
    }
}

fn main() -> ExitCode {
    ges::main::<Awkward>()
}
