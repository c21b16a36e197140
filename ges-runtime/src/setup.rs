//! Gives each core its share of what a set-up made.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ges_core::engine::{Manifest, Staged};
use ges_core::{Error, Host, Lookahead, Result, Time};

use crate::crew::Crew;
use crate::placement::{cut, initial};
use crate::protocol::{self, Lookaheads, Setting};
use crate::worker::Worker;
use crate::{Config, Placement};

const DOING: &str = "the end of a set-up";

/// What a set-up gave, if it gave the same on all ranks. Otherwise all get one error.
pub(crate) fn agree<R>(crew: &Crew, built: Result<(R, Staged)>) -> Result<(R, Staged)> {
    let gist = |manifest: &Manifest| (manifest.types.len(), (manifest.fingerprint, manifest.surroundings));
    let own = built.as_ref().map(|(_, staged)| gist(&staged.manifest)).map_err(Error::clone);
    let all = crew.gather(DOING, own)?;
    let Some(odd) = all.iter().position(|other| *other != all[0]) else { return built };
    Err(match (&all[0], &all[odd]) {
        (Err(error), _) => error.clone().on_rank(0),
        (_, Err(error)) => error.clone().on_rank(odd),
        (Ok((first, _)), Ok((other, _))) => Error::input(match first == other {
            true => format!("the ranks differ: set-up made other entities or calls on rank {odd} than on rank 0"),
            false => format!("the ranks differ: set-up made {first} entities on rank 0, but {other} on rank {odd}"),
        })
        .with_remedy(
            "every rank runs the set-up, so it may depend only on parameters and files that are the same on all",
        ),
    })
}

/// Gives each core its hosts, if those decide where entities go, and narrows the `lookahead` to suit.
pub(crate) fn cut_topology(crew: &Crew, config: &Config, homes: &[Host], lookahead: Lookahead) -> Result<Lookahead> {
    let (cores, stay) = (crew.len(), config.placement == Placement::Static);
    let Some(network) = config.network.as_deref() else { return Ok(lookahead) };
    let Some(cut) = cut::of_network(network, homes, cores, config.placement == Placement::Dynamic) else {
        return Ok(lookahead);
    };
    // No core may be further from another than it takes a change to the world to take effect.
    let most = u64::try_from(lookahead.delay().as_nanos()).unwrap_or(u64::MAX);
    let gap = if stay { cut.between_cores } else { cut.between_islands }.filter(|gap| gap.width < most);
    let least = Duration::from_nanos(gap.map_or(most, |gap| gap.width));
    let lookaheads = match cut.distances.filter(|_| stay) {
        Some(pairs) => Lookaheads::by_pair(least, cores, pairs.into_iter().map(|pair| pair.min(most)).collect()),
        None => Lookaheads::uniform(least),
    };
    let own = config.clone();
    crew.here(move |worker| {
        worker.core().set_islands(cut.islands, cut.cores);
        worker.synchronizer = protocol::start(&own, Setting { core: worker.station.index, cores, lookaheads });
    })?;
    Ok(gap.map_or(lookahead, |gap| gap.lookahead(network)))
}

/// `load` is the number of entities that earlier set-ups gave to each core.
pub(crate) fn hand_out(crew: &Crew, mut staged: Staged, load: &mut [usize], now: Time) -> Result<()> {
    if crew.len() == 1 {
        return crew.first(move |worker| worker.core().install(staged, now));
    }
    let homes = match by_host(crew, staged.new_hosts().to_vec())? {
        Some(homes) => homes,
        None => by_type(crew, &staged, load)?,
    };
    let (manifest, own) = (std::mem::take(&mut staged.manifest), crew.own());

    // The first core of this rank keeps its share in place. It passes on what belongs to other ranks, and the calls to
    // older entities.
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
        (share.updates, share.hosts) = (staged.updates.clone(), Arc::clone(&staged.hosts));
    }
    if own.len() > 1 {
        staged.entities.shrink_to_fit();
        staged.events.shrink_to_fit();
    }
    staged.moves.retain(|_| own.start == 0);
    shares.insert(0, staged);

    let addresses = Arc::new((manifest, homes));
    let orders = shares.into_iter().zip(std::iter::repeat_n(addresses, own.len())).map(|(share, addresses)| {
        move |worker: &mut Worker| {
            let (index, (manifest, homes)) = (worker.station.index, &*addresses);
            let elsewhere = homes.iter().map(|&home| usize::from(home)).enumerate().filter(|(_, home)| *home != index);
            elsewhere.for_each(|(at, home)| worker.core().note_location(manifest.id(at), home));
            manifest.families.iter().for_each(|&(parent, child)| worker.core().note_child(parent, child));
            drop(addresses);
            worker.core().install(share, now);
        }
    });
    crew.each(orders).map(drop)
}

/// The core of each of these hosts, if hosts decide where entities go.
pub(crate) fn by_host(crew: &Crew, hosts: Vec<Host>) -> Result<Option<Vec<u16>>> {
    if hosts.is_empty() {
        return Ok(None);
    }
    crew.first(|worker| hosts.into_iter().map(|host| Some(worker.core().core_of_host(host)? as u16)).collect())
}

fn by_type(crew: &Crew, staged: &Staged, load: &mut [usize]) -> Result<Vec<u16>> {
    let tied = initial::ties(staged).flat_map(<[_; 2]>::from);
    let older: Vec<_> = tied.filter(|&entity| staged.manifest.position(entity).is_none()).collect();
    let locate =
        |worker: &mut Worker| older.into_iter().filter_map(|id| Some((id, worker.core().core_of(id)?))).collect();
    let older: BTreeMap<_, _> = crew.one(DOING, 0, locate)?;
    Ok(initial::of_setup(staged, &older, load))
}
