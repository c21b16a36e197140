//! Joins the other ranks, if there are any, and starts the cores of this one.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ges_core::engine::{Core, Limits, NetworkSettings, Settings};
use ges_core::{Error, Lookahead, Result};

use crate::bulletin::Bulletin;
use crate::cluster::{self, Council, Session};
use crate::crew::Crew;
use crate::placement::mover::Mover;
use crate::protocol::{self, Lookaheads, Setting};
use crate::station::Station;
use crate::stopwatch::Stopwatch;
use crate::transport::ranks::Ranks;
use crate::transport::{Transport, threads};
use crate::worker::Worker;
use crate::{Config, ConfigInternals, Placement, Protocol, facts, platform_maths};

pub(crate) struct Launched {
    pub crew: Crew,
    pub settings: Settings,
    pub lookahead: Lookahead,
    pub bulletin: Arc<Bulletin>,
    /// Whether this is rank 0.
    pub speaks: bool,
}

/// The other ranks, once they are known to agree with this one.
fn join(config: &Config) -> Result<Option<(Session, Council)>> {
    let wire = match &config.wire {
        _ if config.standalone => None,
        Some(wire) => Some(Arc::clone(wire)),
        None => cluster::join()?,
    };
    let Some(session) = wire.map(Session::new) else { return Ok(None) };
    let council = Council::new(&session);
    council.shake_hands(facts::of_run(config))?;
    if council.place().1.saturating_mul(config.cores) > usize::from(u16::MAX) {
        return Err(Error::input(format_args!("all ranks together can have at most {} cores", u16::MAX)));
    }
    Ok(Some((session, council)))
}

pub(crate) fn launch(config: &Config) -> Result<Launched> {
    let joined = join(config)?;
    config.validate()?;
    let fingerprints: Vec<u64> = match &joined {
        Some((_, council)) => council.gather("the comparison of the platforms", platform_maths::fingerprint())?,
        None => Vec::new(),
    };
    let (lookahead, (rank, ranks)) =
        (config.lookahead(), joined.as_ref().map_or((0, 1), |(_, council)| council.place()));
    let is_parallel = !lookahead.delay().is_zero() || config.may_speculate();
    let (session, council) = joined.filter(|_| is_parallel).unzip();
    let (per_rank, place) = if is_parallel { (config.cores, (rank, ranks)) } else { (1, (0, 1)) };
    let (cores, bulletin) = (per_rank * place.1, Arc::new(Bulletin::new(per_rank, config, rank == 0)));
    warn(config, &bulletin, &lookahead, [cores, ranks]);
    if let Some(warning) = platform_maths::warning(&fingerprints) {
        bulletin.warn(&warning);
    }

    let shuffle = config.placement == Placement::Shuffle;
    let moves = shuffle || config.placement != Placement::Static && cores > 1;
    // With any lookahead, `auto` keeps journals only while it speculates.
    let is_certain = config.protocol != Protocol::Auto || lookahead.delay().is_zero();
    let speculates = is_certain && config.may_speculate() && cores > 1;
    let journals = moves || speculates || config.journals || config.may_save();
    let settings = Settings {
        cores,
        rank: place,
        seed: config.seed,
        network: NetworkSettings {
            model: config.network.clone(),
            lookahead: config.network_lookahead().delay().as_nanos().try_into().unwrap_or(u64::MAX),
            loss: config.loss,
            jitter: config.jitter,
        },
        lookahead: lookahead.delay(),
        ties: config.ties,
        warm_up: config.warm_up,
        // A rank that runs the whole model beside rank 0 has nobody to log for.
        logging: config.log.is_some() && (is_parallel || rank == 0),
        keeps_addresses: config.protocol == Protocol::Ideal,
        transcript: config.transcript.clone(),
        trace: config.marks.as_ref().filter(|_| is_parallel || rank == 0).map(|(selection, _)| Arc::clone(selection)),
        limits: Limits {
            stack_size: config.stack_size,
            zero_delay_events: config.zero_delay_limit,
            journal_budget: config.journal_budget / per_rank,
        },
        journals,
        load_reports: config.placement == Placement::Dynamic && cores > 1,
    };
    // A lone core need never wait, unless it is to shuffle between windows.
    let lookaheads = Lookaheads::uniform(if cores > 1 || shuffle { lookahead.delay() } else { Duration::MAX });

    let mut crew = Crew::new(council, ranks);
    for (near, threads) in threads::connect(per_rank).enumerate() {
        let (index, line) = (place.0 * per_rank + near, session.as_ref().map(|session| session.line(near)));
        let (config, settings, bulletin) = (config.clone(), settings.clone(), Arc::clone(&bulletin));
        let setting = Setting { core: index, cores, lookaheads: lookaheads.clone() };
        crew.hire(move || {
            config.live.install();
            let stopwatch = Rc::new(Stopwatch::new());
            let transport: Box<dyn Transport> = match line {
                Some(line) => {
                    Box::new(Ranks::new(threads, line, per_rank, Rc::clone(&stopwatch), Arc::clone(&bulletin)))
                }
                None => Box::new(threads),
            };
            let mover = Mover::new(index, cores, &config, Arc::clone(&bulletin));
            let station =
                Station::new(Core::new(index, settings), index, transport, mover, Arc::clone(&bulletin), stopwatch);
            Worker::new(station, protocol::start(&config, setting), bulletin)
        })?;
    }
    Ok(Launched { crew, settings, lookahead, bulletin, speaks: rank == 0 })
}

/// Says where the run will not be as the user has asked, or may expect.
fn warn(config: &Config, bulletin: &Bulletin, lookahead: &Lookahead, [cores, ranks]: [usize; 2]) {
    config.network.iter().flat_map(|network| network.warnings()).for_each(|warning| bulletin.warn(&warning));
    if cores < config.cores * ranks {
        let can_opt_in = config.could_opt_in_to_speculation();
        bulletin.warn(&format!(
            "running on one core instead of {}{}: the model has no lookahead, because of {}; cores can run side by side \
             only if every call between entities takes some time{}",
            config.cores * ranks,
            if ranks > 1 { ", and whole on every rank" } else { "" },
            lookahead.link(),
            if can_opt_in { ", or if they run optimistically, with `--speculate` or `Config::speculate`" } else { "" },
        ));
    }
    if config.protocol == Protocol::Ideal && config.is_irregular() && cores > 1 {
        bulletin.warn(
            "`ideal` runs as `window` unless placement is static and there is no checkpoint, monitor or dashboard, \
             since no two runs move entities or pause at the same times",
        );
    }
    if config.cores * ranks > 1 && config.transcript.is_none() {
        why_not_optimistic(config).into_iter().for_each(|warning| bulletin.warn(&warning));
    }
    let cpus = std::thread::available_parallelism().map_or(usize::MAX, usize::from);
    if ranks > 1 && cores > ranks && cpus < config.cores && config.wire.is_none() {
        bulletin.warn(&format!(
            "a rank has {0} cores, but may use only {cpus} of its machine's CPUs; give it more, with `mpirun --map-by \
             slot:PE={0}`, `mpirun --bind-to none` or `srun --cpus-per-task={0}`",
            config.cores
        ));
    }
}

/// Says why a run that the user has allowed to speculate does not.
fn why_not_optimistic(config: &Config) -> Option<String> {
    match config.protocol {
        _ if !config.speculate && !config.asks_to_speculate() || config.may_speculate() => None,
        Protocol::Auto if config.has_solver() => {
            Some("`--speculate` has no effect on a flow network, which cannot be rolled back".to_owned())
        }
        Protocol::Auto => {
            Some(format!("`auto` does not speculate, since {}", ges_core::engine::obstacle_to_rollback()?))
        }
        Protocol::TimeWarp | Protocol::Btb => {
            Some(format!("`{}` runs as `window` on a flow network, which cannot be rolled back", config.protocol))
        }
        other => Some(format!("`--speculate` has no effect under `{other}`; it is for the protocol `auto`")),
    }
}
