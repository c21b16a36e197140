//! Gives each core its share of what a set-up made.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ges_core::engine::{Manifest, Staged};
use ges_core::{Error, Host, Lookahead, Result, Time};

use crate::choices::Placement;
use crate::config::Config;
use crate::executor::ShardSet;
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
        let is_static: bool = config.placement == Placement::Static;
        let Some(network) = config.experiment.network.as_deref() else { return Ok(()) };
        let Some(cut) = cut::of_network(network, homes, cores, config.placement == Placement::Dynamic) else {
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
pub(super) fn hand_out(shards: &ShardSet, mut staged: Staged, entity_counts: &mut [usize], now: Time) -> Result<()> {
    if shards.len() == 1 {
        return shards.on_first_local(move |shard| shard.core().install(staged, now));
    }
    let homes = match shards.cores_of_hosts(staged.new_hosts().to_vec())? {
        Some(homes) => homes,
        None => by_type(shards, &staged, entity_counts)?,
    };
    let manifest = std::mem::take(&mut staged.manifest);
    let own = shards.local();

    // The share of this rank's first core stays in `staged`. That core also passes on what belongs to other ranks, and
    // the calls to older entities.
    let mut shares: Vec<Staged> = own.clone().skip(1).map(|_| Staged::default()).collect();
    let share_of = |entity| {
        usize::from(homes[manifest.position(entity)?]).checked_sub(own.start + 1).filter(|&at| at < own.len() - 1)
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

    let addresses = Arc::new((manifest, homes));
    let orders = shares.into_iter().zip(std::iter::repeat_n(addresses, own.len())).map(|(share, addresses)| {
        move |shard: &mut Shard| {
            let index = shard.index();
            let (manifest, homes) = &*addresses;
            let elsewhere = homes.iter().map(|&home| usize::from(home)).enumerate().filter(|(_, home)| *home != index);
            for (at, home) in elsewhere {
                shard.core().note_location(manifest.id(at), home);
            }
            for &(parent, child) in &manifest.families {
                shard.core().note_child(parent, child);
            }
            drop(addresses);
            shard.core().install(share, now);
        }
    });
    shards.on_each_local(orders).map(drop)
}

fn by_type(shards: &ShardSet, staged: &Staged, entity_counts: &mut [usize]) -> Result<Vec<u16>> {
    let tied = initial::ties(staged).flat_map(<[_; 2]>::from);
    let older: Vec<_> = tied.filter(|&entity| staged.manifest.position(entity).is_none()).collect();
    let locate = |shard: &mut Shard| older.into_iter().filter_map(|id| Some((id, shard.core().core_of(id)?))).collect();
    let older: BTreeMap<_, _> = shards.on_one(DOING, 0, locate)?;
    Ok(initial::of_setup(staged, &older, entity_counts))
}
