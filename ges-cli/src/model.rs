//! A model with its type erased. The trait that users implement is `ges::Model`.

use std::any::Any;
use std::io::{self, Write};
use std::sync::Arc;

use ges_core::{Error, Result};
use ges_runtime::{Config, Outcome, Simulation};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::json_errors;
use super::mismatch::{self, Mismatch};

/// A model's parameters as JSON.
pub type Tree = serde_json::Value;

/// A model with its parameters, with its type erased. The command line uses only this trait, so it is
/// compiled once, and not for each model.
pub trait Instance: Send + Sync {
    /// What `--help` says the model is.
    fn about(&self) -> &'static str;
    /// The parameters that may change during a run.
    fn live_keys(&self) -> &'static [&'static str];
    /// Whether the report is for programs to read.
    fn report_is_data(&self) -> bool;
    /// The model's own struct, which entities read with `live`.
    fn parameters(&self) -> Arc<dyn Any + Send + Sync>;
    /// The model's parameters, as serde writes them.
    fn tree(&self) -> Result<Tree>;
    /// The model with the parameters of `tree`, if its `Deserialize` takes them.
    fn with_tree(&self, tree: &Tree) -> Result<Shared, Mismatch>;
    /// The network, and the model's own defaults.
    fn config(&self) -> Result<Config>;
    /// Spawns the entities and starts them.
    fn setup(&self) -> Result<Handles>;
    /// Steers the run.
    fn drive(&self, sim: &mut Simulation, handles: &Handles) -> Result<()>;
    /// Checks the model's own invariants.
    fn verify(&self, outcome: &Outcome, handles: &Handles) -> Result<()>;
    /// Writes the model's own results. The inner result has the error of writing to `out`.
    fn report(&self, outcome: &Outcome, handles: &Handles, out: &mut dyn Write) -> Result<io::Result<()>>;
}

/// A model that several threads use.
pub type Shared = Arc<dyn Instance>;

/// What a model's set-up has returned.
#[derive(Debug)]
pub struct Handles(Box<dyn Any>);

impl Handles {
    /// Erases the type of `handles`.
    pub fn new<T: 'static>(handles: T) -> Self {
        Self(Box::new(handles))
    }

    /// Returns what was given to [`new`](Self::new), which must have the type `T`.
    pub fn get<T: 'static>(&self) -> &T {
        self.0.downcast_ref().expect("a program has one model")
    }
}

/// Writes a model's parameters as a tree.
pub fn write_tree<T: Serialize>(parameters: &T) -> Result<Tree> {
    // The parameters go through JSON text, so that an `f32` of 0.1 stays 0.1.
    let mut text: Vec<u8> = Vec::new();
    serde_path_to_error::serialize(parameters, &mut serde_json::Serializer::new(&mut text))
        .map_err(mismatch::unwritable)?;
    parse_tree(&text)
}

fn parse_tree(text: &[u8]) -> Result<Tree> {
    serde_json::from_slice(text).map_err(|cause| {
        Error::input(format_args!("the model's parameters cannot be set: {}", json_errors::cause(&cause)))
    })
}

/// Reads a model's parameters from a tree.
pub fn read_tree<T: DeserializeOwned>(tree: &Tree) -> Result<T, Mismatch> {
    serde_path_to_error::deserialize(tree).map_err(|error| Mismatch::new(&error, tree))
}
