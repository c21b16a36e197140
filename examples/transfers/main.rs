//! Sends files between hosts, and says when each has arrived.
//!
//! ```text
//! src,dst,start_s,bytes ──> Sender on src ── `bytes` long ──> Receiver on dst ──> src,dst,start_s,bytes,finish_s
//! ```
//!
//! Without `--platform` the hosts are those of a small fat tree, and without `input` the transfers are random.

mod table;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use ges::prelude::*;
use serde::{Deserialize, Serialize};
use table::{Numbers, Row, Table};

struct Transfer {
    src: Host,
    dst: Host,
    start: Duration,
    bytes: u64,
}

impl Row for Transfer {
    const COLUMNS: &[&str] = &["src", "dst", "start_s", "bytes"];

    fn parse(fields: &[&str], numbers: Numbers) -> Result<Self, String> {
        let [src, dst] = [fields[0], fields[1]].map(|name| host(name).map_err(|error| error.to_string()));
        Ok(Self { src: src?, dst: dst?, start: numbers.start(fields[2])?, bytes: numbers.whole("bytes", fields[3])? })
    }
}

/// Twenty transfers of 1 to 100 MB, between random hosts, in the first second.
fn invent() -> Table<Transfer> {
    let hosts = hosts();
    Table::of((0..20).map(|_| {
        let [src, dst] = [(); 2].map(|()| hosts[rng().random_range(0..hosts.len())]);
        let start: Duration = millis(rng().random_range(0..1000));
        let bytes: u64 = rng().random_range(1..=100) * 1_000_000;
        (
            vec![src.name(), dst.name(), start.as_secs_f64().to_string(), bytes.to_string()],
            Transfer { src, dst, start, bytes },
        )
    }))
}

#[entity]
struct Sender;

#[entity]
impl Sender {
    #[async_network_method]
    fn send(&mut self, to: ReceiverProxy, row: usize, bytes: u64) {
        to.receive(row, bytes, now());
    }
}

#[entity]
#[derive(Default)]
struct Receiver {
    /// The row and the time of arrival of each transfer.
    arrivals: Vec<(usize, Time)>,
}

#[entity]
impl Receiver {
    #[async_network_method(size = bytes)]
    fn receive(&mut self, row: usize, bytes: u64, sent: Time) {
        self.arrivals.push((row, now()));
        sample("bytes", bytes as f64);
        sample("duration_s", (now() - sent).as_secs_f64());
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Transfers {
    /// A CSV file with the columns `src`, `dst`, `start_s` and `bytes`.
    input: Option<PathBuf>,
}

impl Model for Transfers {
    const ABOUT: &'static str = "Sends files between hosts, and prints a CSV of when each has arrived";
    const REPORT_IS_DATA: bool = true;
    type Handles = Table<Transfer>;

    fn config(&self) -> ges::Result<Config> {
        let topology = Topology::fat_tree(4, LinkSpec::new(micros(50)).bandwidth(125e6))?;
        Ok(Config::default().network(Flows::lv08(topology)))
    }

    fn setup(&self) -> ges::Result<Table<Transfer>> {
        let table = self.input.as_deref().map_or_else(|| Ok(invent()), Table::read)?;
        let mut senders = BTreeMap::<Host, SenderProxy>::new();
        let mut receivers = BTreeMap::<Host, ReceiverProxy>::new();
        for (row, transfer) in table.rows().enumerate() {
            let sender = *senders.entry(transfer.src).or_insert_with(|| spawn_on(transfer.src, Sender));
            let receiver =
                *receivers.entry(transfer.dst).or_insert_with(|| spawn_on(transfer.dst, Receiver::default()));
            sender.after(transfer.start).send(receiver, row, transfer.bytes);
        }
        Ok(table)
    }

    fn report(&self, outcome: &Outcome, table: &Table<Transfer>, out: &mut dyn Write) -> io::Result<()> {
        table.write(outcome.entities::<Receiver>().flat_map(|(_, receiver)| receiver.arrivals.iter().copied()), out)
    }
}

fn main() -> ExitCode {
    ges::main::<Transfers>()
}
