//! The configurations of a sweep.

use ges_core::{Error, ErrorKind, Result};
use ges_runtime::ConfigInternals;
use serde_json::{Map, Value, json};

use crate::args::{DECISIVE, Dimension, Given, MOST_CONFIGURATIONS, SETTINGS, SweepArgs, flag};
use crate::changes::{Change, ParameterTimeline};
use crate::model::Shared;
use crate::parameters;
use crate::scenario::record;

const MOST_RUNS: usize = 10_000_000;

/// The numbers of a configuration and of a replication, which identify one run.
pub(super) type Key = (usize, usize);

pub(super) struct Grid {
    pub dimensions: Vec<Dimension>,
    /// All combinations of the dimensions' values. The last dimension changes fastest.
    pub configurations: Vec<Configuration>,
    /// The seed of the first replication. Each further replication has the next seed.
    pub seed: u64,
    /// The scenario that all configurations start from.
    pub scenario: Value,
    pub inputs: Map<String, Value>,
    /// Whether the figures include how each run was computed.
    pub is_timed: bool,
}

pub(super) struct Configuration {
    /// The index of this configuration's value in each dimension.
    pub position: Vec<usize>,
    /// The flags of this configuration's runs, except for the seed.
    pub flags: Vec<String>,
    pub scenario: Value,
    pub inputs: Map<String, Value>,
    /// All that decides this configuration's results. A stored run is recognised by it.
    pub identity: Value,
}

impl Grid {
    pub fn new(defaults: &Shared, args: &SweepArgs) -> Result<Self> {
        let experiment = &args.experiment;
        let model = parameters::apply(defaults, &experiment.set)?;
        let dimensions = dimensions(&model, args)?;
        let count = dimensions.iter().fold(1_usize, |count, it| count.saturating_mul(it.cells.len()));
        if count > MOST_CONFIGURATIONS || count.saturating_mul(args.replications as usize) > MOST_RUNS {
            return Err(Error::input(format_args!(
                "the sweep has {count} configurations of {} runs; the limits are {MOST_CONFIGURATIONS} configurations and \
                 {MOST_RUNS} runs",
                args.replications
            )));
        }
        let seed = experiment.seed.or_else(|| Some(model.config().ok()?.own_seed())).unwrap_or_default();
        let mut given = experiment.given.clone();
        given.retain(|key, _| !["cores", "seed"].contains(key));
        given.extend(args.cores_per_run.map(|cores| ("cores", cores.to_string())));

        let scenario = record::scenario(&given, seed, &ParameterTimeline::new(model.clone(), &experiment.change)?);
        let mut grid =
            Self { dimensions, configurations: Vec::new(), seed, scenario, inputs: Map::new(), is_timed: args.timing };
        for number in 0..count {
            let mut rest = number;
            let mut position = vec![0; grid.dimensions.len()];
            for (at, dimension) in position.iter_mut().zip(&grid.dimensions).rev() {
                *at = rest % dimension.cells.len();
                rest /= dimension.cells.len();
            }
            let label = grid.label(&position, None);
            let configuration = grid.configure(&model, args, given.clone(), position);
            grid.configurations.push(configuration.map_err(|error| error.during(ErrorKind::Input, label))?);
        }
        Ok(grid)
    }

    fn configure(
        &mut self,
        model: &Shared,
        args: &SweepArgs,
        mut given: Given,
        position: Vec<usize>,
    ) -> Result<Configuration> {
        let mut settings = Vec::new();
        for (dimension, &at) in self.dimensions.iter().zip(&position) {
            let text = &dimension.axis.values[at];
            match dimension.setting {
                Some(key) => drop(given.insert(key, text.clone())),
                None => settings.push(format!("{}={text}", dimension.axis.key)),
            }
        }
        let timeline = ParameterTimeline::new(parameters::apply(model, &settings)?, &args.experiment.change)?;
        let scenario = record::scenario(&given, self.seed, &timeline);

        // A file is read once, however many configurations name it.
        let mut inputs = Map::new();
        for path in record::input_paths(&given, &*timeline.start) {
            let name = path.to_string_lossy().into_owned();
            if !self.inputs.contains_key(&name) {
                self.inputs.extend(record::inputs(&[path]));
            }
            inputs.extend(self.inputs.get(&name).map(|sum| (name, sum.clone())));
        }

        // A file counts by its content, so that a sweep can go on in another folder.
        let mut identity = json!({ "parameters": scenario["parameters"], "change": scenario["change"] });
        identity["inputs"] = inputs.values().cloned().collect();
        let is_varied = |key: &str| self.dimensions.iter().any(|it| it.setting == Some(key));
        for (&key, text) in
            given.iter().filter(|(key, _)| SETTINGS[..DECISIVE].contains(key) || is_varied(key) || args.timing)
        {
            identity[key] = text.clone().into();
        }
        // The runs of another sweep may have shared their CPUs.
        if args.timing {
            identity["timing"] = true.into();
        }
        let flags = (given.iter().map(|(key, text)| flag(key, text)))
            .chain(args.experiment.set.iter().chain(&settings).map(|setting| flag("set", setting)))
            .chain(timeline.changes.iter().map(|change: &Change| flag("change", change)));
        Ok(Configuration { position, flags: flags.collect(), scenario, inputs, identity })
    }

    pub fn seed_of(&self, replication: usize) -> u64 {
        self.seed.wrapping_add(replication as u64)
    }

    /// Names a configuration, as in `load=0.5, servers=2`. The dimension `without` is left out.
    pub fn label(&self, position: &[usize], without: Option<usize>) -> String {
        let parts = self.dimensions.iter().zip(position).enumerate().filter(|(at, _)| Some(*at) != without);
        Vec::from_iter(parts.map(|(_, (it, &at))| format!("{}={}", it.axis.key, it.names[at]))).join(", ")
    }

    /// Names one run, as in `load=0.5, seed 3`.
    pub fn name_of(&self, (at, replication): Key) -> String {
        let label = self.label(&self.configurations[at].position, None);
        format!("{label}{}seed {}", if label.is_empty() { "" } else { ", " }, self.seed_of(replication))
    }
}

/// A later axis replaces an earlier axis of the same key, so that a flag overrides a scenario.
fn dimensions(model: &Shared, args: &SweepArgs) -> Result<Vec<Dimension>> {
    let mut dimensions = Vec::<Dimension>::new();
    for axis in &args.vary {
        let dimension = Dimension::new(axis, model)?;
        match dimensions.iter_mut().find(|earlier| earlier.axis.key == dimension.axis.key) {
            Some(earlier) => *earlier = dimension,
            None => dimensions.push(dimension),
        }
    }
    Ok(dimensions)
}
