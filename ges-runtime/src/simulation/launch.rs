//! Joins the other ranks, if there are any, and starts the cores of this one.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use ges_core::engine::{Core, Limits, NetworkSettings, RankMap, Settings, has_durations};
use ges_core::faults::FaultSchedule;
use ges_core::{Error, Lookahead, Result};

use crate::choices::{Placement, Protocol};
use crate::cluster::{self, Communicator, Session};
use crate::config::Config;
use crate::config::internal::ConfigInternals;
use crate::executor::{self, ShardFactory, ShardSet};
use crate::facts::{self, platform_maths};
use crate::placement::migrator::{MigrationSettings, Migrator};
use crate::pool::{Board, Member, PoolSettings, PoolStyle, Ticket};
use crate::protocol::{self, Lookaheads, ProtocolContext, RiskRule};
use crate::report::{ReportSettings, Reporter};
use crate::shard::{CorePort, Shard};
use crate::stopwatch::Stopwatch;
use crate::sync::exchange;
use crate::transport::ranks::Ranks;
use crate::transport::{Transport, threads};

pub(super) struct Launched {
    pub shards: ShardSet,
    pub settings: Settings,
    pub lookahead: Lookahead,
    pub reporter: Arc<Reporter>,
    pub is_rank_0: bool,
}

/// Where this rank's shards lie among those that share its simulation.
struct Layout {
    ranks: RankMap,
    /// Whether the log and the trace of these shards reach rank 0. They do not if this rank runs a copy of its own.
    has_output: bool,
}

impl Layout {
    fn cores(&self) -> usize {
        self.ranks.cores()
    }

    /// The settings of this rank's pool, if its cores are one.
    fn pool(&self, config: &Config) -> Option<PoolSettings> {
        let style: PoolStyle = match config.protocol {
            _ if config.limits.eager_pool => PoolStyle::Eager,
            Protocol::Horizon => PoolStyle::Forced,
            _ => PoolStyle::Thrifty,
        };
        let regroups: bool = config.regroups(self.cores());
        let mut cores: Range<usize> = self.ranks.own_cores();
        if regroups && style == PoolStyle::Thrifty {
            cores.end = cores.end.min(ges_core::usage::usable_cpus());
        }
        config.wants_pool(self.ranks.has_threads()).then_some(PoolSettings {
            style,
            board: Arc::new(Board::new(cores.len())),
            cores,
            regroups,
            minds_cpus: style == PoolStyle::Thrifty && !config.limits.ignores_busy_cpus,
            stays_scattered: config.limits.ignores_busy_cpus,
            seed: config.experiment.seed,
        })
    }
}

/// Joins the other ranks, if there are any, and checks that they agree with this one.
fn join(config: &Config) -> Result<Option<(Session, Communicator)>> {
    let wire = match &config.cluster.wire {
        _ if config.cluster.standalone => None,
        Some(wire) => Some(Arc::clone(wire)),
        None => cluster::join()?,
    };
    let Some(session) = wire.map(Session::new) else { return Ok(None) };
    let communicator = Communicator::new(&session);
    communicator.handshake(facts::of_run(config))?;
    Ok(Some((session, communicator)))
}

/// The cores that each rank asks for. If the settings of any rank are refused, all ranks get that error.
fn cores_asked_for(config: &Config, communicator: Option<&Communicator>) -> Result<RankMap> {
    let own: Result<usize> = config.validate().map(|()| config.cores);
    let Some(communicator) = communicator else { return own.map(RankMap::alone) };
    let counts: Vec<usize> = communicator.gather("the count of the cores", own)?.into_iter().collect::<Result<_>>()?;
    if counts.iter().fold(0_usize, |sum, &count| sum.saturating_add(count)) > usize::from(u16::MAX) {
        return Err(Error::input(format_args!("all ranks together can have at most {} cores", u16::MAX)));
    }
    Ok(RankMap::new(communicator.rank(), &counts))
}

pub(super) fn launch(config: &Config) -> Result<Launched> {
    let joined = join(config)?;
    let asked_for: RankMap = cores_asked_for(config, joined.as_ref().map(|(_, communicator)| communicator))?;
    let fingerprints: Vec<u64> = match &joined {
        Some((_, communicator)) => {
            communicator.gather("the comparison of the platforms", platform_maths::fingerprint())?
        }
        None => Vec::new(),
    };
    let lookahead: Lookahead = config.lookahead();
    let rank: usize = asked_for.own();
    // A model with no lookahead runs whole on each rank. It does so on one core, unless durations give a pool work.
    let is_parallel: bool = !lookahead.delay().is_zero() || config.may_speculate();
    let (session, communicator) = joined.filter(|_| is_parallel).unzip();
    let layout = if is_parallel {
        Layout { ranks: asked_for.clone(), has_output: true }
    } else {
        let has_pool: bool = has_durations() && config.regroups(config.cores);
        Layout { ranks: RankMap::alone(if has_pool { config.cores } else { 1 }), has_output: rank == 0 }
    };
    let pool: Option<PoolSettings> = layout.pool(config);

    let reporter = Arc::new(Reporter::new(
        layout.ranks.own_cores().len(),
        ReportSettings {
            checkers: config.experiment.checkers.clone(),
            takes_records: layout.ranks.own() == 0,
            ..report_settings(config, rank == 0)
        },
    ));
    warn(config, &reporter, &lookahead, layout.cores(), &asked_for);
    if let Some(warning) = platform_maths::warning(&fingerprints) {
        reporter.warn(&warning);
    }

    let pool_workers: Option<usize> =
        pool.as_ref().map(|pool| if pool.regroups { pool.cores.len() } else { layout.cores() });
    let settings = Settings { pool_workers, ..core_settings(config, &layout, &lookahead) };
    let factories: Vec<ShardFactory> =
        shard_factories(config, &layout, &settings, pool.as_ref(), session.as_ref(), &reporter);
    let executor =
        executor::start(config.executor, factories, layout.ranks.ranks(), pool.as_ref(), config.lock_step.as_ref())?;
    let shards = ShardSet::new(executor, communicator, layout.ranks, &asked_for);
    Ok(Launched { shards, settings, lookahead, reporter, is_rank_0: rank == 0 })
}

/// Only rank 0 prints, logs and is watched. Any rank can be interrupted.
fn report_settings(config: &Config, is_rank_0: bool) -> ReportSettings {
    let interrupt = config.checkpoints.interrupt.clone();
    if !is_rank_0 {
        return ReportSettings { quiet: true, interrupt, ..ReportSettings::default() };
    }
    ReportSettings {
        quiet: config.output.quiet,
        log: config.output.log.clone(),
        trace: config.output.trace.as_ref().map(|(_, sink)| Arc::clone(sink)),
        pause_request: config.output.watch.as_ref().map(|watch| Arc::clone(&watch.pause_request)),
        interrupt,
        ..ReportSettings::default()
    }
}

/// The settings of the cores of a leased run with so many `units`.
pub(crate) fn unit_settings(config: &Config, units: usize) -> Settings {
    let layout = Layout { ranks: RankMap::alone(units), has_output: true };
    Settings {
        journals: true,
        load_reports: false,
        keeps_addresses: false,
        ..core_settings(config, &layout, &config.lookahead())
    }
}

fn core_settings(config: &Config, layout: &Layout, lookahead: &Lookahead) -> Settings {
    let cores: usize = layout.cores();
    let shuffle = config.placement == Placement::Shuffle;
    let moves = shuffle || config.placement != Placement::Static && cores > 1;
    // With any lookahead, `auto` keeps journals only while it speculates.
    let is_certain = config.protocol != Protocol::Auto || lookahead.delay().is_zero();
    let speculates = is_certain && config.may_speculate() && cores > 1;
    let journals = moves || speculates || config.checkpoints.journals || config.may_save();
    Settings {
        cores,
        ranks: layout.ranks.clone(),
        pool_workers: None,
        seed: config.experiment.seed,
        network: NetworkSettings {
            model: config.experiment.network.clone(),
            lookahead: config.network_lookahead().delay().as_nanos().try_into().unwrap_or(u64::MAX),
            loss: config.experiment.loss,
            jitter: config.experiment.jitter,
            is_ordered: config.experiment.is_ordered,
            faults: Some(&config.experiment.faults)
                .filter(|faults| !faults.is_empty())
                .map(|faults| Arc::new(FaultSchedule::new(faults, config.experiment.seed))),
        },
        lookahead: lookahead.delay(),
        ties: config.experiment.ties,
        warm_up: config.experiment.warm_up,
        logging: config.output.log.is_some() && layout.has_output,
        keeps_addresses: config.protocol == Protocol::Ideal,
        transcript: config.output.transcript.clone(),
        trace: config.output.trace.as_ref().filter(|_| layout.has_output).map(|(filter, _)| Arc::clone(filter)),
        limits: Limits {
            stack_size: config.limits.stack_size,
            zero_delay_events: config.limits.zero_delay_limit,
            journal_budget: config.limits.journal_budget / layout.ranks.own_cores().len(),
            eager_snapshots: config.limits.eager_snapshots,
        },
        journals,
        load_reports: config.placement == Placement::Dynamic && cores > 1,
    }
}

/// A factory for each shard of this rank. `session` leads to the other ranks, if they share the simulation.
fn shard_factories(
    config: &Config,
    layout: &Layout,
    settings: &Settings,
    pool: Option<&PoolSettings>,
    session: Option<&Session>,
    reporter: &Arc<Reporter>,
) -> Vec<ShardFactory> {
    let cores: usize = layout.cores();
    let own: Range<usize> = layout.ranks.own_cores();
    // A lone core needs no windows, unless it is to shuffle between them.
    let has_windows: bool = cores > 1 || config.placement == Placement::Shuffle;
    let lookaheads = Lookaheads::uniform(if has_windows { settings.lookahead } else { Duration::MAX });
    let options = config.protocol_options(cores);

    let mut factories: Vec<ShardFactory> = Vec::new();
    let workers: usize = pool.map_or(own.len(), |pool| pool.cores.len());
    let mut tickets =
        pool.into_iter().flat_map(|pool| exchange::new(workers).into_iter().map(|ticket| (pool.clone(), ticket)));
    let transports = threads::connect(workers).chain(std::iter::repeat_with(threads::alone));
    for (local_index, (index, threads)) in own.zip(transports).enumerate() {
        let migration =
            MigrationSettings { placement: config.placement, ranks: layout.ranks.clone(), seed: settings.seed };
        let membership: Option<(PoolSettings, Ticket)> = tickets.next();
        let endpoint = session.map(|session| session.endpoint(local_index));
        let context = ProtocolContext { core: index, cores, lookaheads: lookaheads.clone() };
        let options = options.clone();
        let settings: Settings = settings.clone();
        let cost_tracing = config.output.cost_tracing.clone();
        let observing = config.output.observing.clone();
        let keeps_entity_meters: bool = config.output.entity_metrics;
        let live = config.experiment.live.clone();
        let reporter: Arc<Reporter> = Arc::clone(reporter);
        factories.push(Box::new(move || {
            live.install();
            let stopwatch = Rc::new(Stopwatch::new());
            let transport: Box<dyn Transport> = match endpoint {
                Some(endpoint) => Box::new(Ranks::new(
                    threads,
                    endpoint,
                    settings.ranks.clone(),
                    Rc::clone(&stopwatch),
                    Arc::clone(&reporter),
                )),
                None => Box::new(threads),
            };
            let migrator = Migrator::new(index, migration, Arc::clone(&reporter));
            let member = membership.map(|(pool, ticket)| Member::new(index, pool, ticket, Rc::clone(&stopwatch)));
            let mut core = Core::new(index, settings);
            if let Some(tracing) = cost_tracing {
                core.trace_costs(tracing.most_events, tracing.trace);
            }
            if let Some(observing) = observing {
                ges_core::engine::silence_panics();
                core.observe_run(observing.destination, observing.record_from);
            }
            if keeps_entity_meters {
                core.keep_entity_meters();
            }
            let port = CorePort::new(core, index, transport, migrator, reporter, stopwatch);
            Shard::new(port, protocol::start(&options, context), member)
        }));
    }
    factories
}

/// Warns where the run will differ from what the user has asked for, or may expect.
fn warn(config: &Config, reporter: &Reporter, lookahead: &Lookahead, cores: usize, asked_for: &RankMap) {
    let ranks: usize = asked_for.ranks();
    if let Some(network) = &config.experiment.network {
        for warning in network.warnings() {
            reporter.warn(&warning);
        }
    }
    if cores < asked_for.cores() {
        let can_opt_in = config.could_opt_in_to_speculation();
        reporter.warn(&format!(
            "running on {} instead of {}{}: the model has no lookahead, because of {}; cores can run side by side \
             only if every call between entities takes some time{}",
            if cores == 1 { "one core".to_owned() } else { format!("{cores} cores") },
            asked_for.cores(),
            if ranks > 1 { ", and whole on every rank" } else { "" },
            lookahead.link(),
            if can_opt_in { ", or if they run optimistically, with `--speculate` or `Config::speculate`" } else { "" },
        ));
    }
    if config.protocol == Protocol::Ideal && config.is_irregular() && cores > 1 {
        reporter.warn(
            "`ideal` runs as `window` unless placement is static and there is no checkpoint, monitor or dashboard, \
             since no two runs move entities or pause at the same times",
        );
    }
    if asked_for.cores() > 1
        && config.output.transcript.is_none()
        && let Some(warning) = why_not_optimistic(config)
    {
        reporter.warn(&warning);
    }
    let may_decide: bool =
        config.protocol == Protocol::Probabilistic || config.protocol == Protocol::Auto && config.speculate;
    if config.risk_rule != RiskRule::default() && !may_decide {
        reporter.warn("the heuristic and the risk have no effect without `--protocol probabilistic` or `--speculate`, and none on a pool of machines");
    }
    let cpus = std::thread::available_parallelism().map_or(usize::MAX, usize::from);
    if ranks > 1 && cores > ranks && cpus < config.cores && config.cluster.wire.is_none() {
        reporter.warn(&format!(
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
        named if named.is_optimistic() => {
            Some(format!("`{}` runs as `window` on a flow network, which cannot be rolled back", config.protocol))
        }
        other => Some(format!("`--speculate` has no effect under `{other}`; it is for the protocol `auto`")),
    }
}
