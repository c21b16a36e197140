//! Checks the statements of a run, in event order.

use std::collections::BTreeMap;
use std::fmt;

use super::agreements::Agreements;
use super::checker::{Checker, CheckerFactory};
use super::statement::{Content, Emitted, Statement};
use crate::error::Site;
use crate::types::event::Key;
use crate::{Error, Result, wire};

/// The most names that `sometimes` takes. Each has a line in the results.
const MOST_CONDITIONS: usize = 10_000;

/// A statement that has broken a property.
#[derive(Clone, Debug)]
pub struct PropertyViolation {
    /// The order of the event that has made the statement.
    pub order: Key,
    /// The error that ends the run.
    pub error: Error,
    /// For `agree`: the hash of its name and its key.
    pub subject: Option<u64>,
}

/// All that the statements of a run have established so far.
#[derive(Default)]
pub struct Properties {
    agreed: Agreements,
    sometimes: BTreeMap<String, bool>,
    checkers: Vec<Box<dyn Checker>>,
    /// The types that were emitted with no checker for them.
    unchecked: Vec<&'static str>,
}

impl Properties {
    /// The properties of a run that has not begun.
    #[must_use]
    pub fn new(checkers: &[CheckerFactory]) -> Self {
        Self { checkers: checkers.iter().map(CheckerFactory::make).collect(), ..Self::default() }
    }

    /// Checks statements that all come after the earlier ones, up to the first violation. Warnings go to `warn`.
    pub fn check(&mut self, mut statements: Vec<Statement>, warn: &dyn Fn(&str)) -> Option<PropertyViolation> {
        statements.sort_by_key(|statement| statement.order);
        statements.into_iter().find_map(|Statement { order, site, content }| {
            let subject: Option<u64> = if let Content::Agree { subject, .. } = content { Some(subject) } else { None };
            let checked: Result<()> = match content {
                Content::Agree { subject, value, shown } => self.agreed.state(subject, value, site, &shown),
                Content::Sometimes { name, holds } => self.note_condition(name, holds),
                Content::Emit(ty, emitted) => self.pass_on(ty, &emitted, site, warn),
            };
            checked.err().map(|error| PropertyViolation { order, error: error.at(site), subject })
        })
    }

    fn note_condition(&mut self, name: String, holds: bool) -> Result<()> {
        *self.sometimes.entry(name).or_default() |= holds;
        if self.sometimes.len() <= MOST_CONDITIONS {
            return Ok(());
        }
        let cause = format_args!("`sometimes` was given more than {MOST_CONDITIONS} names");
        Err(Error::misuse(cause, "give each condition one name, with no values in it"))
    }

    fn pass_on(&mut self, ty: &'static str, emitted: &Emitted, site: Site, warn: &dyn Fn(&str)) -> Result<()> {
        let mut takers = self.checkers.iter_mut().filter(|checker| checker.takes() == ty).peekable();
        if takers.peek().is_none() && !self.unchecked.contains(&ty) {
            self.unchecked.push(ty);
            warn(&format!("`emit` was given a `{ty}`, and no checker takes that type; add one with `Config::checker`"));
        }
        takers.try_for_each(|checker| Error::catch(|| checker.check(emitted, site)))
    }

    /// Each condition of `sometimes` that was met with, and whether it has ever held.
    #[must_use]
    pub fn sometimes(&self) -> &BTreeMap<String, bool> {
        &self.sometimes
    }

    /// The state of the first checker whose state is an `S`.
    #[must_use]
    pub fn checker_state<S: 'static>(&self) -> Option<&S> {
        self.checkers.iter().find_map(|checker| checker.state().downcast_ref())
    }

    /// Forgets what was agreed on, which nobody needs after the run.
    #[must_use]
    pub fn into_results(self) -> Self {
        Self { agreed: Agreements::default(), ..self }
    }

    /// The bytes for a checkpoint. There are none if the run has no properties.
    ///
    /// # Errors
    ///
    /// If the state of a checker cannot be stored.
    pub fn save(&self) -> Result<Vec<u8>> {
        let mut out: Vec<u8> = Vec::new();
        if !self.agreed.is_empty() || !self.sometimes.is_empty() || !self.checkers.is_empty() {
            let save = |checker: &dyn Checker| Ok((checker.takes(), Error::catch(|| checker.save())?));
            let states: Vec<(&str, Vec<u8>)> = self.checkers.iter().map(|it| save(&**it)).collect::<Result<_>>()?;
            wire::write(&(&self.agreed, &self.sometimes, states), &mut out)?;
        }
        Ok(out)
    }

    /// Takes what [`save`](Self::save) has written.
    ///
    /// # Errors
    ///
    /// If the bytes are damaged, or the checkers are not those of then.
    pub fn load(&mut self, mut bytes: &[u8]) -> Result<()> {
        let mut states: Vec<(String, Vec<u8>)> = Vec::new();
        if !bytes.is_empty() {
            (self.agreed, self.sometimes, states) = wire::read(&mut bytes).map_err(|_| wire::unreadable())?;
        }
        let before: Vec<&str> = states.iter().map(|(ty, _)| ty.as_str()).collect();
        let now: Vec<&str> = self.checkers.iter().map(|checker| checker.takes()).collect();
        if before != now {
            return Err(Error::input(format_args!("its checkers were for {before:?}, and are now for {now:?}"))
                .with_remedy("a checker must see a run from its start; give the same ones"));
        }
        self.checkers.iter_mut().zip(states).try_for_each(|(checker, (_, state))| Error::catch(|| checker.load(&state)))
    }
}

impl fmt::Debug for Properties {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Properties").field("sometimes", &self.sometimes).finish_non_exhaustive()
    }
}
