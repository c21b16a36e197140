//! A further run, which the dashboard has asked for.

use std::path::PathBuf;

use ges_core::{Result, Time};
use serde::{Deserialize, Serialize};

use crate::args::{Notes, RunArgs};
use crate::model::Shared;
use crate::parameters;

/// How the next run differs from the start of the run before it.
#[derive(Serialize, Deserialize)]
pub(crate) struct NextRun {
    pub(super) number: u32,
    /// The parameters to change, each as `key=value`.
    pub(super) settings: Vec<String>,
    pub(super) seed: Option<u64>,
    pub(super) cores: Option<usize>,
    pub(super) until: Option<Time>,
    pub(super) is_paused: bool,
}

impl NextRun {
    pub fn apply(&self, model: &Shared, args: &RunArgs) -> Result<(Shared, RunArgs)> {
        let mut args = args.clone();
        args.restore = None;
        args.notes = Notes::default();
        let experiment = &mut args.experiment;
        let keys = Vec::from_iter(self.settings.iter().filter_map(|it| Some(parameters::split(it).ok()?.0)));
        experiment.change.retain(|change| !keys.iter().any(|key| parameters::overlap(key, &change.key)));
        experiment.set.extend(self.settings.iter().cloned());
        experiment.seed = self.seed.or(experiment.seed);
        experiment.cores = self.cores.or(experiment.cores);
        experiment.given.extend(self.seed.map(|seed| ("seed", seed.to_string())));
        experiment.given.extend(self.cores.map(|cores| ("cores", cores.to_string())));
        if let Some(until) = self.until {
            experiment.end_at(until);
        }

        let log = args.log.as_mut().filter(|path| **path != *"-" && **path != *"off" && !is_device(path));
        for path in [log, args.trace.file.as_mut(), args.checkpoint.as_mut()].into_iter().flatten() {
            self.rename(path);
        }
        Ok((parameters::apply(model, &self.settings)?, args))
    }

    /// Gives an output file a new name, so that the files of earlier runs stay: `trace.json` is followed by
    /// `trace.run2.json`.
    fn rename(&self, path: &mut PathBuf) {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let earlier = format!(".run{}", self.number - 1);
        let own = format!(".run{}", self.number);
        path.set_file_name(match (name.rsplit_once(&earlier), name.rsplit_once('.')) {
            (Some((stem, rest)), _) if self.number > 2 => format!("{stem}{own}{rest}"),
            (_, Some((stem, extension))) => format!("{stem}{own}.{extension}"),
            _ => format!("{name}{own}"),
        });
    }
}

fn is_device(path: &std::path::Path) -> bool {
    path.exists() && !path.is_file()
}
