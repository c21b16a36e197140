//! What a model gives the command line.

use std::any::Any;
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;

use ges_cli::{Handles, Instance, Mismatch, Shared, Tree};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Config, Outcome, Result, Simulation};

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
    /// [`Error::input`](crate::Error::input) for a parameter that cannot be used.
    fn config(&self) -> Result<Config> {
        Ok(Config::default())
    }

    /// Spawns the entities and starts them. It runs inside [`Simulation::try_setup`].
    ///
    /// # Errors
    ///
    /// [`Error::input`](crate::Error::input) for a parameter or a file that cannot be used.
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
    /// [`Error::violation`](crate::Error::violation) for an invariant that is broken.
    fn verify(&self, outcome: &Outcome, handles: &Self::Handles) -> Result<()> {
        let _ = (outcome, handles);
        Ok(())
    }

    /// Writes the model's own results, above the summary. With `--json`, what it writes to `out` is left out.
    ///
    /// Like [`verify`](Self::verify), it can make [look-ups](Outcome::look_up) such as `host_of(proxy).name()`.
    ///
    /// # Errors
    ///
    /// An error of writing to `out`.
    fn report(&self, outcome: &Outcome, handles: &Self::Handles, out: &mut dyn Write) -> io::Result<()> {
        let _ = (outcome, handles, out);
        Ok(())
    }
}

/// Runs a model as its command line says, and returns the exit status: 0, 1 for a failed run, or 2 for bad input.
///
/// Results go to standard output. Progress, warnings and errors go to standard error. Under MPI, only rank 0 prints,
/// and calls [`Model::report`] and [`Model::verify`].
#[must_use = "return it from `main`"]
pub fn main<M: Model>() -> ExitCode {
    ges_cli::main(&defaults::<M>())
}

/// The model with its default parameters, in the form that the command line takes.
#[doc(hidden)]
pub fn defaults<M: Model>() -> Shared {
    Arc::new(Erased(Arc::new(M::default())))
}

/// Sets a model up in a new simulation, drives it, runs it to its end and verifies it, as the command line does.
///
/// This is for tests: `ges::simulate(&model, Simulation::new(model.config()?)?)` gives one outcome, and
/// `Explore::new(model.config()?).run(|sim| ges::simulate(&model, sim).map(drop))` searches for a run that fails.
///
/// # Errors
///
/// An error of the run, or of one of the model's methods.
pub fn simulate<M: Model>(model: &M, mut sim: Simulation) -> Result<Outcome> {
    let handles: M::Handles = sim.try_setup(|| model.setup())?;
    model.drive(&mut sim, &handles)?;
    let outcome: Outcome = sim.run()?;
    outcome.look_up(|| model.verify(&outcome, &handles))??;
    Ok(outcome)
}

/// A model in the form that the command line takes.
struct Erased<M>(Arc<M>);

impl<M: Model> Instance for Erased<M> {
    fn about(&self) -> &'static str {
        M::ABOUT
    }

    fn live_keys(&self) -> &'static [&'static str] {
        M::LIVE
    }

    fn report_is_data(&self) -> bool {
        M::REPORT_IS_DATA
    }

    fn parameters(&self) -> Arc<dyn Any + Send + Sync> {
        self.0.clone()
    }

    fn tree(&self) -> Result<Tree> {
        ges_cli::write_tree(&*self.0)
    }

    fn with_tree(&self, tree: &Tree) -> Result<Shared, Mismatch> {
        Ok(Arc::new(Self(Arc::new(ges_cli::read_tree(tree)?))))
    }

    fn config(&self) -> Result<Config> {
        self.0.config()
    }

    fn setup(&self) -> Result<Handles> {
        self.0.setup().map(Handles::new)
    }

    fn drive(&self, sim: &mut Simulation, handles: &Handles) -> Result<()> {
        self.0.drive(sim, handles.get())
    }

    fn verify(&self, outcome: &Outcome, handles: &Handles) -> Result<()> {
        outcome.look_up(|| self.0.verify(outcome, handles.get()))?
    }

    fn report(&self, outcome: &Outcome, handles: &Handles, out: &mut dyn Write) -> Result<io::Result<()>> {
        outcome.look_up(|| self.0.report(outcome, handles.get(), out))
    }
}
