//! Fills a new simulation from a checkpoint.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use ges_core::engine::{Listing, World};
use ges_core::wire::{self, Table};
use ges_core::{Error, ErrorKind, Result, Time};
use serde::de::DeserializeOwned;

use super::file::{Block, Reader};
use super::{Details, Head, Heritage, Script};
use crate::crew::Crew;
use crate::facts::Facts;
use crate::placement::initial::{self, Tie};
use crate::worker::Worker;
use crate::{Simulation, network_facts, platform_maths, setup};

const OTHER_MATHS: &str = "the checkpoint was written where the platform's `ln`, `exp`, `sin` and the like give other \
    last bits; a model that calls those, and not the functions of `ges::math`, may be refused or give another result";

fn refusal(path: &Path, error: Error) -> Error {
    let kind = if error.kind() == ErrorKind::Limit { ErrorKind::Limit } else { ErrorKind::Input };
    error.during(kind, format_args!("cannot restore {}", path.display()))
}

fn value<T: DeserializeOwned>(bytes: &mut &[u8]) -> Result<T> {
    wire::read(bytes).map_err(|_| wire::unreadable())
}

/// The time of a checkpoint, and the notes that the command line has left in it.
///
/// # Errors
///
/// If the file is no checkpoint, or its head is damaged.
pub fn read_notes(path: &Path) -> Result<(Time, String)> {
    let head = Reader::open(path).and_then(|mut reader| value::<Head>(&mut &reader.expect(Block::Head)?[..]));
    head.map(|head| (head.past.now, head.notes)).map_err(|error| refusal(path, error))
}

/// The facts of a checkpoint, if it is a file that can be read now and again by [`load`].
pub(crate) fn read_facts(path: &Path) -> Option<Facts> {
    let mut reader = path.is_file().then(|| Reader::open(path))?.ok()?;
    value::<Head>(&mut &reader.expect(Block::Head).ok()?[..]).ok().map(|head| head.facts)
}

/// All ranks get the same error, if any has one.
pub(crate) fn load(sim: &mut Simulation, path: &Path) -> Result<()> {
    let own = wire::guard(|| read(sim, path));
    let all = sim.crew.gather("a restore", own)?;
    let is_general = all.iter().all(|other| *other == all[0]);
    let blame =
        |(rank, sum): (usize, Result<u32>)| sum.map_err(|error| if is_general { error } else { error.on_rank(rank) });
    let agreed = all.into_iter().enumerate().map(blame).collect::<Result<Vec<_>>>().and_then(|_| match is_general {
        true => Ok(()),
        false => Err(Error::input("the ranks have different files of that name").with_remedy("copy that of rank 0")),
    });
    agreed.map_err(|error| refusal(path, error))
}

/// Returns the checksum of the file.
fn read(sim: &mut Simulation, path: &Path) -> Result<u32> {
    let mut reader = Reader::open(path)?;
    let mut head: Head = value(&mut &reader.expect(Block::Head)?[..])?;
    let details = read_details(&mut reader, &mut head)?;
    let numbering = head.schema.numbering(details.as_ref().map(|details| &details.parts))?;
    let now = head.past.now;
    if details.as_ref().is_some_and(|details| details.maths != platform_maths::fingerprint()) {
        sim.bulletin.warn(OTHER_MATHS);
    }
    check_settings(sim, &head)?;
    sim.setup.load(&reader.expect(Block::Setup)?).map_err(|_| wire::unreadable())?;
    let world: World = value(&mut &reader.expect(Block::World)?[..])?;
    let (mut manifest, mut ids) = (Vec::<Listing>::new(), Vec::new());
    while let Some(block) = reader.next(Block::Manifest)? {
        let mut records = &block[..];
        while !records.is_empty() {
            let listing: Listing = value(&mut records)?;
            ids.push(listing.id);
            manifest.extend((sim.crew.len() > 1).then_some(listing));
        }
    }
    ids.sort_unstable();
    let hosts = sim.config.network.as_ref().and_then(|network| network.hosts()).map_or(0, |hosts| hosts.len());
    if !world.fits(&ids, hosts, sim.setup.counts().0) {
        return Err(wire::unreadable());
    }

    place(sim, &head, &world, &mut manifest)?;
    let elsewhere = manifest.iter().filter(|listing| !sim.crew.own().contains(&listing.core.into())).count();
    let (expected, ids) = (ids.len() - elsewhere, Arc::new(ids));
    let (manifest, last_event, lossy, next_inspection) =
        (Arc::new(manifest), head.last_event, head.lossy, head.next_inspection);
    sim.crew.here(move |worker| {
        let (index, core) = (worker.station.index, worker.core());
        core.begin_restore(world, numbering, last_event, lossy);
        for listing in manifest.iter() {
            listing.family.into_iter().for_each(|root| core.note_root(listing.id, root));
            if usize::from(listing.core) != index {
                core.note_location(listing.id, listing.core.into());
            }
        }
        (worker.station.reached, worker.next_inspection) = (now, next_inspection);
    })?;
    let mut tables = Vec::new();
    while let Some(block) = next_with_tables(&mut reader, Block::Entities, &mut tables)?.map(Arc::new) {
        let ids = Arc::clone(&ids);
        sim.crew
            .here(move |worker| worker.core().restore_entities(&block, &ids, now))?
            .into_iter()
            .collect::<Result<()>>()?;
    }
    if sim.crew.here(|worker| worker.core().entities())?.into_iter().sum::<usize>() != expected {
        return Err(wire::unreadable());
    }
    while let Some(block) = next_with_tables(&mut reader, Block::OrphanEvents, &mut tables)? {
        on_core_0(&sim.crew, move |worker| worker.core().restore_orphan_events(&block))?;
    }
    if let Some(block) = next_with_tables(&mut reader, Block::Flows, &mut tables)? {
        on_core_0(&sim.crew, move |worker| worker.core().restore_flows(&block))?;
    }
    let stop = head.stop;
    sim.crew.here(move |worker| worker.core().end_restore(stop))?;

    let began_in_format_1 = details.as_ref().is_none_or(|details| details.began_in_format_1);
    if let Some(Details { losses, .. }) = details {
        on_core_0(&sim.crew, move |worker| {
            *worker.core().losses() = losses;
            Ok(())
        })?;
    }
    sim.heritage = Heritage { past: head.past, together: head.together, began_in_format_1, ..Heritage::default() };
    while let Some(block) = reader.next(Block::CoreMetrics)? {
        let mut records = &block[..];
        while !records.is_empty() {
            sim.heritage.books.merge(value(&mut records)?);
        }
    }
    *sim.script() = Script::stored(head.script, sim.config.may_save());
    sim.now = now;
    reader.finish()
}

/// A checkpoint of format 1 has no details, and its head is brought up to date instead.
fn read_details(reader: &mut Reader, head: &mut Head) -> Result<Option<Details>> {
    if reader.version() > 1 {
        return value(&mut &reader.expect(Block::Details)?[..]).map(Some);
    }
    head.script.iter_mut().flatten().try_for_each(|entry| entry.upgrade_from_format_1())?;
    Ok(None)
}

/// The next block if it is of this kind, after adding the shared data before it to `tables`.
fn next_with_tables(reader: &mut Reader, kind: Block, tables: &mut Vec<Table>) -> Result<Option<Vec<u8>>> {
    while let Some(block) = reader.next(Block::Tables)? {
        tables.extend(wire::read_tables(&mut &block[..]).map_err(|_| wire::unreadable())?);
    }
    reader.next(kind)
}

fn on_core_0(crew: &Crew, work: impl FnOnce(&mut Worker) -> Result<()> + Send + 'static) -> Result<()> {
    if crew.own().start == 0 { crew.first(work)? } else { Ok(()) }
}

fn check_settings(sim: &Simulation, head: &Head) -> Result<()> {
    let current = BTreeMap::from_iter(network_facts::to_compare(&sim.config, &head.facts, &sim.bulletin));
    for (name, was) in &head.facts {
        if let Some(is) = current.get(name).filter(|&is| is != was) {
            let error = Error::input(format_args!("{name} was {was}, and is now {is}"));
            return Err(
                error.with_remedy("a checkpoint goes on with the experiment that wrote it; give the same settings")
            );
        }
    }
    match sim.config.until.filter(|&until| until < head.past.now) {
        Some(until) => Err(Error::input(format_args!("it was taken at {}, after the end at {until}", head.past.now))
            .with_remedy("give a later `--until`, or `Config::until`")),
        None => Ok(()),
    }
}

/// Gives each entity its core. On as many cores as before, that is the one it had, unless its host decides.
fn place(sim: &mut Simulation, head: &Head, world: &World, manifest: &mut [Listing]) -> Result<()> {
    if manifest.is_empty() {
        return Ok(());
    }
    manifest.sort_unstable_by_key(|listing| listing.id);
    let hosts: Vec<_> = manifest.iter().filter_map(|listing| world.host_of(listing.id)).collect();
    sim.cut_topology(&hosts)?;
    let homes = match setup::by_host(&sim.crew, hosts)? {
        Some(homes) => homes,
        None if head.cores == sim.crew.len() => manifest.iter().map(|listing| listing.core).collect(),
        None => {
            let position = |entity| manifest.binary_search_by_key(&entity, |listing| listing.id).ok();
            // The root of a family may have retired, so its first member stands for it.
            let mut firsts = BTreeMap::new();
            let families = manifest
                .iter()
                .enumerate()
                .filter_map(|(at, listing)| Some((*firsts.entry(listing.family?).or_insert(at), at)));
            let hints = head.together.iter().filter_map(|&(a, b)| position(a).zip(position(b)));
            let types: Vec<_> = manifest.iter().map(|listing| listing.ty).collect();
            initial::assign(&types, families.chain(hints).map(|(a, b)| Tie::Pair(a, b)), &mut vec![0; sim.crew.len()])
        }
    };
    for (listing, home) in manifest.iter_mut().zip(homes) {
        listing.core = home;
        *sim.load.get_mut(usize::from(home)).ok_or_else(wire::unreadable)? += 1;
    }
    Ok(())
}
