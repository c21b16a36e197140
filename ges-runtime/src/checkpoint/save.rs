//! Writes a checkpoint.

use std::io;
use std::path::Path;

use ges_core::engine::{Part, Saver, Schema};
use ges_core::{Error, ErrorKind, Result, Time, wire};

use super::file::{Block, Writer};
use super::{Head, Past};
use crate::crew::Crew;
use crate::worker::Worker;
use crate::{Simulation, facts};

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
    if sim.speaks {
        let mut blocks = [Block::Head, Block::Setup, Block::World].map(|kind| (kind, Vec::new()));
        wire::write(&head, &mut blocks[0].1)?;
        sim.setup.save(&mut blocks[1].1)?;
        wire::write(&sim.crew.first(|worker| worker.core().world())?, &mut blocks[2].1)?;
        blocks.into_iter().for_each(|(kind, bytes)| sink.block(kind, &bytes));
    }
    for part in [Part::Roll, Part::Entities, Part::Strays, Part::Flows, Part::Books] {
        let written = write_part(&sim.crew, part, sim.now, &mut sink);
        sim.crew.here(|worker| worker.saver = None)?;
        written?;
    }
    let mut books = Vec::new();
    wire::write(&sim.heritage.books, &mut books)?;
    sink.block(Block::Books, &books);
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

/// All cores make a piece at once, again and again.
fn write_part(crew: &Crew, part: Part, now: Time, sink: &mut Sink) -> Result<()> {
    let next_piece = move |Worker { saver, station, .. }: &mut Worker| {
        saver.get_or_insert_with(|| Saver::new(&mut station.core, part, now)).next_piece(&mut station.core)
    };
    loop {
        let pieces: Result<Vec<_>> = crew.here(next_piece)?.into_iter().collect();
        let own = sink.state().and(pieces).map(|pieces| pieces.concat());
        let lengths = crew.gather(DOING, own.as_ref().map(Vec::len).map_err(Error::clone))?;
        if lengths.into_iter().sum::<Result<usize>>()? == 0 {
            return Ok(());
        }
        let own = own?;
        sink.block(part.into(), &own);
        for (_, bytes) in
            crew.council.as_ref().map(|council| council.report(DOING, &own)).transpose()?.unwrap_or_default()
        {
            sink.block(part.into(), &bytes);
        }
    }
}
