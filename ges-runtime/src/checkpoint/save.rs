//! Writes a checkpoint.

use std::io;
use std::path::Path;

use ges_core::engine::{Losses, Part, Parts, Saver, Schema};
use ges_core::wire::{self, Table, TableWriter};
use ges_core::{Error, ErrorKind, Result, Time};

use super::file::{Block, Writer};
use super::{Details, Head, Past};
use crate::crew::Crew;
use crate::worker::Worker;
use crate::{Simulation, facts, platform_maths};

const DOING: &str = "a checkpoint";

/// The file, on the rank that writes it. The ranks keep in step after a failure, until all have heard of it.
struct Sink(io::Result<Option<Writer>>);

impl Sink {
    fn block(&mut self, kind: Block, bytes: &[u8]) {
        if let Ok(Some(writer)) = &mut self.0
            && !bytes.is_empty()
            && let Err(cause) = writer.block(kind, bytes)
        {
            self.0 = Err(cause);
        }
    }

    fn state(&self) -> Result<()> {
        self.0.as_ref().map(drop).map_err(failed)
    }
}

fn failed(cause: &io::Error) -> Error {
    Error::new(ErrorKind::Checkpoint, cause)
}

/// Stores a simulation that is paused with no event in flight. After an error it can go on, and `path` is as it was.
pub(crate) fn save(sim: &Simulation, path: &Path, is_last: bool) -> Result<()> {
    write(sim, path, is_last)
        .map_err(|error| error.during(ErrorKind::Checkpoint, format_args!("cannot write {}", path.display())))
}

fn write(sim: &Simulation, path: &Path, is_last: bool) -> Result<()> {
    let mut sink = Sink(sim.speaks.then(|| Writer::create(path)).transpose());
    let head = head(sim, is_last)?;
    let details = details(sim)?;
    if sim.speaks {
        let mut blocks = [Block::Head, Block::Details, Block::Setup, Block::World].map(|kind| (kind, Vec::new()));
        wire::write(&head, &mut blocks[0].1)?;
        wire::write(&details, &mut blocks[1].1)?;
        sim.setup.save(&mut blocks[2].1)?;
        wire::write(&sim.crew.first(|worker| worker.core().world())?, &mut blocks[3].1)?;
        blocks.into_iter().for_each(|(kind, bytes)| sink.block(kind, &bytes));
    }
    let mut tables = Tables::default();
    for part in [Part::Manifest, Part::Entities, Part::OrphanEvents, Part::Flows, Part::CoreMetrics] {
        let written = write_part(&sim.crew, part, sim.now, &mut sink, &mut tables);
        sim.crew.here(|worker| worker.saver = None)?;
        written?;
    }
    let mut books = Vec::new();
    wire::write(&sim.heritage.books, &mut books)?;
    sink.block(Block::CoreMetrics, &books);
    let committed = sink.0.and_then(|writer| writer.map_or(Ok(()), Writer::commit)).map_err(|cause| failed(&cause));
    sim.crew.gather(DOING, committed)?.into_iter().collect()
}

fn head(sim: &Simulation, is_last: bool) -> Result<Head> {
    let cores = sim.crew.all(DOING, |worker| (worker.core().stats(), worker.core().may_have_lost()))?;
    let (stop, next_inspection) = sim.crew.first(|worker| (worker.core().outbox().stop, worker.next_inspection))?;
    let add = |past: Past, (stats, _): &(ges_core::engine::Stats, bool)| Past {
        events: past.events + stats.events,
        lost: past.lost + stats.lost,
        ..past
    };
    Ok(Head {
        past: cores.iter().fold(Past { now: sim.now, ..sim.heritage.past }, add),
        notes: sim.config.notes.as_ref().map(|notes| notes(is_last)).unwrap_or_default(),
        facts: facts::of_experiment(&sim.config),
        schema: Schema::current(),
        cores: cores.len(),
        last_event: cores.iter().map(|(stats, _)| stats.last_event).max().unwrap_or_default(),
        stop,
        next_inspection,
        lossy: cores.iter().any(|(_, lossy)| *lossy),
        together: sim.heritage.together.clone(),
        script: sim.script().done(),
    })
}

fn details(sim: &Simulation) -> Result<Details> {
    let mut losses = Losses::default();
    sim.crew.all(DOING, |worker| worker.core().losses().clone())?.iter().for_each(|more| losses.merge(more));
    Ok(Details {
        parts: Parts::current(),
        maths: platform_maths::fingerprint(),
        losses,
        began_in_format_1: sim.heritage.began_in_format_1,
    })
}

/// The contents of `Shared` values that this rank has written: to the file on rank 0, and for rank 0 on any other.
#[derive(Default)]
struct Tables {
    writer: TableWriter,
    /// Those of other ranks stay known, since a later content of theirs may refer to them.
    received: Vec<Table>,
}

impl Tables {
    /// A list of those `tables` that are new. It has no bytes if none is.
    fn list_new(&mut self, tables: &[Table]) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        if tables.iter().any(|table| !self.writer.has_written(table)) {
            wire::guard(|| self.writer.write(tables, &mut bytes))?;
        }
        Ok(bytes)
    }

    /// Leaves out of another rank's list those that the file has already.
    fn pass_on(&mut self, mut list: &[u8]) -> Result<Vec<u8>> {
        let tables = if list.is_empty() { Vec::new() } else { wire::read_tables(&mut list)? };
        self.received.extend_from_slice(&tables);
        self.list_new(&tables)
    }
}

/// All cores make a piece at once, again and again.
fn write_part(crew: &Crew, part: Part, now: Time, sink: &mut Sink, tables: &mut Tables) -> Result<()> {
    let next_piece = move |Worker { saver, station, .. }: &mut Worker| {
        saver.get_or_insert_with(|| Saver::new(&mut station.core, part, now)).next_piece(&mut station.core)
    };
    let of_other_ranks =
        |own: &[u8]| crew.council.as_ref().map_or(Ok(Vec::new()), |council| council.report(DOING, own));
    loop {
        let pieces: Result<Vec<_>> = crew.here(next_piece)?.into_iter().collect();
        let own = sink.state().and(pieces).and_then(|pieces| {
            let (records, needed): (Vec<_>, Vec<_>) = pieces.into_iter().map(|it| (it.records, it.tables)).unzip();
            Ok((records.concat(), tables.list_new(&needed.concat())?))
        });
        let lengths = crew.gather(DOING, own.as_ref().map(|(records, _)| records.len()).map_err(Error::clone))?;
        if lengths.into_iter().sum::<Result<usize>>()? == 0 {
            return Ok(());
        }
        let (records, new_tables) = own?;
        sink.block(Block::Tables, &new_tables);
        for (_, list) in of_other_ranks(&new_tables)? {
            match tables.pass_on(&list) {
                Ok(bytes) => sink.block(Block::Tables, &bytes),
                Err(error) => sink.0 = Err(io::Error::other(error)),
            }
        }
        sink.block(part.into(), &records);
        of_other_ranks(&records)?.into_iter().for_each(|(_, bytes)| sink.block(part.into(), &bytes));
    }
}
