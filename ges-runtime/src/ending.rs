//! How a run ends: its first failure, a deadlock, or its outcome.

use std::collections::BTreeSet;
use std::time::Duration;

use ges_core::deadlock::Picture;
use ges_core::engine::{Census, Entities, Results};
use ges_core::{Error, Result, Time};

use crate::bulletin::Bulletin;
use crate::cluster::Council;
use crate::crew::Crew;
use crate::placement::mover::Record;
use crate::transport::Status;
use crate::worker::Worker;
use crate::{Ending, Outcome, Placement, Rebalancing, Simulation};

const END: &str = "the end of the run";

/// The failure that a single core would have met. The log ends where it would have ended there.
pub(crate) fn first_failure(crew: &Crew, bulletin: &Bulletin) -> Error {
    let failures =
        share_warnings(crew, bulletin).and_then(|()| crew.all("a failure", |worker| worker.core().failure().cloned()));
    match failures.map(|failures| failures.into_iter().flatten().min_by_key(|failure| failure.key)) {
        Ok(Some(first)) => {
            bulletin.flush_lines(|key| key <= first.key);
            first.error
        }
        Ok(None) => ges_core::wire::malformed(),
        Err(crash) => crash,
    }
}

fn share_warnings(crew: &Crew, bulletin: &Bulletin) -> Result<()> {
    crew.gather("the warnings", bulletin.warnings())?.iter().flatten().for_each(|warning| bulletin.warn(warning));
    Ok(())
}

fn picture(crew: &Crew, in_flight: bool) -> Result<Picture> {
    crew.all("a look for deadlocks", move |worker| worker.core().waits(in_flight)).map(Picture::new)
}

pub(crate) fn check_for_deadlock(crew: &Crew) -> Result<()> {
    picture(crew, false)?.deadlock().map_or(Ok(()), Err)
}

fn is_stopped(status: Status, until: Time) -> bool {
    status.stop < Time::MAX && status.stop <= until
}

/// Checks the waits that outlast a run which has ended with this `status`. If no event is left, returns those that are
/// merely idle.
pub(crate) fn check_waits(crew: &Crew, status: Status, until: Time) -> Result<Vec<(String, u64)>> {
    let run_dry = status.next == Time::MAX && !is_stopped(status, until);
    let lossy = crew.all(END, |worker| worker.core().may_have_lost())?.contains(&true);
    if !(status.waiters || lossy || run_dry) {
        return Ok(Vec::new());
    }
    let picture = picture(crew, lossy)?;
    let error = picture.deadlock().or_else(|| lossy.then(|| picture.unanswerable())?);
    error.or_else(|| run_dry.then(|| picture.starved())?).map_or(Ok(()), Err)?;
    Ok(if run_dry { picture.by_method() } else { Vec::new() })
}

/// Adds the entities of the other ranks, type by type from the smallest, for as long as all fit into `budget`.
fn fetch(council: &Council, entities: &mut Entities, budget: usize) -> Result<()> {
    let censuses = council.gather(END, entities.census(budget)?)?;
    let mut total = Census::new();
    censuses.iter().flatten().for_each(|(&ty, (_, bytes))| total.entry(ty).or_default().1 += bytes);
    let mut by_size: Vec<_> = total.into_iter().map(|(ty, (_, bytes))| (bytes, ty)).collect();
    by_size.sort_unstable();
    let fit = |left: &mut usize, (bytes, ty): (usize, usize)| left.checked_sub(bytes).map(|rest| (ty, *left = rest).0);
    let wanted: BTreeSet<_> = by_size.into_iter().scan(budget, fit).collect();
    let others = council.exchange(END, &entities.export(&wanted)?)?;
    others.into_iter().try_for_each(|(rank, bytes)| entities.import(&bytes, &censuses[rank], &wanted))
}

fn rebalancing(crew: &Crew) -> Result<Option<Rebalancing>> {
    let load_reports = crew.all(END, |worker| worker.core().load_report())?;
    crew.one(END, 0, move |worker| Some(worker.station.mover.planner.as_mut()?.conclude(&load_reports)))
}

/// Takes all from cores that have run to the end, with this `status`.
pub(crate) fn conclude(sim: &mut Simulation, status: Status, still_waiting: Vec<(String, u64)>) -> Result<Outcome> {
    let Simulation { crew, bulletin, config, setup, heritage, .. } = sim;
    let (crew, bulletin, config) = (&*crew, &**bulletin, &*config);
    let until = config.until.unwrap_or(Time::MAX);
    let looks = crew.all(END, Worker::sample)?;
    let cores: Vec<_> = looks.iter().map(|look| look.sample.stats).collect();
    let last_event = cores.iter().map(|core| core.last_event).max().unwrap_or_default();
    let (ending, end_time) = match status.next {
        _ if is_stopped(status, until) => (Ending::Stopped, last_event),
        Time::MAX if still_waiting.is_empty() => (Ending::Finished, last_event),
        Time::MAX => (Ending::Idle, last_event),
        _ => (Ending::Until, until),
    };
    if end_time < config.warm_up {
        bulletin.warn("the run ended before its warm-up did, so nothing was measured");
    }

    let moves =
        crew.all(END, |worker| worker.station.mover.record.clone())?.into_iter().fold(Record::default(), Record::merge);
    let rebalancing = (config.placement == Placement::Dynamic).then(|| rebalancing(crew)).transpose()?.flatten();
    let world = crew.first(|worker| worker.core().world())?;
    let remains: Option<Vec<_>> = crew.here(move |worker| worker.core().finish(end_time))?.into_iter().collect();
    let (entities, books): (Option<Vec<_>>, Option<Vec<_>>) =
        remains.map(|remains| remains.into_iter().map(|core| (core.entities, core.books)).unzip()).unzip();
    let books: Option<Vec<_>> = crew.gather(END, books)?.into_iter().collect();
    let (entities, books) = entities.zip(books).ok_or_else(|| first_failure(crew, bulletin))?;
    let mut entities = Entities::join(entities, end_time);
    crew.council.iter().try_for_each(|council| fetch(council, &mut entities, config.outcome_budget))?;
    share_warnings(crew, bulletin)?;
    let books = books.into_iter().flatten().chain([std::mem::take(&mut heritage.books)]).collect();
    Ok(Outcome {
        look_ups: setup.for_look_ups(),
        world,
        cores_without_speculation: config.could_opt_in_to_speculation().then_some(config.cores * crew.ranks),
        results: Results::merge(setup, entities, books, config.warm_up)?,
        ending,
        still_waiting,
        end_time,
        cores,
        past: heritage.past,
        moves,
        rebalancing,
        unsaved: sim.unsaved.take(),
        windows: looks[0].barriers,
        null_messages: looks.iter().flat_map(|look| &look.channels).map(|(_, channel)| channel.null_messages).sum(),
        times: looks.iter().map(|look| look.time).collect(),
        seed: config.seed,
        ranks: crew.ranks,
        lookahead: sim.lookahead.clone(),
        wall_time: Duration::ZERO,
        warnings: bulletin.warnings(),
    })
}
