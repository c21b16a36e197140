//! What a model gives the command line.

use std::any::Any;
use std::io::{self, Write};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::mismatch::{self, Mismatch};
use crate::{Config, Error, Outcome, Result, Simulation};

/// A model, as the struct of its parameters. [`main`](crate::main) gives it a command line.
///
/// `--set key=value` changes a field, and `Default` gives the others. A `Duration` field is written with a unit, as in
/// `25ms`, and an enum by the names that serde gives its variants. A number may have a unit too: `1Gbps` gives bytes
/// per second, and `4KiB` bytes.
///
/// ```no_run
/// use ges::prelude::*;
///
/// #[entity]
/// struct Clock;
///
/// #[entity]
/// impl Clock {
///     #[process]
///     fn tick(&mut self, times: u32) {
///         for _ in 0..times {
///             self.delay(secs(1));
///             count("ticks", 1);
///         }
///     }
/// }
///
/// #[derive(Default, serde::Serialize, serde::Deserialize)]
/// struct Ticks {
///     times: u32,
/// }
///
/// impl Model for Ticks {
///     type Handles = ();
///
///     fn setup(&self) -> ges::Result<()> {
///         spawn(Clock).tick(self.times);
///         Ok(())
///     }
/// }
///
/// fn main() -> std::process::ExitCode {
///     ges::main::<Ticks>()
/// }
/// ```
pub trait Model: Default + Serialize + DeserializeOwned + Send + Sync + 'static {
    /// What `--help` says the model is.
    const ABOUT: &'static str = "A GES model";

    /// Whether the [`report`](Self::report) is for programs to read. The summary then goes to standard error.
    const REPORT_IS_DATA: bool = false;

    /// The parameters that may change during a run, by `--change` or from the dashboard. Entities read them with
    /// [`live`](crate::live), and [`config`](Self::config) may refuse a new value.
    const LIVE: &'static [&'static str] = &[];

    /// What set-up hands to the methods below: proxies, as a rule.
    type Handles: 'static;

    /// The network, and the model's own defaults. The flags are applied on top.
    ///
    /// # Errors
    ///
    /// [`Error::input`] for a parameter that cannot be used.
    fn config(&self) -> Result<Config> {
        Ok(Config::default())
    }

    /// Spawns the entities and starts them. It runs inside [`Simulation::try_setup`].
    ///
    /// # Errors
    ///
    /// [`Error::input`] for a parameter or a file that cannot be used.
    fn setup(&self) -> Result<Self::Handles>;

    /// Steers the run, with pauses and moves. Whatever is left of the run then follows.
    ///
    /// # Errors
    ///
    /// An error that the simulation has returned.
    fn drive(&self, sim: &mut Simulation, handles: &Self::Handles) -> Result<()> {
        let _ = (sim, handles);
        Ok(())
    }

    /// Checks the model's own invariants at the end of `run` and of `check`. The results are printed either way.
    ///
    /// # Errors
    ///
    /// [`Error::violation`] for an invariant that is broken.
    fn verify(&self, outcome: &Outcome, handles: &Self::Handles) -> Result<()> {
        let _ = (outcome, handles);
        Ok(())
    }

    /// Writes the model's own results, above the summary. With `--json`, what it writes to `out` is left out.
    ///
    /// Like [`verify`](Self::verify), it can make [look-ups](Outcome::look_up) such as `host_of(proxy).name()`.
    ///
    /// # Errors
    /// An error of writing to `out`.
    /// Those of writing.
    fn report(&self, outcome: &Outcome, handles: &Self::Handles, out: &mut dyn Write) -> io::Result<()> {
        let _ = (outcome, handles, out);
        Ok(())
    }
}

/// A model with its parameters, with its type erased. The rest of the command line uses only this trait, so it is
/// compiled once, and not for each model.
pub(super) trait Instance: Any + Send + Sync {
    fn about(&self) -> &'static str;
    fn live_keys(&self) -> &'static [&'static str];
    fn report_is_data(&self) -> bool;
    /// The model's parameters, as serde writes them.
    fn tree(&self) -> Result<Value>;
    /// The model with the parameters of `tree`, if its `Deserialize` takes them.
    fn with_tree(&self, tree: &Value) -> Result<Shared, Mismatch>;
    fn config(&self) -> Result<Config>;
    fn setup(&self) -> Result<Handles>;
    fn drive(&self, sim: &mut Simulation, handles: &Handles) -> Result<()>;
    fn verify(&self, outcome: &Outcome, handles: &Handles) -> Result<()>;
    /// The inner result has the error of writing to `out`.
    fn report(&self, outcome: &Outcome, handles: &Handles, out: &mut dyn Write) -> Result<io::Result<()>>;
}

pub(super) type Shared = Arc<dyn Instance>;

pub(super) struct Handles(Box<dyn Any>);

impl Handles {
    fn of<M: Model>(&self) -> &M::Handles {
        self.0.downcast_ref().expect("a program has one model")
    }
}

impl<M: Model> Instance for M {
    fn about(&self) -> &'static str {
        M::ABOUT
    }

    fn live_keys(&self) -> &'static [&'static str] {
        M::LIVE
    }

    fn report_is_data(&self) -> bool {
        M::REPORT_IS_DATA
    }

    fn tree(&self) -> Result<Value> {
        // The parameters go through JSON text, so that an `f32` of 0.1 stays 0.1.
        let mut text = Vec::new();
        serde_path_to_error::serialize(self, &mut serde_json::Serializer::new(&mut text))
            .map_err(mismatch::unwritable)?;
        serde_json::from_slice(&text).map_err(|cause| {
            Error::input(format_args!("the model's parameters cannot be set: {}", super::json_errors::cause(&cause)))
        })
    }

    fn with_tree(&self, tree: &Value) -> Result<Shared, Mismatch> {
        let model: M = serde_path_to_error::deserialize(tree).map_err(|error| Mismatch::new(&error, tree))?;
        Ok(Arc::new(model))
    }

    fn config(&self) -> Result<Config> {
        Model::config(self)
    }

    fn setup(&self) -> Result<Handles> {
        Model::setup(self).map(|handles| Handles(Box::new(handles)))
    }

    fn drive(&self, sim: &mut Simulation, handles: &Handles) -> Result<()> {
        Model::drive(self, sim, handles.of::<M>())
    }

    fn verify(&self, outcome: &Outcome, handles: &Handles) -> Result<()> {
        outcome.look_up(|| Model::verify(self, outcome, handles.of::<M>()))?
    }

    fn report(&self, outcome: &Outcome, handles: &Handles, out: &mut dyn Write) -> Result<io::Result<()>> {
        outcome.look_up(|| Model::report(self, outcome, handles.of::<M>(), out))
    }
}
