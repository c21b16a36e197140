//! Runs computations, reads, writes and sends on hosts that may fail, and says when each has finished.
//!
//! ```text
//! kind,host,target,start_s,amount ──> Runner on host ── a send ──> Receiver on target ──> the same with finish_s
//! ```
//!
//! Without `--platform` the hosts are those of a small star, and without `input` the tasks are random.

#[path = "../transfers/table.rs"]
mod table;
mod task;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use ges::net::Power;
use ges::prelude::*;
use ges::{compute, set_pstate};
use serde::{Deserialize, Serialize};
use table::Table;
use task::{Action, Task};

#[entity]
#[derive(Default)]
struct Runner {
    /// The row and the end of each task. A failure of the host leaves these, and ends the tasks under way.
    finishes: Vec<(usize, Time)>,
}

#[entity]
impl Runner {
    /// Only a send has a `receiver`.
    #[process]
    fn run(&mut self, row: usize, action: Action, receiver: Option<ReceiverProxy>) {
        match action {
            Action::Compute { flops } => self.wait(compute(flops)),
            Action::Read(disk, bytes) => self.wait(disk.read(bytes)),
            Action::Write(disk, bytes) => self.wait(disk.write(bytes)),
            Action::Pstate(pstate) => set_pstate(pstate),
            Action::Send(_, bytes) => return receiver.into_iter().for_each(|to| to.receive(row, bytes)),
        }
        self.finishes.push((row, now()));
        count("finished", 1);
    }
}

#[entity]
#[derive(Default)]
struct Receiver {
    finishes: Vec<(usize, Time)>,
}

#[entity]
impl Receiver {
    #[async_network_method(size = _bytes)]
    fn receive(&mut self, row: usize, _bytes: u64) {
        self.finishes.push((row, now()));
        count("finished", 1);
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Tasks {
    /// A CSV file with the columns `kind`, `host`, `target`, `start_s` and `amount`.
    input: Option<PathBuf>,
    /// A CSV file to write, with the joules that each host has used up to `--until`.
    energy: Option<PathBuf>,
}

impl Model for Tasks {
    const ABOUT: &'static str =
        "Computes, reads, writes and sends on hosts, and prints a CSV of when each task has finished";
    const REPORT_IS_DATA: bool = true;
    /// The table, and each host with its name.
    type Handles = (Table<Task>, Vec<(Host, String)>);

    fn config(&self) -> ges::Result<Config> {
        let [input, energy] = [&self.input, &self.energy].map(|path| path.as_ref()?.canonicalize().ok());
        if input.is_some() && input == energy {
            return Err(ges::Error::input("`energy` names the file of `input`, which it would overwrite"));
        }
        let star = Topology::star(4, LinkSpec::new(micros(50)).bandwidth(125e6))?;
        let equipped =
            star.map_hosts(|_, host| host.with_speed(1e9).with_power([Power::new(100.0, 120.0, 200.0)], 10.0))?;
        Ok(Config::default().network(Flows::lv08(equipped)))
    }

    fn setup(&self) -> ges::Result<Self::Handles> {
        let table: Table<Task> = self.input.as_deref().map_or_else(|| Ok(task::invent()), Table::read)?;
        let mut runners = BTreeMap::<Host, RunnerProxy>::new();
        let mut receivers = BTreeMap::<Host, ReceiverProxy>::new();
        for (row, &Task { host, start, action }) in table.rows().enumerate() {
            let runner: RunnerProxy = *runners.entry(host).or_insert_with(|| spawn_on(host, Runner::default()));
            let receiver: Option<ReceiverProxy> = match action {
                Action::Send(to, _) => Some(*receivers.entry(to).or_insert_with(|| spawn_on(to, Receiver::default()))),
                _ => None,
            };
            runner.after(start).run(row, action, receiver);
        }
        Ok((table, hosts().iter().map(|&host| (host, host.name())).collect()))
    }

    fn report(&self, outcome: &Outcome, (table, hosts): &Self::Handles, out: &mut dyn Write) -> io::Result<()> {
        let of_runners = outcome.entities::<Runner>().flat_map(|(_, runner)| &runner.finishes);
        let of_receivers = outcome.entities::<Receiver>().flat_map(|(_, receiver)| &receiver.finishes);
        table.write(of_runners.chain(of_receivers).copied(), out)?;
        let Some(path) = &self.energy else { return Ok(()) };
        write_energy(outcome, hosts, path).map_err(|cause| io::Error::other(format!("{}: {cause}", path.display())))
    }
}

fn write_energy(outcome: &Outcome, hosts: &[(Host, String)], path: &Path) -> csv::Result<()> {
    let until: Time = outcome.until().unwrap_or(outcome.end_time());
    let mut writer = csv::Writer::from_path(path)?;
    writer.write_record(["host", "joules"])?;
    for (host, name) in hosts {
        writer.write_record([table::as_text(name), outcome.energy().joules_until(*host, until).to_string()])?;
    }
    Ok(writer.flush()?)
}

fn main() -> ExitCode {
    ges::main::<Tasks>()
}
