//! Fills a new simulation from a checkpoint.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use ges_core::engine::{Core, EntityMeters, Listing, Setup, World};
use ges_core::sort;
use ges_core::wire::{self, Table};
use ges_core::{EntityId, Error, ErrorKind, Host, Result, Time};
use serde::de::DeserializeOwned;

use super::file::{Block, Reader};
use super::head::{Details, Head, RestoredState};
use super::journal::DriverJournal;
use crate::choices::Placement;
use crate::config::Config;
use crate::executor::ShardSet;
use crate::facts::{self, Facts, platform_maths};
use crate::placement::initial::{self, Tie};
use crate::report::Reporter;
use crate::shard::Shard;

const OTHER_MATHS: &str = "the checkpoint was written where the platform's `ln`, `exp`, `sin` and the like give other \
    last bits; a model that calls those, and not the functions of `ges::math`, may be refused or give another result";

const NO_ENTITY_METERS: &str = "the metrics by entity leave out the entities that retired before the checkpoint, and the \
    gauges that crashes ended, since that run did not keep them; give `--entity-metrics` from the start";

/// The parts of a new simulation that a checkpoint is loaded into.
pub(crate) struct LoadTarget<'a> {
    pub shards: &'a ShardSet,
    pub config: &'a Config,
    pub reporter: &'a Reporter,
    pub setup: &'a mut Setup,
    /// For each core, the number of entities that it has been given.
    pub entity_counts: &'a mut [usize],
    /// Divides the topology among the cores, given the host of each entity.
    pub cut_topology: &'a mut dyn FnMut(&[Host]) -> Result<()>,
}

/// What a checkpoint holds for the driver.
pub(crate) struct Loaded {
    pub restored: RestoredState,
    pub journal: DriverJournal,
    /// The checksum of the whole file.
    checksum: u32,
}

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

/// Loads the checkpoint at `path`. If any rank has an error, all ranks get the same one.
pub(crate) fn load(target: &mut LoadTarget<'_>, path: &Path) -> Result<Loaded> {
    let own: Result<Loaded> = wire::guard(|| read(target, path));
    let checksum: Result<u32> = own.as_ref().map(|loaded| loaded.checksum).map_err(Error::clone);
    let checksums: Vec<Result<u32>> = target.shards.gather("a restore", checksum)?;
    compare_ranks(checksums).and(own).map_err(|error| refusal(path, error))
}

/// Fails if the ranks have read different files, or differ in their errors.
fn compare_ranks(checksums: Vec<Result<u32>>) -> Result<()> {
    if checksums.iter().all(|other| *other == checksums[0]) {
        return Ok(());
    }
    for (rank, checksum) in checksums.into_iter().enumerate() {
        checksum.map_err(|error| error.on_rank(rank))?;
    }
    Err(Error::input("the ranks have different files of that name").with_remedy("copy that of rank 0"))
}

fn read(target: &mut LoadTarget<'_>, path: &Path) -> Result<Loaded> {
    let mut reader = Reader::open(path)?;
    let mut head: Head = value(&mut &reader.expect(Block::Head)?[..])?;
    let details = read_details(&mut reader, &mut head)?;
    let numbering = head.schema.numbering(details.as_ref().map(|details| &details.parts))?;
    let now = head.past.now;
    if details.as_ref().is_some_and(|details| details.maths != platform_maths::fingerprint()) {
        target.reporter.warn(OTHER_MATHS);
    }
    check_settings(target, &head)?;
    target.setup.load(&reader.expect(Block::Setup)?).map_err(|_| wire::unreadable())?;
    let world: World = read_world(&reader.expect(Block::World)?)?;
    let mut manifest: Vec<Listing> = Vec::new();
    let mut ids: Vec<EntityId> = Vec::new();
    while let Some(block) = reader.next(Block::Manifest)? {
        let mut records = &block[..];
        while !records.is_empty() {
            let listing: Listing = value(&mut records)?;
            ids.push(listing.id);
            // A single core needs no addresses.
            if target.shards.len() > 1 {
                manifest.push(listing);
            }
        }
    }
    ids.sort_unstable();
    let hosts =
        target.config.experiment.network.as_ref().and_then(|network| network.hosts()).map_or(0, |hosts| hosts.len());
    let (last_number, _) = target.setup.counts();
    if !world.fits(&ids, hosts, last_number) {
        return Err(wire::unreadable());
    }

    let homes = Arc::new(place(target, &head, &world, &mut manifest)?);
    let elsewhere = manifest.iter().filter(|listing| !target.shards.local().contains(&listing.core.into())).count();
    let expected = ids.len() - elsewhere;
    let ids = Arc::new(ids);
    let manifest = Arc::new(manifest);
    let last_event = head.last_event;
    let lossy = head.lossy;
    let next_deadlock_check = head.next_deadlock_check;
    let listings = Arc::clone(&manifest);
    target.shards.on_active(move |shard| {
        let index = shard.index();
        let core = shard.core();
        core.begin_restore(world, numbering, last_event, lossy);
        for listing in listings.iter() {
            if let Some(root) = listing.family {
                core.note_root(listing.id, root);
            }
            if usize::from(listing.core) != index {
                core.note_location(listing.id, listing.core.into());
            }
        }
        shard.restore_clock(now, next_deadlock_check);
    })?;
    let mut tables = Vec::new();
    while let Some(block) = next_with_tables(&mut reader, Block::Entities, &mut tables)?.map(Arc::new) {
        let ids = Arc::clone(&ids);
        target
            .shards
            .on_active(move |shard| shard.core().restore_entities(&block, &ids, now))?
            .into_iter()
            .collect::<Result<()>>()?;
    }
    if target.shards.on_local(|shard| shard.core().entities())?.into_iter().sum::<usize>() != expected {
        return Err(wire::unreadable());
    }
    while let Some(block) = next_with_tables(&mut reader, Block::OrphanEvents, &mut tables)? {
        on_core_0(target.shards, move |shard| shard.core().restore_orphan_events(&block))?;
    }
    if let Some(block) = next_with_tables(&mut reader, Block::Flows, &mut tables)? {
        on_core_0(target.shards, move |shard| shard.core().restore_flows(&block))?;
    }
    let stop = head.stop;
    let is_pool: bool = target.config.wants_pool(target.shards.rank_map.has_threads());
    target.shards.on_active(move |shard| {
        let core: &mut Core = shard.core();
        core.end_restore(stop);
        for (listing, &home) in manifest.iter().zip(homes.iter()).filter(|_| is_pool) {
            core.set_home(listing.id, home);
        }
    })?;

    let began_in_format_1 = details.as_ref().is_none_or(|details| details.began_in_format_1);
    if let Some(Details { losses, .. }) = details {
        on_core_0(target.shards, move |shard| {
            *shard.core().losses() = losses;
            Ok(())
        })?;
    }
    let mut restored =
        RestoredState { past: head.past, together: head.together, began_in_format_1, ..RestoredState::default() };
    while let Some(block) = reader.next(Block::CoreMetrics)? {
        let mut records = &block[..];
        while !records.is_empty() {
            restored.metrics.merge(value(&mut records)?);
        }
    }
    read_entity_meters(target, &mut reader, &mut restored)?;
    target.reporter.properties().load(&reader.next(Block::Properties)?.unwrap_or_default())?;
    let journal = DriverJournal::stored(head.driver_journal, target.config.may_save());
    Ok(Loaded { restored, journal, checksum: reader.finish()? })
}

/// Takes over the meters of the entities that have ended, if this run wants them, and warns if some are missing.
fn read_entity_meters(target: &LoadTarget<'_>, reader: &mut Reader, restored: &mut RestoredState) -> Result<()> {
    let is_wanted: bool = target.config.output.entity_metrics;
    restored.lacks_entity_meters = restored.metrics.has_ended_entities();
    while let Some(block) = reader.next(Block::EntityMeters)? {
        if is_wanted {
            let (lacks_some, meters): (bool, EntityMeters) = value(&mut &block[..])?;
            restored.lacks_entity_meters = lacks_some;
            restored.entity_meters.merge(meters);
        }
    }
    if is_wanted && restored.lacks_entity_meters {
        target.reporter.warn(NO_ENTITY_METERS);
    }
    Ok(())
}

/// Reads the details. A checkpoint of format 1 has none, and its head is brought up to date instead.
fn read_details(reader: &mut Reader, head: &mut Head) -> Result<Option<Details>> {
    if reader.version() > 1 {
        return value(&mut &reader.expect(Block::Details)?[..]).map(Some);
    }
    for entry in head.driver_journal.iter_mut().flatten() {
        entry.upgrade_from_format_1()?;
    }
    Ok(None)
}

/// The next block if it is of this kind, after adding the shared data before it to `tables`.
fn next_with_tables(reader: &mut Reader, kind: Block, tables: &mut Vec<Table>) -> Result<Option<Vec<u8>>> {
    while let Some(block) = reader.next(Block::Tables)? {
        tables.extend(wire::read_tables(&mut &block[..]).map_err(|_| wire::unreadable())?);
    }
    reader.next(kind)
}

fn on_core_0(shards: &ShardSet, work: impl FnOnce(&mut Shard) -> Result<()> + Send + 'static) -> Result<()> {
    if shards.local().start == 0 { shards.on_first_local(work)? } else { Ok(()) }
}

fn check_settings(target: &LoadTarget<'_>, head: &Head) -> Result<()> {
    let current: Facts = facts::of_experiment(target.config);
    let current = BTreeMap::from_iter(facts::network::to_compare(target.config, current, &head.facts, target.reporter));
    // A checkpoint from before a setting existed has had its default.
    let is_new = |(name, _): &(String, String)| head.facts.iter().all(|(known, _)| known != name);
    let defaults: Facts = facts::of_faults(&Config::default()).into_iter().filter(is_new).collect();
    for (name, was) in head.facts.iter().chain(&defaults) {
        if let Some(is) = current.get(name).filter(|&is| is != was) {
            let error = Error::input(format_args!("{name} was {was}, and is now {is}"));
            return Err(
                error.with_remedy("a checkpoint goes on with the experiment that wrote it; give the same settings")
            );
        }
    }
    match target.config.experiment.until.filter(|&until| until < head.past.now) {
        Some(until) => Err(Error::input(format_args!("it was taken at {}, after the end at {until}", head.past.now))
            .with_remedy("give a later `--until`, or `Config::until`")),
        None => Ok(()),
    }
}

/// Reads the world. The states of the hosts follow the rest, unless the file is from before hosts could fail.
fn read_world(mut bytes: &[u8]) -> Result<World> {
    let mut world: World = value(&mut bytes)?;
    if !bytes.is_empty() {
        world.hosts = value(&mut bytes)?;
    }
    Ok(world)
}

/// Gives each entity its core, and returns the home of each. Unless its host decides, an entity keeps its old core if the
/// number of cores is the same.
///
/// A pool goes on as it was. If that was spread, its stacks are rebuilt on all its workers, since they cannot move later.
fn place(target: &mut LoadTarget<'_>, head: &Head, world: &World, manifest: &mut [Listing]) -> Result<Vec<u16>> {
    if manifest.is_empty() {
        return Ok(Vec::new());
    }
    sort::sort_by_key(manifest, |listing| listing.id);
    let hosts: Vec<_> = manifest.iter().filter_map(|listing| world.host_of(listing.id)).collect();
    (target.cut_topology)(&hosts)?;
    let was_spread: bool = 4 * manifest.iter().filter(|listing| listing.core > 0).count() >= manifest.len();
    if was_spread && !target.config.lookahead().delay().is_zero() {
        target.shards.spread()?;
    }
    let mut used = vec![false; head.cores.min(target.shards.len())];
    for listing in manifest.iter() {
        used.get_mut(usize::from(listing.core)).into_iter().for_each(|is_used| *is_used = true);
    }
    // A pool may have had its entities on fewer cores than they belong to.
    let is_chosen: bool =
        target.config.placement != Placement::Static || was_spread && used.iter().all(|&is_used| is_used);
    let homes: Vec<u16> = match target.shards.cores_of_hosts(hosts)? {
        Some((homes, _)) => homes,
        None if head.cores == target.shards.len() && is_chosen => manifest.iter().map(|listing| listing.core).collect(),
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
            initial::assign(
                &types,
                families.chain(hints).map(|(a, b)| Tie::Pair(a, b)),
                &mut vec![0; target.shards.len()],
                target.config.dealing(),
            )
        }
    };
    for (listing, &home) in manifest.iter_mut().zip(&homes) {
        listing.core = target.shards.core_for(home);
        *target.entity_counts.get_mut(usize::from(home)).ok_or_else(wire::unreadable)? += 1;
    }
    Ok(homes)
}
