//! The outputs of an event that nothing in the model reads back.

use std::sync::Arc;

use super::messages::Move;
use super::statistics::Contention;
use crate::losses::Loss;
use crate::metrics::Point;
use crate::properties::Statement;
use crate::types::event::Key;
use crate::types::method::Handler;
use crate::{EntityId, LogLine, Time};

/// An output that can wait until its event is committed. The order of the reports of different entities never matters.
pub(crate) enum Report {
    /// A log line or a trace record.
    Log(LogLine),
    Statement(Statement),
    /// A value for the bins of the histogram with this name.
    Bin(Arc<str>, f64),
    /// A point of the series with this name, and the order of its event.
    Point(Arc<str>, Key, Point),
    /// A call of this handler has had to wait for its entity.
    Contention(&'static Handler, Contention),
    Move(Move),
    Warning(String),
    /// A synchronous call was lost to a fault.
    Lost(Loss),
    /// A message of this entity is on its way until this time.
    InFlight(EntityId, Time),
}
