//! Writes a checkpoint.

use std::io;
use std::path::Path;

use ges_core::engine::{EntityMeters, Losses, Part, Parts, Schema, Setup};
use ges_core::wire::{self, Table, TableWriter};
use ges_core::{Error, ErrorKind, Result, Time};

use super::file::{Block, Writer};
use super::head::{Details, Head, Past, RestoredState};
use super::journal::DriverJournal;
use crate::config::Config;
use crate::executor::ShardSet;
use crate::facts::{self, platform_maths};
use crate::report::Reporter;
use crate::shard::Shard;

const DOING: &str = "a checkpoint";

/// The parts of a paused simulation that go into a checkpoint.
pub(crate) struct SaveSource<'a> {
    pub shards: &'a ShardSet,
    pub config: &'a Config,
    pub setup: &'a Setup,
    pub restored: &'a RestoredState,
    pub reporter: &'a Reporter,
    pub journal: &'a DriverJournal,
    pub now: Time,
    /// Only rank 0 writes the file.
    pub is_rank_0: bool,
}

/// The file that is being written. After an error it ignores further blocks, so that the ranks keep in step until all
/// have heard of the error.
struct Sink {
    /// `None` on the ranks that do not write.
    writer: io::Result<Option<Writer>>,
}

impl Sink {
    fn block(&mut self, kind: Block, bytes: &[u8]) {
        let Ok(Some(writer)) = &mut self.writer else { return };
        if bytes.is_empty() {
            return;
        }
        if let Err(cause) = writer.block(kind, bytes) {
            self.writer = Err(cause);
        }
    }

    fn state(&self) -> Result<()> {
        self.writer.as_ref().map(drop).map_err(failed)
    }
}

fn failed(cause: &io::Error) -> Error {
    Error::new(ErrorKind::Checkpoint, cause)
}

/// Stores a simulation that is paused with no event in flight. After an error the simulation can go on, and `path` is
/// as it was.
pub(crate) fn save(source: &SaveSource<'_>, path: &Path, is_last: bool) -> Result<()> {
    write(source, path, is_last)
        .map_err(|error| error.during(ErrorKind::Checkpoint, format_args!("cannot write {}", path.display())))
}

fn write(source: &SaveSource<'_>, path: &Path, is_last: bool) -> Result<()> {
    let mut sink = Sink { writer: source.is_rank_0.then(|| Writer::create(path)).transpose() };
    let head = head(source, is_last)?;
    let details = details(source)?;
    if source.is_rank_0 {
        let mut head_bytes: Vec<u8> = Vec::new();
        wire::write(&head, &mut head_bytes)?;
        let mut details_bytes: Vec<u8> = Vec::new();
        wire::write(&details, &mut details_bytes)?;
        let mut setup_bytes: Vec<u8> = Vec::new();
        source.setup.save(&mut setup_bytes)?;
        let mut world_bytes: Vec<u8> = Vec::new();
        let world = source.shards.on_first_local(|shard| shard.core().world())?;
        wire::write(&(&world, &world.hosts), &mut world_bytes)?;
        sink.block(Block::Head, &head_bytes);
        sink.block(Block::Details, &details_bytes);
        sink.block(Block::Setup, &setup_bytes);
        sink.block(Block::World, &world_bytes);
    }
    let mut tables = Tables::default();
    for part in [Part::Manifest, Part::Entities, Part::OrphanEvents, Part::Flows, Part::CoreMetrics] {
        let written = write_part(source.shards, part, source.now, &mut sink, &mut tables);
        source.shards.on_local(|shard| shard.end_saving())?;
        written?;
    }
    let mut metrics = Vec::new();
    wire::write(&source.restored.metrics, &mut metrics)?;
    sink.block(Block::CoreMetrics, &metrics);
    if source.config.output.entity_metrics {
        write_entity_meters(source, &mut sink)?;
    }
    match source.reporter.properties().save() {
        Ok(bytes) => sink.block(Block::Properties, &bytes),
        Err(error) => sink.writer = Err(io::Error::other(error)),
    }
    let committed =
        sink.writer.and_then(|writer| writer.map_or(Ok(()), Writer::commit)).map_err(|cause| failed(&cause));
    source.shards.gather(DOING, committed)?.into_iter().collect()
}

/// Writes the meters of the entities that have ended, in a block for each core and one for earlier runs. Each block says
/// whether any are missing.
fn write_entity_meters(source: &SaveSource<'_>, sink: &mut Sink) -> Result<()> {
    let of_cores: Vec<EntityMeters> = source.shards.on_all(DOING, |shard| shard.core().meters_of_ended())?;
    for meters in of_cores.iter().chain([&source.restored.entity_meters]) {
        let mut bytes: Vec<u8> = Vec::new();
        wire::write(&(source.restored.lacks_entity_meters, meters), &mut bytes)?;
        sink.block(Block::EntityMeters, &bytes);
    }
    Ok(())
}

fn head(source: &SaveSource<'_>, is_last: bool) -> Result<Head> {
    let cores = source.shards.on_all(DOING, |shard| (shard.core().stats(), shard.core().may_have_lost()))?;
    let (stop, next_deadlock_check) =
        source.shards.on_first_local(|shard| (shard.core().outbox().stop, shard.next_deadlock_check()))?;
    let mut past = Past { now: source.now, ..source.restored.past };
    for (stats, _) in &cores {
        past.events += stats.events;
        past.lost += stats.lost;
    }
    Ok(Head {
        past,
        notes: source.config.checkpoints.notes.as_ref().map(|notes| notes(is_last)).unwrap_or_default(),
        facts: facts::of_experiment(source.config),
        schema: Schema::current(),
        cores: cores.len(),
        last_event: cores.iter().map(|(stats, _)| stats.last_event).max().unwrap_or_default(),
        stop,
        next_deadlock_check,
        lossy: cores.iter().any(|(_, lossy)| *lossy),
        together: source.restored.together.clone(),
        driver_journal: source.journal.entries(),
    })
}

fn details(source: &SaveSource<'_>) -> Result<Details> {
    let mut losses = Losses::default();
    for more in source.shards.on_all(DOING, |shard| shard.core().losses().clone())?.iter() {
        losses.merge(more);
    }
    Ok(Details {
        parts: Parts::current(),
        maths: platform_maths::fingerprint(),
        losses,
        began_in_format_1: source.restored.began_in_format_1,
    })
}

/// The contents of `Shared` values that this rank has written: to the file on rank 0, and for rank 0 on any other.
#[derive(Default)]
struct Tables {
    writer: TableWriter,
    /// The tables from other ranks are kept, since a later table of theirs may refer to them.
    received: Vec<Table>,
}

impl Tables {
    /// Serialises the `tables` that have not been written yet. The result is empty if there are none.
    fn list_new(&mut self, tables: &[Table]) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        if tables.iter().any(|table| !self.writer.has_written(table)) {
            wire::guard(|| self.writer.write(tables, &mut bytes))?;
        }
        Ok(bytes)
    }

    /// Serialises another rank's list of tables again, without the tables that the file has already.
    fn pass_on(&mut self, mut list: &[u8]) -> Result<Vec<u8>> {
        let tables = if list.is_empty() { Vec::new() } else { wire::read_tables(&mut list)? };
        self.received.extend_from_slice(&tables);
        self.list_new(&tables)
    }
}

/// Writes one part of the checkpoint in rounds. In each round all cores make a piece, until none has anything left.
fn write_part(shards: &ShardSet, part: Part, now: Time, sink: &mut Sink, tables: &mut Tables) -> Result<()> {
    let next_piece = move |shard: &mut Shard| shard.save_next_piece(part, now);
    let of_other_ranks = |own: &[u8]| {
        shards.communicator.as_ref().map_or(Ok(Vec::new()), |communicator| communicator.report(DOING, own))
    };
    loop {
        let pieces: Result<Vec<_>> = shards.on_local(next_piece)?.into_iter().collect();
        let own = sink.state().and(pieces).and_then(|pieces| {
            let (records, needed): (Vec<_>, Vec<_>) = pieces.into_iter().map(|it| (it.records, it.tables)).unzip();
            Ok((records.concat(), tables.list_new(&needed.concat())?))
        });
        let lengths = shards.gather(DOING, own.as_ref().map(|(records, _)| records.len()).map_err(Error::clone))?;
        if lengths.into_iter().sum::<Result<usize>>()? == 0 {
            return Ok(());
        }
        let (records, new_tables) = own?;
        sink.block(Block::Tables, &new_tables);
        for (_, list) in of_other_ranks(&new_tables)? {
            match tables.pass_on(&list) {
                Ok(bytes) => sink.block(Block::Tables, &bytes),
                Err(error) => sink.writer = Err(io::Error::other(error)),
            }
        }
        sink.block(part.into(), &records);
        for (_, bytes) in of_other_ranks(&records)? {
            sink.block(part.into(), &bytes);
        }
    }
}
