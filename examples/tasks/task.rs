//! A row of the table of tasks.

use std::time::Duration;

use ges::Disk;
use ges::prelude::*;
use serde::{Deserialize, Serialize};

use crate::table::{Numbers, Row, Table};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Action {
    Compute { flops: f64 },
    Read(Disk, u64),
    Write(Disk, u64),
    Send(Host, u64),
    Pstate(usize),
}

pub struct Task {
    pub host: Host,
    pub start: Duration,
    pub action: Action,
}

impl Row for Task {
    const COLUMNS: &[&str] = &["kind", "host", "target", "start_s", "amount"];

    fn parse(fields: &[&str], numbers: Numbers) -> Result<Self, String> {
        let (kind, target, amount) = (fields[0], fields[2], fields[4]);
        let find = |name: &str| host(name).map_err(|error| error.to_string());
        let host: Host = find(fields[1])?;
        let disk = || Disk::of(host, target).map_err(|error| error.to_string());
        let whole = || numbers.whole("amount", amount);
        let action: Action = match &*kind.to_ascii_lowercase() {
            "compute" | "pstate" if !target.is_empty() => {
                return Err(format!("a `{kind}` has no `target`, but this has {target:?}"));
            }
            "compute" => {
                let flops =
                    numbers.with_point("amount", amount)?.parse().ok().filter(|flops| (0.0..=f64::MAX).contains(flops));
                Action::Compute {
                    flops: flops
                        .ok_or_else(|| format!("`amount` is {amount:?}, but must be flops from 0 on, such as 2e9"))?,
                }
            }
            "read" => Action::Read(disk()?, whole()?),
            "write" => Action::Write(disk()?, whole()?),
            "send" => Action::Send(find(target)?, whole()?),
            "pstate" => match (whole()?, host.speeds().len()) {
                (pstate, count) if pstate < count as u64 => Action::Pstate(pstate as usize),
                (pstate, count) => {
                    return Err(format!("the host has {count} power states, counted from 0, and so no {pstate}"));
                }
            },
            _ => return Err(format!("`kind` is {kind:?}, but must be compute, read, write, send or pstate")),
        };
        Ok(Self { host, start: numbers.start(fields[3])?, action })
    }
}

/// Twenty computations of up to 5 Gflop and sends of up to 50 MB, on random hosts, in the first second.
pub fn invent() -> Table<Task> {
    let hosts = hosts();
    Table::of((0..20).map(|row| {
        let [host, target] = [(); 2].map(|()| hosts[rng().random_range(0..hosts.len())]);
        let start: Duration = millis(rng().random_range(0..1000));
        let size: u64 = rng().random_range(1..=50) * 1_000_000;
        let (kind, target, amount, action) = if row % 2 == 0 {
            ("compute", String::new(), 100 * size, Action::Compute { flops: 100.0 * size as f64 })
        } else {
            ("send", target.name(), size, Action::Send(target, size))
        };
        (
            vec![kind.into(), host.name(), target, start.as_secs_f64().to_string(), amount.to_string()],
            Task { host, start, action },
        )
    }))
}
