//! Takes repayments back into their lender.
//!
//! All that a borrower has put out then goes where it would have gone if the lender had run the events itself. The core of
//! a gathered pool can send nothing yet, so it keeps what is for entities that have stayed, until the handover.

use std::mem::take;

use rustc_hash::FxHashMap;

use super::loan::{Place, Repayment};
use crate::EntityId;
use crate::engine::core::Core;
use crate::engine::data::messages::{Broadcast, Outbox, RemoteSpawn};
use crate::engine::parts::directory::Location;
use crate::types::event::Event;

/// What has come of the loans of one window.
#[derive(Debug, Default)]
pub struct Settlement {
    /// The number of events that other cores have run.
    pub lent_events: u64,
    /// The nanoseconds that those would have taken on the lender, as far as one can tell.
    pub lent_work: f32,
    /// The entities that have stayed with their borrowers, each with its new core.
    pub departures: Vec<(EntityId, usize)>,
}

/// Empties the list of repayments.
pub(super) fn settle(core: &mut Core, repayments: &mut Vec<Repayment>) -> Settlement {
    let mut settlement = Settlement::default();
    // An output of one loan may be for an entity or an island of another, so all entities find their places first.
    for repayment in repayments.iter_mut() {
        // A new entity needs its host.
        for update in &repayment.outbox.broadcast.updates {
            core.schedule(update.clone());
        }
        take_entities(core, repayment);
        if repayment.borrower != core.index {
            settlement.lent_events += repayment.events_run;
            settlement.lent_work += repayment.work;
            let departures = repayment.stayed.iter().map(|&(entity, _)| (entity, repayment.borrower));
            settlement.departures.extend(departures);
        }
    }
    for repayment in repayments.iter_mut() {
        for spawn in take(&mut repayment.outbox.remote_spawns) {
            place_spawn(core, spawn);
        }
    }
    for repayment in repayments.drain(..) {
        if repayment.screening {
            core.run.start_screening();
        }
        take_reports(core, repayment.outbox);
        for event in repayment.events {
            route(core, event);
        }
    }
    if !settlement.departures.is_empty() {
        readdress_spawns(core, &settlement.departures);
    }
    settlement
}

/// Puts the entities of a repayment back, and frees the slots of those that have retired or stayed.
fn take_entities(core: &mut Core, repayment: &mut Repayment) {
    let mut entities = take(&mut repayment.entities).into_iter().peekable();
    for &place in &repayment.places {
        match entities.next_if(|entity| entity.id == place.entity) {
            Some(entity) => core.put_back(entity, place.slot),
            None => free_slot(core, place),
        }
    }
    for entity in entities {
        core.move_in(entity);
    }
    for &(entity, host_needed_until) in &repayment.stayed {
        core.note_location(entity, repayment.borrower);
        if let Some(time) = host_needed_until {
            core.shared.keep_host_until(entity, time);
        }
    }
}

fn free_slot(core: &mut Core, place: Place) {
    core.entities[place.slot].extra().family = place.family;
    drop(core.entities.remove(place.slot, core.island_host(place.entity)));
    core.forget(place.entity);
    // Some queued events may still name the slot.
    core.run.start_screening();
}

/// Gives an entity that a loan has made on another island to the core of that island.
fn place_spawn(core: &mut Core, mut spawn: RemoteSpawn) {
    let home: Option<usize> = core.shared.host_of(spawn.entity.id).and_then(|host| core.core_of_host(host));
    spawn.core = home.filter(|_| !core.is_gathered()).unwrap_or(core.index);
    if spawn.core == core.index {
        core.accept_remote_spawn(spawn);
    } else {
        core.entities.set_remote(spawn.entity.id, spawn.core);
        core.effects.outbox_mut().remote_spawns.push(spawn);
    }
}

/// Takes over all that a loan has put out, but for its events and its entities.
fn take_reports(core: &mut Core, mut theirs: Outbox) {
    core.effects.add_stop(theirs.stop);
    for warning in theirs.warnings {
        core.effects.add_warning(warning);
    }
    if core.effects.broadcasts() && !theirs.broadcast.is_empty() {
        pass_on(core, theirs.broadcast);
    }
    let own: &mut Outbox = core.effects.outbox_mut();
    own.records.append(&mut theirs.records);
    own.moves.append(&mut theirs.moves);
}

/// Adds the broadcast of a loan to the lender's, with the cores at which the new entities have ended up.
fn pass_on(core: &mut Core, mut theirs: Broadcast) {
    for (entity, home) in theirs.entities.iter_mut().filter(|(_, home)| home.is_some()) {
        *home = Some(core.core_of(*entity).unwrap_or(core.index) as u32);
    }
    let own: &mut Outbox = core.effects.outbox_mut();
    own.broadcast.entities.append(&mut theirs.entities);
    own.broadcast.updates.append(&mut theirs.updates);
    if theirs.stop.is_some() {
        own.broadcast.stop = own.stop;
    }
}

#[inline]
fn route(core: &mut Core, event: Event) {
    match core.entities.location(event.target) {
        Some(Location::Away(other)) if !core.is_gathered() => core.put_out(event, other),
        _ => drop(core.add_event(event)),
    }
}

/// Corrects the news of the lender's own spawns that have left it before any other core has heard of them.
fn readdress_spawns(core: &mut Core, departures: &[(EntityId, usize)]) {
    let departures: FxHashMap<EntityId, usize> = departures.iter().copied().collect();
    for (entity, home) in &mut core.effects.outbox_mut().broadcast.entities {
        if let (Some(home), Some(&borrower)) = (home, departures.get(entity)) {
            *home = borrower as u32;
        }
    }
}
