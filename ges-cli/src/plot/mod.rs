//! The plots of the dashboard, of a sweep's report and of an analysis.

mod canvas;
mod chart;
mod data;
mod draw;
mod gantt;
mod scale;

pub(super) use data::{Line, MOST_LINES, Plot, Point, Quartiles, Shape};
pub(super) use gantt::{Gantt, Span};
