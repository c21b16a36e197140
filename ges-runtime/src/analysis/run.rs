//! Runs a model for its cost trace, and answers questions from that.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, PoisonError};
use std::time::{Duration, Instant};

use ges_core::engine::{CostTrace, NEW_STACK, TracedEvent};
use ges_core::{Network, Result, math};

use super::critical_path::CriticalPath;
use super::findings::{Bar, Blocker, Packing, Slot, Speedup, SuggestedDuration};
use super::layout::{Layout, Surroundings};
use super::optimum::{Bounds, Solver};
use super::prediction::{self, Costs, GroupTotal, Prediction, Predictor, Scenario};
use super::sample::{self, Stretch};
use super::stalls::{self, MethodTotal};
use crate::choices::{Placement, Protocol};
use crate::config::Config;
use crate::config::groups::CostTracing;
use crate::executor::calibration::MachineCosts;
use crate::outcome::Outcome;
use crate::placement::initial::SetupOutline;
use crate::pool::thresholds::{LEAST_COST, LEAST_STACKS, PER_MOVE, forecast_work, thick_events, thick_work};
use crate::simulation::Simulation;

/// The numbers of cores that an analysis reports on.
pub const CORE_COUNTS: [usize; 8] = [2, 4, 8, 16, 32, 64, 128, 256];
/// A trace holds this many events, which takes about 1 GiB. Later events run at full speed, and are not analysed.
pub const MOST_EVENTS: usize = 20_000_000;

/// The real time that the MILP gets for each number of cores.
const MILP_PATIENCE: Duration = Duration::from_millis(500);
/// The nanoseconds that a pool runs gathered before it spreads, and that its other threads take to start.
const BEFORE_SPREADING: f64 = 1.5e6;
/// The nanoseconds that an undo record and a journal add to an event: to one that never has a stack, and to another.
const PER_SPECULATIVE_EVENT: [f64; 2] = [45.0, 200.0];
/// The suggested duration spans about this many events of its method.
const OVERLAPPING_EVENTS: f64 = 64.0;
/// No duration is suggested for a method with less than this share of the work.
const LEAST_SHARE_FOR_DURATION: f64 = 0.1;
/// A Gantt chart has this many windows, but at least so many events for each core, and at most so many in all.
const CHART_WINDOWS: u64 = 4;
const CHART_EVENTS_PER_CORE: usize = 16;
const MOST_CHART_EVENTS: usize = 40_000;

/// The cost trace of a run, and what follows from it.
pub struct Analysis {
    /// The outcome of the run.
    pub outcome: Outcome,
    /// The costs of this machine that the predictions use.
    pub machine: MachineCosts,
    /// The real time of the set-ups, which no number of cores shortens.
    pub setup_time: Duration,
    trace: CostTrace,
    setups: Vec<SetupOutline>,
    network: Option<Arc<dyn Network>>,
    methods: Vec<MethodTotal>,
    entities: Vec<GroupTotal>,
    work: f64,
    stalls: f64,
    /// The nanoseconds that the start of a process takes, by which a pool judges the processes that are yet to start.
    start_cost: f64,
    path: CriticalPath,
    stretches: Vec<Stretch>,
}

/// A change to the model whose effect is predicted.
#[derive(Clone, Copy)]
enum Change {
    None,
    TenLookaheads,
    /// The processes start at their homes, as under `horizon`, and the lookahead is at least so many nanoseconds.
    AtHome(u64),
    /// The method at this position gets a duration of so many nanoseconds.
    Duration(u16, u64),
}

impl Analysis {
    /// Runs a model on one core, and traces up to `most_events`. `build` sets up the simulation, and may drive it.
    ///
    /// # Errors
    ///
    /// If the run fails.
    pub fn run(config: Config, most_events: usize, build: impl FnOnce(&mut Simulation) -> Result<()>) -> Result<Self> {
        let tracing = CostTracing { most_events, trace: Arc::default(), setups: Arc::default() };
        let config: Config = config.cores(1).protocol(Protocol::Auto).speculate(false).standalone(true).no_log();
        // Journals would count towards the costs. Moves change no result, so the model may still ask for them.
        let mut config: Config = config.placement(Placement::Static);
        config.checkpoints.path = None;
        config.output.cost_tracing = Some(tracing.clone());
        let network: Option<Arc<dyn Network>> = config.experiment.network.clone();
        let start = Instant::now();
        let mut simulation = Simulation::new(config)?;
        build(&mut simulation)?;
        let outcome: Outcome = simulation.run()?;
        let setup_time: Duration = start.elapsed().saturating_sub(outcome.wall_time());

        let mut trace: CostTrace = std::mem::take(&mut tracing.trace.lock().unwrap_or_else(PoisonError::into_inner));
        let setups: Vec<SetupOutline> =
            std::mem::take(&mut tracing.setups.lock().unwrap_or_else(PoisonError::into_inner));
        let methods: Vec<MethodTotal> = stalls::method_totals(&trace);
        let stalls: f64 = stalls::smooth(&mut trace, &methods);
        let work: f64 = methods.iter().map(|method| method.cost).sum();
        let mut analysis = Self {
            outcome,
            machine: MachineCosts::measure(),
            setup_time,
            setups,
            network,
            methods,
            entities: entity_totals(&trace),
            work,
            stalls,
            start_cost: start_cost(&trace),
            path: CriticalPath::of(&trace),
            stretches: Vec::new(),
            trace,
        };
        analysis.stretches = sample::choose(&analysis.trace.events, work, analysis.layout(2).lookahead);
        Ok(analysis)
    }

    /// The number of the run's events that the trace has.
    #[must_use]
    pub fn traced_events(&self) -> u64 {
        let of_entities = self.trace.entities.iter().zip(&self.entities).filter(|(entity, _)| !entity.is_solver());
        of_entities.map(|(_, total)| u64::from(total.events)).sum()
    }

    /// The share of the traced events for which schedules are made.
    #[must_use]
    pub fn sampled_share(&self) -> f64 {
        let sampled: usize = self.stretches.iter().map(|stretch| stretch.events.len()).sum();
        if self.trace.events.is_empty() { 1.0 } else { sampled as f64 / self.trace.events.len() as f64 }
    }

    /// The real time of all traced events.
    #[must_use]
    pub fn work(&self) -> Duration {
        duration(self.work)
    }

    /// The part of the work that was put down to stalls of the machine, and shared among all events.
    #[must_use]
    pub fn stalls(&self) -> Duration {
        duration(self.stalls)
    }

    /// The real time of the longest chain of events in which each waits for its cause or its entity, and their number.
    #[must_use]
    pub fn critical_path(&self) -> (Duration, usize) {
        (duration(self.path.length.min(self.work)), self.path.events())
    }

    /// The methods with the greatest shares of the critical path: those of single entities, and those of whole structs.
    #[must_use]
    pub fn blockers(&self) -> [Vec<Blocker>; 2] {
        self.path.blockers(&self.trace)
    }

    /// The lookahead on so many cores, and the mean number of events in a window of that.
    #[must_use]
    pub fn window(&self, cores: usize) -> (Duration, f64) {
        let lookahead: u64 = self.layout(cores).lookahead;
        (Duration::from_nanos(lookahead), self.events_per_window(lookahead))
    }

    /// The duration whose effect [`speedup`](Self::speedup) predicts.
    #[must_use]
    pub fn suggested_duration(&self) -> Option<SuggestedDuration> {
        let (method, nanos) = self.duration_to_try()?;
        Some(SuggestedDuration { method: self.name_of(method)?, duration: Duration::from_nanos(nanos) })
    }

    /// The method that has most of the work, if its events would be worth lending but have a stack. Its share comes with it.
    #[must_use]
    pub fn costly_suspending_method(&self) -> Option<(String, f64)> {
        let (method, total) = (0..).zip(&self.methods).find(|(_, total)| 2.0 * total.cost > self.work)?;
        (total.has_stack && is_heavy(total)).then_some((self.name_of(method)?, total.cost / self.work))
    }

    /// What so many cores of a machine like this one would give.
    #[must_use]
    pub fn speedup(&self, cores: usize) -> Speedup {
        let layout: Layout = self.layout(cores);
        let mut solver = Solver::new(cores, MILP_PATIENCE);
        let mut bounds = Bounds::default();
        for stretch in &self.stretches {
            bounds.add(solver.solve(&self.trace, &layout, stretch.events.clone(), |_| ()), stretch.weight);
        }
        // The sample may have missed what the whole trace shows.
        let speedup_in = |time: f64| self.speedup_in(time).clamp(1.0, cores as f64);
        let packing = Packing::local(cores);
        let predict = |change: Change| speedup_in(self.predict(&layout, &packing, change));
        let optimal_at_most: f64 = speedup_in(bounds.lower);
        let predicted: f64 = predict(Change::None).min(optimal_at_most);
        // A duration only lets events be lent, which light ones never are.
        let with_duration = |(method, nanos): (u16, u64)| {
            if is_heavy(&self.methods[usize::from(method)]) {
                predict(Change::Duration(method, nanos))
            } else {
                predicted
            }
        };
        Speedup {
            cores,
            optimal_at_most,
            optimal_at_least: speedup_in(bounds.upper),
            exact_share: if self.work > 0.0 { (bounds.exact_work / self.work).min(1.0) } else { 1.0 },
            milp_share: bounds.milp_work / self.work.max(1.0),
            predicted,
            with_lookahead: (layout.lookahead > 0).then(|| predict(Change::TenLookaheads)),
            with_horizon: self.has_lasting_stacks().then(|| predict(Change::AtHome(0)).min(optimal_at_most)),
            without_fixed_delays: self.network_lookahead().map(|nanos| predict(Change::AtHome(nanos))),
            with_duration: self.duration_to_try().map(with_duration),
            with_speculation: (!self.has_flows()).then(|| self.speedup_in(self.speculative_time(&layout, cores))),
        }
    }

    /// The real time that the whole run would take on a packing, with its set-up.
    #[must_use]
    pub fn runtime(&self, packing: &Packing) -> Duration {
        let layout: Layout = self.layout(packing.total());
        // A model with no lookahead runs whole on each machine.
        let first_machine = Packing { cores: packing.cores[..1].to_vec(), ..packing.clone() };
        let traced: f64 = match packing.total() {
            1 => self.work,
            _ if layout.lookahead == 0 => {
                self.predict(&self.layout(first_machine.total()), &first_machine, Change::None)
            }
            _ => self.predict(&layout, packing, Change::None),
        };
        let whole: f64 =
            traced.max(self.path.length) * self.outcome.events() as f64 / self.traced_events().max(1) as f64;
        duration(whole).saturating_add(self.setup_time)
    }

    /// The predicted schedule and the best one found, for the same few events around the middle of the critical path.
    #[must_use]
    pub fn schedules(&self, cores: usize) -> [Vec<Bar>; 2] {
        let layout: Layout = self.layout(cores);
        let all: &[TracedEvent] = &self.trace.events;
        let windows: usize = sample::with_windows(all, all.len() / 2, CHART_WINDOWS, layout.lookahead);
        let count: usize = windows.max(CHART_EVENTS_PER_CORE * cores).min(MOST_CHART_EVENTS).min(all.len());
        let start: usize = self.path.middle().saturating_sub(count / 4).min(all.len() - count);
        let events: Range<usize> = start..start + count;

        let mut predicted: Vec<Slot> = Vec::new();
        self.with_predictor(&layout, &Packing::local(cores), Change::None, |predictor| {
            predictor.run(events.clone(), Some(&mut predicted));
        });
        let mut best: Vec<Slot> = Vec::new();
        Solver::new(cores, MILP_PATIENCE).solve(&self.trace, &layout, events, |slot| best.push(slot));
        let bar = |Slot { event, core, start }: Slot| Bar {
            core,
            start,
            end: start + f64::from(all[event].cost),
            entity_type: self.trace.entities[all[event].entity as usize].type_name,
            method: self.trace.methods[usize::from(all[event].method)],
            is_critical: self.path.contains(event),
        };
        [predicted, best].map(|slots| slots.into_iter().map(bar).collect())
    }
}

/// What the answers rest on.
impl Analysis {
    fn layout(&self, cores: usize) -> Layout {
        let lookahead: u64 = self.outcome.lookahead().delay().as_nanos().try_into().unwrap_or(u64::MAX);
        Layout::of(
            &self.trace,
            &Surroundings { setups: &self.setups, network: self.network.as_deref(), lookahead },
            cores,
        )
    }

    fn has_lasting_stacks(&self) -> bool {
        self.entities.iter().any(GroupTotal::is_bound)
    }

    /// The nanoseconds of the network's lookahead, if a method with a fixed delay keeps that of the run below it.
    fn network_lookahead(&self) -> Option<u64> {
        let own: Duration = self.network.as_ref()?.lookahead().delay();
        (own > self.outcome.lookahead().delay()).then(|| own.as_nanos().try_into().unwrap_or(u64::MAX))
    }

    /// The name of the method at a position of the trace, with its struct.
    fn name_of(&self, method: u16) -> Option<String> {
        let event: &TracedEvent = self.trace.events.iter().find(|event| event.method == method)?;
        let owner: &str = self.trace.entities[event.entity as usize].type_name;
        Some(format!("{owner}.{}", self.trace.methods[usize::from(method)]))
    }

    fn has_flows(&self) -> bool {
        self.network.as_ref().and_then(|network| network.fabric()).is_some_and(|fabric| fabric.has_solver())
    }

    /// The speed-up of a run that takes this `time`, or that of the critical path if that is longer.
    fn speedup_in(&self, time: f64) -> f64 {
        if self.work > 0.0 { self.work / time.max(self.path.length) } else { 1.0 }
    }

    fn events_per_window(&self, lookahead: u64) -> f64 {
        let stretches = self.stretches.iter().map(|stretch| &self.trace.events[stretch.events.clone()]);
        let windows: usize = stretches.clone().map(|events| prediction::count_windows(events, lookahead)).sum();
        stretches.map(<[TracedEvent]>::len).sum::<usize>() as f64 / windows.max(1) as f64
    }

    fn predict(&self, layout: &Layout, packing: &Packing, change: Change) -> f64 {
        let mut whole = Prediction::default();
        self.with_predictor(layout, packing, change, |predictor| {
            for stretch in &self.stretches {
                let part: Prediction = predictor.run(stretch.events.clone(), None);
                whole.time += stretch.weight * part.time;
                whole.is_spread |= part.is_spread;
            }
        });
        if packing.cores.len() > 1 {
            return whole.time;
        }
        let spreading: f64 =
            if whole.is_spread { BEFORE_SPREADING + PER_MOVE * self.trace.size as f64 / 2.0 } else { 0.0 };
        (whole.time + spreading).min(self.work)
    }

    fn with_predictor(
        &self,
        layout: &Layout,
        packing: &Packing,
        change: Change,
        work: impl FnOnce(&mut Predictor<'_>),
    ) {
        let mut layout: Layout = layout.clone();
        layout.lookahead = match change {
            Change::TenLookaheads => layout.lookahead.saturating_mul(10),
            Change::AtHome(least) => layout.lookahead.max(least),
            Change::None | Change::Duration(..) => layout.lookahead,
        };
        let costs = Costs::new(self.machine, packing, self.has_flows());
        if costs.may_gather() {
            let workers: f64 = costs.cores() as f64;
            let events: f64 = self.events_per_window(layout.lookahead);
            let forecast: f64 = forecast_work(events, self.start_cost);
            let is_thick: bool = events >= thick_events(workers) && forecast >= thick_work(workers);
            let scatters_processes: bool = is_thick || matches!(change, Change::AtHome(_));
            let groups: Vec<GroupTotal> = prediction::group_totals(&self.entities, &layout);
            prediction::place(&mut layout, &groups, costs.cores(), scatters_processes);
        }
        let is_heavy: Vec<bool> = self.methods.iter().map(is_heavy).collect();
        let duration = if let Change::Duration(method, nanos) = change { Some((method, nanos)) } else { None };
        work(&mut Predictor::new(Scenario {
            trace: &self.trace,
            layout: &layout,
            costs: &costs,
            is_heavy: &is_heavy,
            duration,
        }));
    }

    /// The time of an optimistic run with no rollback, in which each group stays at its home.
    fn speculative_time(&self, layout: &Layout, cores: usize) -> f64 {
        let costs = Costs::new(self.machine, &Packing::local(cores), false);
        let mut loads: Vec<f64> = vec![0.0; cores];
        for (group, &home) in prediction::group_totals(&self.entities, layout).iter().zip(&layout.homes) {
            let records: f64 = PER_SPECULATIVE_EVENT[usize::from(group.with_stack > 0)] * f64::from(group.events);
            loads[usize::from(home)] += costs.beside_others((group.work + records) as f32);
        }
        for stretch in &self.stretches {
            let home = |event: &TracedEvent| usize::from(layout.homes[layout.group_of(event.entity)]);
            for event in &self.trace.events[stretch.events.clone()] {
                let cores: [usize; 2] = [event, self.trace.events.get(event.cause as usize).unwrap_or(event)].map(home);
                for core in cores.into_iter().filter(|_| cores[0] != cores[1]) {
                    loads[core] += stretch.weight * costs.message(cores[0], cores[1]);
                }
            }
        }
        let path: f64 = self.path.length + PER_SPECULATIVE_EVENT[0] * self.path.events() as f64;
        loads.into_iter().fold(path, f64::max)
    }

    /// The method with the most work among those that never suspend, and a round duration for it.
    fn duration_to_try(&self) -> Option<(u16, u64)> {
        let candidates = (0..).zip(&self.methods).filter(|(_, total)| total.events > 1 && !total.has_stack);
        let (method, total): (u16, &MethodTotal) = candidates.max_by(|(_, a), (_, b)| a.cost.total_cmp(&b.cost))?;
        if total.cost < LEAST_SHARE_FOR_DURATION * self.work {
            return None;
        }
        let is_own = |event: &&TracedEvent| event.method == method;
        let (first, last) = (self.trace.events.iter().find(is_own)?, self.trace.events.iter().rfind(is_own)?);
        let gap: f64 = last.time.saturating_since(first.time).as_nanos() as f64 / total.events as f64;
        let wanted: f64 = (OVERLAPPING_EVENTS * gap).max(10.0 * last.duration as f64).max(1.0);
        let unit: f64 = math::powf(10.0, math::log10(wanted).floor());
        Some((method, ((wanted / unit).ceil() * unit.round()) as u64))
    }
}

/// Whether the events of a method are worth lending.
fn is_heavy(method: &MethodTotal) -> bool {
    method.mean() >= LEAST_COST[0].into()
}

fn duration(nanos: f64) -> Duration {
    Duration::try_from_secs_f64(nanos / 1e9).unwrap_or(Duration::MAX)
}

/// What the cheapest of the first few starts of processes has cost, without the page faults of its stack. A pool counts so too.
fn start_cost(trace: &CostTrace) -> f64 {
    let starts = trace.events.iter().filter(|event| event.has_stack).take(LEAST_STACKS);
    let cheapest: f64 = starts.map(|event| f64::from(event.cost)).reduce(f64::min).unwrap_or(0.0);
    (cheapest - NEW_STACK.as_nanos() as f64).max(0.0)
}

fn entity_totals(trace: &CostTrace) -> Vec<GroupTotal> {
    let mut totals: Vec<GroupTotal> = vec![GroupTotal::default(); trace.entities.len()];
    for event in &trace.events {
        let total: &mut GroupTotal = &mut totals[event.entity as usize];
        total.events += 1;
        total.with_stack += u32::from(event.has_stack);
        total.work += f64::from(event.cost);
    }
    totals
}

impl fmt::Debug for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Analysis").field("events", &self.trace.events.len()).finish_non_exhaustive()
    }
}
