//! The checkers that a model gives for its emitted facts.

use std::any::{Any, type_name};
use std::fmt;
use std::marker::PhantomData;
use std::sync::{Arc, PoisonError};

use super::statement::Emitted;
use crate::error::Site;
use crate::value::{self, attachments};
use crate::{EntityId, Result, Time, Value};

/// A value that an entity has given to [`emit`](crate::emit), as a checker gets it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Fact<'a, T> {
    /// The value.
    pub value: &'a T,
    /// The entity that has emitted it.
    pub entity: EntityId,
    /// The simulated time of that, which no skew changes.
    pub time: Time,
}

/// A checker with its state, and with its types erased.
pub(super) trait Checker: Send + Sync {
    /// The name of the type of its facts.
    fn takes(&self) -> &'static str;
    fn check(&mut self, emitted: &Emitted, site: Site) -> Result<()>;
    fn state(&self) -> &dyn Any;
    fn save(&self) -> Result<Vec<u8>>;
    fn load(&mut self, bytes: &[u8]) -> Result<()>;
}

struct Typed<S, T, F> {
    state: S,
    check: Arc<F>,
    facts: PhantomData<fn(T)>,
}

fn unsealed<T: Value>(mut bytes: &[u8]) -> Result<T> {
    let _tables = attachments::unseal(&mut bytes)?;
    value::load_value(&mut bytes)
}

impl<S: Value + Sync, T: Value, F: Fn(&mut S, Fact<'_, T>) -> Result<()> + Send + Sync> Checker for Typed<S, T, F> {
    fn takes(&self) -> &'static str {
        type_name::<T>()
    }

    fn check(&mut self, emitted: &Emitted, site: Site) -> Result<()> {
        let mut check = |value: &T| (self.check)(&mut self.state, Fact { value, entity: site.entity, time: site.time });
        match emitted {
            Emitted::Value(value) => (&**value.lock().unwrap_or_else(PoisonError::into_inner) as &dyn Any)
                .downcast_ref()
                .map_or(Ok(()), check),
            Emitted::Sealed(bytes) => check(&unsealed(bytes.as_ref().map_err(Clone::clone)?)?),
        }
    }

    fn state(&self) -> &dyn Any {
        &self.state
    }

    fn save(&self) -> Result<Vec<u8>> {
        let (bytes, attachments) = attachments::seal(|out| value::store_value(&self.state, out))?;
        attachments.warnings("checkpoint").map(|_| bytes)
    }

    fn load(&mut self, bytes: &[u8]) -> Result<()> {
        unsealed(bytes).map(|state| self.state = state)
    }
}

/// Makes a checker in its first state, for each simulation.
#[derive(Clone)]
pub struct CheckerFactory(Arc<dyn Fn() -> Box<dyn Checker> + Send + Sync>);

impl CheckerFactory {
    /// The factory of checkers that begin with a copy of `state`.
    pub fn new<S: Value + Clone + Sync, T: Value>(
        state: S,
        check: impl Fn(&mut S, Fact<'_, T>) -> Result<()> + Send + Sync + 'static,
    ) -> Self {
        let check = Arc::new(check);
        Self(Arc::new(move || Box::new(Typed { state: state.clone(), check: Arc::clone(&check), facts: PhantomData })))
    }

    pub(super) fn make(&self) -> Box<dyn Checker> {
        (self.0)()
    }
}

impl fmt::Debug for CheckerFactory {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("CheckerFactory")
    }
}
