//! Gives each core its share of what a set-up made.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ges_core::engine::{Manifest, Staged};
use ges_core::{EntityId, Error, Host, Lookahead, Result, Time};

use crate::choices::Placement;
use crate::config::Config;
use crate::executor::ShardSet;
use crate::placement::initial::Dealing;
use crate::placement::{cut, initial};
use crate::protocol::{self, Lookaheads, ProtocolContext};
use crate::shard::Shard;

const DOING: &str = "the end of a set-up";

/// Returns what a set-up has built, if it has built the same on all ranks. Otherwise all ranks get the same error.
pub(super) fn agree(shards: &ShardSet, built: Result<Staged>) -> Result<Staged> {
    let summarise = |manifest: &Manifest| (manifest.types.len(), (manifest.fingerprint, manifest.surroundings));
    let own = built.as_ref().map(|staged| summarise(&staged.manifest)).map_err(Error::clone);
    let all = shards.gather(DOING, own)?;
    let Some(odd) = all.iter().position(|other| *other != all[0]) else { return built };
    Err(match (&all[0], &all[odd]) {
        (Err(error), _) => error.clone().on_rank(0),
        (_, Err(error)) => error.clone().on_rank(odd),
        (Ok((first, _)), Ok((other, _))) => Error::input(if first == other {
            format!("the ranks differ: set-up made other entities or calls on rank {odd} than on rank 0")
        } else {
            format!("the ranks differ: set-up made {first} entities on rank 0, but {other} on rank {odd}")
        })
        .with_remedy(
            "every rank runs the set-up, so it may depend only on parameters and files that are the same on all",
        ),
    })
}

/// The division of a topology's hosts among the cores, and the lookahead that results from it.
#[derive(Debug)]
pub(super) struct Partition {
    pub lookahead: Lookahead,
    /// Whether the hosts have been divided. The first set-up that makes entities does that.
    is_decided: bool,
}

impl Partition {
    pub fn new(lookahead: Lookahead) -> Self {
        Self { lookahead, is_decided: false }
    }

    /// Gives each core its hosts, if hosts decide where entities go, and narrows the lookahead to suit. `homes` has the
    /// host of each entity. Only the first call does anything.
    pub fn cut_topology(&mut self, shards: &ShardSet, config: &Config, homes: &[Host]) -> Result<()> {
        if self.is_decided {
            return Ok(());
        }
        self.is_decided = true;
        let cores: usize = shards.len();
        // In a pool, an island may end up on any core, and its events may run beside those of any other.
        let is_pool: bool = config.wants_pool(shards.rank_map.has_threads());
        let is_static: bool = config.placement == Placement::Static && !is_pool;
        if is_pool && self.lookahead.delay().is_zero() {
            return Ok(());
        }
        let Some(network) = config.experiment.network.as_deref() else { return Ok(()) };
        let Some(cut) = cut::of_network(network, homes, cores, config.placement == Placement::Dynamic || is_pool)
        else {
            return Ok(());
        };
        // No lookahead between two cores may exceed the time that a change to the world takes to have effect.
        let most: u64 = u64::try_from(self.lookahead.delay().as_nanos()).unwrap_or(u64::MAX);
        let gap = if is_static { cut.between_cores } else { cut.between_islands }.filter(|gap| gap.width < most);
        let least = Duration::from_nanos(gap.map_or(most, |gap| gap.width));
        let lookaheads: Lookaheads = match cut.distances.filter(|_| is_static) {
            Some(pairs) => Lookaheads::by_pair(least, cores, pairs.into_iter().map(|pair| pair.min(most)).collect()),
            None => Lookaheads::uniform(least),
        };
        let options = config.protocol_options(cores);
        shards.on_local(move |shard| {
            shard.core().set_islands(cut.islands, cut.cores);
            let context = ProtocolContext { core: shard.index(), cores, lookaheads };
            shard.set_synchronizer(protocol::start(&options, context));
        })?;
        if let Some(gap) = gap {
            self.lookahead = gap.lookahead(network);
        }
        Ok(())
    }
}

/// Gives each core its share of what a set-up has staged. `entity_counts` has the number of entities that earlier
/// set-ups gave to each core, and is brought up to date.
pub(super) fn hand_out(
    shards: &ShardSet,
    mut staged: Staged,
    entity_counts: &mut [usize],
    dealing: Dealing,
    now: Time,
) -> Result<()> {
    if shards.len() == 1 {
        return shards.on_first_local(move |shard| shard.core().install(staged, now));
    }
    let Places { homes, cores } = match shards.cores_of_hosts(staged.new_hosts().to_vec())? {
        Some((homes, cores)) => Places { homes, cores },
        None => by_type(shards, &staged, entity_counts, dealing)?,
    };
    let manifest = std::mem::take(&mut staged.manifest);
    let own = shards.active();

    // The share of this rank's first core stays in `staged`. That core also passes on what belongs to other ranks, and
    // the calls to older entities.
    let mut shares: Vec<Staged> = own.clone().skip(1).map(|_| Staged::default()).collect();
    let share_of = |entity| {
        usize::from(cores[manifest.position(entity)?]).checked_sub(own.start + 1).filter(|&at| at < own.len() - 1)
    };
    for event in staged.events.extract_if(.., |event| share_of(event.target()).is_some()) {
        shares[share_of(event.target()).unwrap_or_default()].push_event(event);
    }
    for entity in staged.entities.extract_if(.., |entity| share_of(entity.id()).is_some()) {
        shares[share_of(entity.id()).unwrap_or_default()].entities.push(entity);
    }
    for share in &mut shares {
        share.updates = staged.updates.clone();
        share.hosts = Arc::clone(&staged.hosts);
    }
    if own.len() > 1 {
        staged.entities.shrink_to_fit();
        staged.events.shrink_to_fit();
    }
    // Every rank has staged the same migrations, so only rank 0 requests them.
    if own.start > 0 {
        staged.moves.clear();
    }
    shares.insert(0, staged);

    let addresses = Arc::new((manifest, Places { homes, cores }));
    let orders = shares.into_iter().zip(std::iter::repeat_n(addresses, own.len())).map(|(share, addresses)| {
        move |shard: &mut Shard| {
            let index = shard.index();
            let (manifest, places) = &*addresses;
            let elsewhere =
                places.cores.iter().map(|&core| usize::from(core)).enumerate().filter(|(_, core)| *core != index);
            for (at, core) in elsewhere {
                shard.core().note_location(manifest.id(at), core);
            }
            for &(parent, child) in &manifest.families {
                shard.core().note_child(parent, child);
            }
            // Only a pool needs the addresses any longer, and they take much memory.
            let addresses = Some(addresses).filter(|_| shard.core().is_pooled());
            shard.core().install(share, now);
            if let Some((manifest, places)) = addresses.as_deref() {
                for (at, &home) in places.homes.iter().enumerate() {
                    shard.core().set_home(manifest.id(at), home);
                }
            }
        }
    });
    shards.on_each_local(orders).map(drop)
}

/// Where the entities of a set-up go, in the order of its manifest.
struct Places {
    /// The core that each entity belongs to.
    homes: Vec<u16>,
    /// The core that gets each entity now. Only in a pool can that be another.
    cores: Vec<u16>,
}

fn by_type(shards: &ShardSet, staged: &Staged, entity_counts: &mut [usize], dealing: Dealing) -> Result<Places> {
    let manifest: &Manifest = &staged.manifest;
    let tied = initial::ties(staged).flat_map(<[_; 2]>::from);
    let older: Vec<EntityId> = tied.filter(|&entity| manifest.position(entity).is_none()).collect();
    let locate = |shard: &mut Shard| older.into_iter().filter_map(|id| Some((id, shard.core().core_of(id)?))).collect();
    let older: BTreeMap<EntityId, usize> = shards.on_one(DOING, 0, locate)?;
    if shards.communicator.is_some() {
        let homes: Vec<u16> = initial::of_setup(staged, &older, entity_counts, dealing);
        return Ok(Places { cores: homes.clone(), homes });
    }

    let ids: Vec<EntityId> = older.keys().copied().collect();
    let look_up = move |shard: &mut Shard| -> Vec<(EntityId, usize)> {
        ids.into_iter().filter_map(|id| Some((id, shard.core().home_of(id)?))).collect()
    };
    let mut older_homes: BTreeMap<EntityId, usize> = older.clone();
    if shards.regroups() {
        older_homes.extend(shards.on_active(look_up)?.into_iter().flatten());
    }
    let homes: Vec<u16> = initial::of_setup(staged, &older_homes, entity_counts, dealing);
    let mut cores: Vec<u16> = homes.iter().map(|&home| shards.core_for(home)).collect();
    // An older parent may be away from its home.
    for &(parent, child) in &manifest.families {
        let core: Option<u16> =
            manifest.position(parent).map(|at| cores[at]).or(older.get(&parent).map(|&core| core as u16));
        if let (Some(core), Some(at)) = (core, manifest.position(child)) {
            cores[at] = core;
        }
    }
    Ok(Places { homes, cores })
}
