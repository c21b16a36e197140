//! The error type of all GES crates.

use std::any::Any;
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::name::Name;
use crate::{EntityId, Time, time};

/// A result whose error is a GES [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A configuration, parameter or input file cannot be used.
    Input,
    /// Model code panicked.
    Panic,
    /// Calls wait for each other in a cycle.
    Deadlock,
    /// A call was addressed to an entity that this simulation does not have, or its caller waits for a reply that
    /// can never come.
    Undeliverable,
    /// A call or a reply was sent between two hosts that the network does not connect.
    NoRoute,
    /// An event would fall after the end of the clock.
    ClockOverflow,
    /// A limit of the engine or the machine was reached.
    Limit,
    /// The model did something that the rules forbid, such as a synchronous call from set-up.
    Misuse,
    /// A value could not be serialised, or read back.
    Serialization,
    /// An entity that was rebuilt from its journal did not do what the original had done.
    ReplayMismatch,
    /// An entity cannot be read now, because a suspended `&mut self` method has it.
    EntityTaken,
    /// Two runs of one model, with the same parameters and seed, differed.
    Nondeterminism,
    /// The model found its own result wrong.
    Violation,
    /// Another rank has gone, or has sent what cannot be read. A pool of machines that cannot go on gives this too.
    Cluster,
    /// A checkpoint could not be written. The previous checkpoint is intact.
    Checkpoint,
    /// The run was ended from outside, for example by a signal.
    Interrupted,
}

impl fmt::Display for ErrorKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Input => "bad input",
            Self::Panic => "panic",
            Self::Deadlock => "deadlock",
            Self::Undeliverable => "undeliverable call",
            Self::NoRoute => "unreachable host",
            Self::ClockOverflow => "clock overflow",
            Self::Limit => "limit reached",
            Self::Misuse => "misuse",
            Self::Serialization => "serialisation failed",
            Self::ReplayMismatch => "replay mismatch",
            Self::EntityTaken => "entity taken",
            Self::Nondeterminism => "nondeterminism",
            Self::Violation => "violation",
            Self::Cluster => "cluster failure",
            Self::Checkpoint => "checkpoint failed",
            Self::Interrupted => "interrupted",
        })
    }
}

/// Where and when something happened. Prints as `Provider#1.run_job at 60 s`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Site {
    pub entity: EntityId,
    #[serde(deserialize_with = "crate::name::deserialize")]
    pub entity_type: Name,
    #[serde(deserialize_with = "crate::name::deserialize_optional")]
    pub method: Option<Name>,
    pub time: Time,
}

impl Site {
    /// The entity and method, without the time.
    pub fn place(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            if self.entity == EntityId::SETUP {
                return f.write_str("set-up");
            }
            write!(f, "{}{}", self.entity_type, self.entity)?;
            if let Some(method) = self.method {
                write!(f, ".{method}")?;
            }
            Ok(())
        })
    }
}

/// Why a simulation could not start or go on.
///
/// An error prints its cause, the entity, the method, the simulated time and the remedy. `Debug` prints the same text,
/// so that the output of a `main` that returns the error stays readable.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Error(Box<Details>);

#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
struct Details {
    kind: ErrorKind,
    site: Option<Site>,
    cause: String,
    remedy: Option<String>,
}

impl Error {
    /// An error of kind [`ErrorKind::Input`], for a model that refuses a parameter or a file.
    pub fn input(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Input, cause)
    }

    /// An error of kind [`ErrorKind::Violation`], for a model that finds an invariant broken.
    pub fn violation(cause: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Violation, cause)
    }

    /// An error of any kind.
    #[cold]
    pub fn new(kind: ErrorKind, cause: impl fmt::Display) -> Self {
        Self(Box::new(Details { kind, site: None, cause: cause.to_string(), remedy: None }))
    }

    /// The error for a thread that the system has refused to start.
    #[doc(hidden)]
    #[must_use]
    pub fn no_thread(cause: std::io::Error) -> Self {
        Self::new(ErrorKind::Limit, format_args!("cannot start a thread: {cause}"))
            .with_remedy("use fewer cores, or raise the limits on processes and memory")
    }

    /// Adds a remedy, which says what the user can do about the error.
    #[must_use]
    pub fn with_remedy(mut self, remedy: impl fmt::Display) -> Self {
        self.0.remedy = Some(remedy.to_string());
        self
    }

    /// What went wrong.
    #[must_use]
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The entity in which the error happened.
    #[must_use]
    pub fn entity(&self) -> Option<EntityId> {
        self.0.site.map(|site| site.entity).filter(|&id| id != EntityId::SETUP)
    }

    /// The name of the struct of the entity in which the error happened.
    #[must_use]
    pub fn entity_type(&self) -> Option<&str> {
        self.entity().and(self.0.site).map(|site| site.entity_type)
    }

    /// The annotated method in which the error happened.
    #[must_use]
    pub fn method(&self) -> Option<&str> {
        self.0.site?.method
    }

    /// The simulated time at which the error happened.
    #[must_use]
    pub fn time(&self) -> Option<Time> {
        self.0.site.map(|site| site.time)
    }

    /// What the user can do about the error.
    #[must_use]
    pub fn remedy(&self) -> Option<&str> {
        self.0.remedy.as_deref()
    }

    /// Marks the error as that of one rank only.
    #[doc(hidden)]
    #[must_use]
    pub fn on_rank(mut self, rank: usize) -> Self {
        self.0.cause = format!("on rank {rank}: {}", self.0.cause);
        self
    }

    /// Appends a sentence to the cause.
    #[doc(hidden)]
    #[must_use]
    pub fn adding(mut self, sentence: &str) -> Self {
        self.0.cause = format!("{}. {sentence}", self.0.cause);
        self
    }

    /// Turns the error into one of `kind`, whose cause begins with the `work` that failed. The site becomes part of the
    /// cause.
    #[doc(hidden)]
    #[must_use]
    pub fn during(mut self, kind: ErrorKind, work: impl fmt::Display) -> Self {
        let cause = match self.0.site {
            None => self.0.cause.clone(),
            Some(site) if self.0.kind == kind => format!("{} at {}: {}", site.place(), site.time, self.0.cause),
            Some(_) => self.without_remedy().to_string(),
        };
        self.0.kind = kind;
        self.0.site = None;
        self.0.cause = format!("{work}: {cause}");
        self
    }

    pub(crate) fn without_remedy(&self) -> Self {
        Self(Box::new(Details { remedy: None, ..(*self.0).clone() }))
    }

    pub(crate) fn without_site(mut self) -> Self {
        self.0.site = None;
        self
    }

    /// What went wrong, without the kind, the site and the remedy.
    #[doc(hidden)]
    #[must_use]
    pub fn cause(&self) -> &str {
        &self.0.cause
    }

    /// Sets the site, unless the error has one already.
    pub(crate) fn at(mut self, site: Site) -> Self {
        self.0.site.get_or_insert(site);
        self
    }

    /// Sets the site, and replaces any earlier one.
    pub(crate) fn moved_to(mut self, site: Site) -> Self {
        self.0.site = Some(site);
        self
    }

    pub(crate) fn misuse(cause: impl fmt::Display, remedy: &str) -> Self {
        Self::new(ErrorKind::Misuse, cause).with_remedy(remedy)
    }

    pub(crate) fn clock_overflow() -> Self {
        Self::new(ErrorKind::ClockOverflow, time::OVERFLOW)
            .with_remedy("use a shorter delay, or check the unit of the value that it was computed from; `Time::MAX` is a deadline that never comes")
    }

    /// Runs engine code that calls model code, and turns a panic into an error.
    #[doc(hidden)]
    #[inline]
    pub fn catch<R>(work: impl FnOnce() -> Result<R>) -> Result<R> {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(work))
            .unwrap_or_else(|payload| Err(Self::from_panic(payload)))
    }

    pub(crate) fn from_panic(payload: Box<dyn Any + Send>) -> Self {
        let message = if let Some(text) = payload.downcast_ref::<&str>() {
            *text
        } else if let Some(text) = payload.downcast_ref::<String>() {
            text
        } else {
            // Dropping an unknown payload could panic again, with nothing left to catch it.
            std::mem::forget(payload);
            "the panic carried no message"
        };
        if message == time::OVERFLOW {
            return Self::clock_overflow();
        }
        Self::new(ErrorKind::Panic, message)
            .with_remedy("fix the model; the same seed with RUST_BACKTRACE=1 repeats the panic and shows its calls")
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { kind, site, cause, remedy } = &*self.0;
        match site {
            Some(site) => write!(f, "{kind} in {} at {}: {cause}", site.place(), site.time)?,
            None if *kind == ErrorKind::Input => f.write_str(cause)?,
            None => write!(f, "{kind}: {cause}")?,
        }
        if let Some(remedy) = remedy {
            write!(f, "\n  remedy: {remedy}")?;
        }
        Ok(())
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}

#[cfg(test)]
mod tests {
    use super::*;

    fn site(entity: u64) -> Site {
        let time = Time::ZERO + time::secs(60);
        Site { entity: EntityId::from_u64(entity), entity_type: "Node", method: Some("run"), time }
    }

    #[test]
    fn the_text_has_the_kind_the_site_the_cause_and_the_remedy() {
        let error = Error::misuse("wrong", "mend it").at(site(1));
        assert_eq!(error.to_string(), "misuse in Node#1.run at 60 s: wrong\n  remedy: mend it");
        assert_eq!(Error::violation("wrong").to_string(), "violation: wrong");
        assert_eq!(Error::input("wrong").to_string(), "wrong");
    }

    #[test]
    fn the_first_site_stays_and_set_up_is_no_entity() {
        let error = Error::violation("wrong").at(site(1)).at(site(2));
        assert_eq!(error.entity(), Some(EntityId::from_u64(1)));
        let moved = error.moved_to(site(0));
        assert_eq!((moved.entity(), moved.entity_type()), (None, None));
        assert_eq!(moved.to_string(), "violation in set-up at 60 s: wrong");
    }

    #[test]
    fn an_error_during_other_work_keeps_its_site_in_the_cause() {
        let error = Error::misuse("wrong", "mend it").at(site(1));
        let wrapped = error.clone().during(ErrorKind::Checkpoint, "saving");
        assert_eq!((wrapped.kind(), wrapped.time(), wrapped.remedy()), (ErrorKind::Checkpoint, None, Some("mend it")));
        assert_eq!(wrapped.cause(), "saving: misuse in Node#1.run at 60 s: wrong");
        assert_eq!(error.during(ErrorKind::Misuse, "saving").cause(), "saving: Node#1.run at 60 s: wrong");
    }

    #[test]
    fn a_panic_becomes_an_error_with_its_message() {
        assert_eq!(Error::from_panic(Box::new("text")).cause(), "text");
        assert_eq!(Error::from_panic(Box::new("text".to_owned())).cause(), "text");
        assert_eq!(Error::from_panic(Box::new(7)).kind(), ErrorKind::Panic);
        assert_eq!(Error::catch(|| Ok(Time::MAX + time::nanos(1))).unwrap_err().kind(), ErrorKind::ClockOverflow);
    }
}
