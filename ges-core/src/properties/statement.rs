//! What an entity states about its run.

use std::any::type_name;
use std::fmt;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::error::Site;
use crate::name::Name;
use crate::types::event::Key;
use crate::value::{AnyValue, Outline, attachments, show};
use crate::{LogLine, Result, Value};

/// One call of `agree`, `sometimes` or `emit`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Statement {
    pub(crate) order: Key,
    pub(crate) site: Site,
    pub(crate) content: Content,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Content {
    /// `subject` is a hash of the name and the key, and `value` one of the value. `shown` has all three, to be [read](show::read).
    Agree {
        subject: u64,
        value: u64,
        shown: Vec<u8>,
    },
    Sometimes {
        name: String,
        holds: bool,
    },
    Emit(#[serde(deserialize_with = "crate::name::deserialize")] Name, Emitted),
}

impl Content {
    pub fn emit<T: Value>(value: T) -> Self {
        Self::Emit(type_name::<T>(), Emitted::Value(Mutex::new(Box::new(value))))
    }
}

/// The name, the key and the value of an agreement, as texts.
pub(crate) fn agreement_text(shown: &[u8]) -> [String; 3] {
    let whole: Outline = show::read(shown);
    let part = |at: usize| if let Outline::List(parts) = &whole { parts.get(at) } else { None };
    [0, 1, 2].map(|at| show::brief(part(at).unwrap_or(&whole)))
}

/// An emitted value. It is serialised only to leave its process.
pub(crate) enum Emitted {
    /// The mutex keeps a simulation `Sync`.
    Value(Mutex<Box<dyn AnyValue>>),
    /// The [sealed](attachments::seal) bytes of the value, or why it has none.
    Sealed(Result<Vec<u8>>),
}

impl Emitted {
    fn sealed(&self) -> Result<Vec<u8>> {
        match self {
            Self::Value(value) => crate::Error::catch(|| {
                attachments::seal(|out| value.lock().unwrap_or_else(PoisonError::into_inner).store(out))
            })
            .map(|(bytes, _)| bytes),
            Self::Sealed(bytes) => bytes.clone(),
        }
    }
}

impl Clone for Emitted {
    fn clone(&self) -> Self {
        Self::Sealed(self.sealed())
    }
}

impl Serialize for Emitted {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        self.sealed().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Emitted {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
        Result::deserialize(deserializer).map(Self::Sealed)
    }
}

impl fmt::Debug for Emitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Emitted")
    }
}

/// The outputs that are to be put in event order. Those of one event are in order already.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Records {
    /// Log lines and trace records.
    pub lines: Vec<LogLine>,
    /// The statements about properties.
    pub statements: Vec<Statement>,
}

impl Records {
    /// The number of lines and statements.
    #[inline]
    #[must_use]
    pub fn len(&self) -> usize {
        self.lines.len() + self.statements.len()
    }

    /// Whether there are none.
    #[inline]
    #[must_use]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Moves all of `more` to the end.
    pub fn append(&mut self, more: &mut Self) {
        self.lines.append(&mut more.lines);
        self.statements.append(&mut more.statements);
    }

    /// Takes out the records of the events whose order `is_wanted`.
    #[must_use]
    pub fn extract(&mut self, is_wanted: &dyn Fn(Key) -> bool) -> Self {
        fn of_list<T>(list: &mut Vec<T>, is_wanted: impl Fn(&T) -> bool) -> Vec<T> {
            if list.iter().all(&is_wanted) {
                std::mem::take(list)
            } else {
                list.extract_if(.., |it| is_wanted(it)).collect()
            }
        }
        Self {
            lines: of_list(&mut self.lines, |line| is_wanted(line.key)),
            statements: of_list(&mut self.statements, |statement| is_wanted(statement.order)),
        }
    }
}
