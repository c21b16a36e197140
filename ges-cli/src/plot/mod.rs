//! The plots of the dashboard and of a sweep's report.

mod canvas;
mod chart;
mod data;
mod draw;
mod scale;

pub(super) use data::{Line, MOST_LINES, Plot, Point, Quartiles, Shape};
