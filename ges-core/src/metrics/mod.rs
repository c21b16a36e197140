//! Metrics.
//!
//! Each entity accumulates its own metrics in its own event order, and takes them along when it migrates. When the
//! entity retires or the run ends, they go into totals whose sums are exact, so the order of merging cannot change a
//! single bit.

mod by_entity;
mod entity_meters;
mod exact;
mod histogram;
mod meters;
mod results;
mod samples;
mod summary;
mod totals;

pub use by_entity::{EntityMetric, EntityMetrics, TypeMetric};
pub use entity_meters::EntityMeters;
pub use histogram::Histogram;
pub(crate) use meters::{MeterUndo, Meters, Reading};
pub use results::{Gauge, Metric, Metrics, Point};
pub use samples::Samples;
pub use summary::MetricSummary;
pub(crate) use totals::Totals;
