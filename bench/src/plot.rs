//! Draws the speed-up curves.

use std::path::Path;

use plotters::prelude::*;

use crate::Result;
use crate::suite::Curve;

const INK: RGBColor = RGBColor(0x1f, 0x5f, 0xa8);

pub fn draw(curves: &[Curve], path: &Path) -> Result<()> {
    let canvas = SVGBackend::new(path, (960, 300)).into_drawing_area();
    canvas.fill(&WHITE)?;
    for (curve, panel) in curves.iter().zip(canvas.split_evenly((1, curves.len()))) {
        let (first, last) = (curve.points[0].0, curve.points[curve.points.len() - 1].0);
        let mut chart = ChartBuilder::on(&panel)
            .margin(14)
            .x_label_area_size(42)
            .y_label_area_size(48)
            .build_cartesian_2d((first / 1.5..last * 1.5).log_scale(), 0.0..2.2)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .y_labels(5)
            .x_label_formatter(&|value| format!("{value:.0}"))
            .x_desc(curve.axis)
            .y_desc("speed-up on 2 cores")
            .label_style(("sans-serif", 14))
            .draw()?;
        chart.draw_series(LineSeries::new(curve.points.iter().copied(), INK.stroke_width(2)))?;
        chart.draw_series(curve.points.iter().map(|&point| Circle::new(point, 4, INK.filled())))?;
    }
    Ok(canvas.present()?)
}
