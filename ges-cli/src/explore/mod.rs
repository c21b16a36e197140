//! The command `explore`.

#[cfg(feature = "pool")]
mod pool;
mod report;

use std::io::{self, Write};
use std::time::Instant;

use ges_core::{Error, Result};
use ges_runtime::explore::{Plan, Runners, Trial};
use ges_runtime::{Config, ConfigInternals, Explore, Explored, Simulation};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde_json::{Value, json};

use super::args::ExploreArgs;
use super::changes::ParameterTimeline;
use super::diagnostics::{Failure, warn};
use super::model::{Instance, Shared};
use super::scenario::record;
use super::values::printable;
use super::{memory, parameters, run};

/// Does one run as `run` would.
fn drive(model: &dyn Instance, sim: Simulation) -> Result<()> {
    let (outcome, handles) = run::to_end(model, sim, |_| ())?;
    model.verify(&outcome, &handles)
}

pub(super) fn explore(defaults: &Shared, args: &ExploreArgs) -> Result<(), Failure> {
    let model: Shared = parameters::apply(defaults, &args.experiment.set)?;
    memory::add_inputs(record::input_paths(&args.experiment.given, &*model));
    let mut config: Config = args.execution.apply(args.experiment.apply(model.config()?)?);
    let timeline = ParameterTimeline::new(model.clone(), &args.experiment.change)?;
    timeline.add_to(config.schedule());
    report::probe(&args.out)?;
    args.experiment.warn_of_tuning("each run of a search has one core");

    let start = Instant::now();
    #[cfg(feature = "pool")]
    let mut pool = pool::PoolRunners::submit(args, &*model)?.map(|pool| Box::new(pool) as Box<dyn Runners>);
    #[cfg(not(feature = "pool"))]
    let mut pool: Option<Box<dyn Runners>> = None;
    let style = ProgressStyle::with_template("{spinner} {human_pos} runs, {per_sec}").expect("a valid template");
    let bar: ProgressBar = ProgressBar::no_length().with_style(style).with_finish(ProgressFinish::AndClear);
    let runners = pool.as_mut().map(|pool| &mut **pool as &mut dyn Runners);
    let searched =
        search(config, args).search_with(&|sim| drive(&*model, sim), runners, &|runs| bar.set_position(runs));
    drop((bar, pool));
    let explored: Explored = searched?;

    // If the files cannot be written, the result still has all that repeats the failure.
    let saved: io::Result<()> =
        explored.violation.as_ref().map_or(Ok(()), |it| report::save(it, args, &**defaults, &timeline));
    let mut out = io::stdout().lock();
    let printed: io::Result<()> = if args.json {
        writeln!(out, "{}", report::json(&explored, args, start.elapsed()))
    } else {
        report::text(&explored, args, start.elapsed(), &mut out)
    };
    explored.warnings.iter().for_each(|warning| warn(printable(warning)));
    if explored.violation.is_some() {
        saved?;
        return Err(Failure::Reported);
    }
    for name in explored.unreached() {
        warn(format_args!(
            "no run has reached {name:?}, so the search has not tested that; try more runs, faults or time"
        ));
    }
    Ok(printed?)
}

fn search(config: Config, args: &ExploreArgs) -> Explore {
    let mut search: Explore = args.target.iter().fold(Explore::new(config), Explore::target).guided(!args.unguided);
    if let Some(runs) = args.runs {
        search = search.runs(runs);
    }
    if let Some(limit) = args.time_limit {
        search = search.time_limit(limit);
    }
    if let Some(kinds) = &args.faults {
        search = search.faults(kinds.iter().copied());
    }
    if let Some(threads) = args.experiment.cores {
        search = search.threads(threads);
    }
    search
}

/// Does the runs that a worker of a pool has got, each of which is a plan in JSON.
pub(super) fn run_plans(model: &dyn Instance, config: &Config, plans: &[String]) -> Result<Value> {
    let run = |text: &String| -> Result<Trial> {
        let plan: Plan = serde_json::from_str(text).map_err(Error::input)?;
        Ok(plan.run(config, &|sim| drive(model, sim)))
    };
    Ok(json!({ "trials": plans.iter().map(run).collect::<Result<Vec<Trial>>>()? }))
}
