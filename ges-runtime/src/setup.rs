//! Gives each core its share of what a set-up made.

use std::collections::BTreeMap;
use std::sync::Arc;

use ges_core::engine::Staged;
use ges_core::{Result, Time};

use crate::crew::Crew;
use crate::placement::initial;
use crate::worker::Worker;

/// `load` is the number of entities that earlier set-ups gave to each core.
pub(crate) fn hand_out(crew: &Crew, mut staged: Staged, load: &mut [usize], now: Time) -> Result<()> {
    if crew.len() == 1 {
        return crew.one(0, move |worker| worker.core.install(staged, now));
    }
    let homes = match by_host(crew, &staged)? {
        Some(homes) => homes,
        None => by_type(crew, &staged, load)?,
    };

    let mut shares: Vec<Staged> = (0..crew.len()).map(|_| Staged::default()).collect();
    for event in std::mem::take(&mut staged.events) {
        // Core 0 passes on the calls to older entities.
        let home = initial::position(&staged, event.target()).map_or(0, |at| homes[at]);
        shares[usize::from(home)].push_event(event);
    }
    let ids: Vec<_> = staged.entities.iter().map(|entity| entity.id()).collect();
    for (entity, &home) in staged.entities.into_iter().zip(&homes) {
        shares[usize::from(home)].entities.push(entity);
    }
    for share in &mut shares {
        (share.updates, share.hosts) = (staged.updates.clone(), Arc::clone(&staged.hosts));
    }
    (shares[0].moves, shares[0].stop) = (staged.moves, staged.stop);

    let addresses = Arc::new((ids, homes));
    crew.each(shares.into_iter().enumerate().map(|(index, share)| {
        let addresses = Arc::clone(&addresses);
        move |worker: &mut Worker| {
            let all = addresses.0.iter().zip(addresses.1.iter().map(|&home| usize::from(home)));
            all.filter(|(_, home)| *home != index).for_each(|(&entity, home)| worker.core.note_location(entity, home));
            worker.core.install(share, now);
        }
    }))?;
    Ok(())
}

/// The core of each new entity, if its host decides that.
fn by_host(crew: &Crew, staged: &Staged) -> Result<Option<Vec<u16>>> {
    let hosts = staged.new_hosts().to_vec();
    if hosts.is_empty() {
        return Ok(None);
    }
    crew.one(0, |worker| hosts.into_iter().map(|host| Some(worker.core.core_of_host(host)? as u16)).collect())
}

fn by_type(crew: &Crew, staged: &Staged, load: &mut [usize]) -> Result<Vec<u16>> {
    let tied = initial::ties(staged).flat_map(<[_; 2]>::from);
    let older: Vec<_> = tied.filter(|&entity| initial::position(staged, entity).is_none()).collect();
    let locate =
        |worker: &mut Worker| older.into_iter().filter_map(|id| Some((id, worker.core.core_of(id)?))).collect();
    let older: BTreeMap<_, _> = crew.one(0, locate)?;
    Ok(initial::assign(staged, &older, load))
}
