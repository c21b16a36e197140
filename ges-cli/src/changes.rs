//! Changes to live parameters, from `--change` and from the dashboard.

use std::fmt;
use std::str::FromStr;

use ges_core::sort;
use ges_core::{Error, ErrorKind, Result, Time};
use ges_runtime::watch::Schedule;

use super::model::Shared;
use super::{parameters, values};

/// A new value of a live parameter at a simulated time. It prints and parses as `90s:rate=2`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Change {
    pub at: Time,
    pub key: String,
    pub text: String,
}

impl FromStr for Change {
    type Err = String;

    fn from_str(flag: &str) -> Result<Self, String> {
        let parts = flag.split_once(':').and_then(|(at, setting)| Some((at, setting.split_once('=')?)));
        let (at, (key, text)) = parts.ok_or("write the time and the parameter, as in 90s:rate=2")?;
        Ok(Self { at: values::parse_time(at)?, key: key.trim().to_owned(), text: text.to_owned() })
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}={}", values::time_text(self.at), self.key, self.text)
    }
}

/// The parameters of a run as a function of simulated time.
#[derive(Clone)]
pub(super) struct ParameterTimeline {
    pub start: Shared,
    /// The changes, in the order of their times.
    pub changes: Vec<Change>,
    /// The model after each of the `changes`.
    models: Vec<Shared>,
}

impl ParameterTimeline {
    pub fn new(start: Shared, wanted: &[Change]) -> Result<Self> {
        // A restored run may be given the changes of its checkpoint again.
        let last = wanted.iter().enumerate().filter(|(at, change)| !wanted[at + 1..].contains(change));
        let mut changes: Vec<_> = last.map(|(_, change)| change.clone()).collect();
        sort::sort_by_key(&mut changes, |change| change.at);
        let mut models = Vec::<Shared>::new();
        for (at, change) in changes.iter().enumerate() {
            // Changes at one time take effect together, so only the last of them must give a valid configuration.
            let is_complete = changes.get(at + 1).is_none_or(|next| next.at > change.at);
            let model = changed(models.last().unwrap_or(&start), change)
                .and_then(|model| if is_complete { model.config().map(|_| model) } else { Ok(model) });
            models.push(model.map_err(|error| error.during(ErrorKind::Input, format_args!("at {}", change.at)))?);
        }
        Ok(Self { start, changes, models })
    }

    pub fn with(&self, at: Time, settings: &[String]) -> Result<Self> {
        let mut changes = self.changes.clone();
        for setting in settings {
            let (key, text) = parameters::split(setting)?;
            changes.push(Change { at, key: key.to_owned(), text: text.to_owned() });
        }
        Self::new(self.start.clone(), &changes)
    }

    /// The model as it is from this time on.
    pub fn at(&self, time: Time) -> &Shared {
        self.models[..self.changes.partition_point(|change| change.at <= time)].last().unwrap_or(&self.start)
    }

    pub fn add_to(&self, schedule: &mut Schedule) {
        schedule.add(Time::ZERO, self.start.parameters());
        for (change, model) in self.changes.iter().zip(&self.models) {
            schedule.add(change.at, model.parameters());
        }
    }
}

pub(super) fn changed(model: &Shared, change: &Change) -> Result<Shared> {
    let key = parameters::find(&**model, &change.key)?.key;
    if parameters::is_live(&**model, &key) {
        return parameters::set(&**model, &key, &change.text);
    }
    Err(Error::input(format_args!("`{key}` cannot change during a run")).with_remedy(match model.live_keys() {
        [] => "the model has no live parameters; `Model::LIVE` lists them".to_owned(),
        live => format!("the live parameters are {}", live.join(", ")),
    }))
}
