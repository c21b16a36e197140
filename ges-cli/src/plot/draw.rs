//! Lays out a plot as SVG: its title, its legend and its axes.

use plotters_backend::text_anchor::{HPos, VPos};

use super::canvas::{Canvas, Colour, Font, PIXEL, Position, Stroke, rgb};
use super::chart::{Chart, INK, WHITE, colour};
use super::data::{Line, Plot, Shape};
use super::scale::Scale;
use crate::values::printable;

const FAINT: Colour = rgb(0x5b, 0x66, 0x78);
pub(super) const GRID: Stroke = Stroke { colour: rgb(0xe6, 0xe9, 0xef), width: PIXEL as u32 };
/// The width of a letter of a label, in pixels.
const LETTER: f64 = 6.3;
/// The space between the edge of the canvas and the name of an axis.
pub(super) const MARGIN: i32 = 8 * PIXEL;
/// The space between the frame and the label of a tick.
pub(super) const LABEL_GAP: i32 = 6 * PIXEL;

pub(super) fn label_font(horizontal: HPos, vertical: VPos) -> Font {
    Font::new(11.0, FAINT).anchored(horizontal, vertical)
}

fn clipped(text: &str, letters: usize) -> String {
    let text = printable(text);
    if text.chars().count() <= letters { text } else { text.chars().take(letters.max(1) - 1).chain(['…']).collect() }
}

/// Fills a canvas of this `size`, and writes its title.
pub(super) fn draw_title(canvas: &mut Canvas<'_>, size: Position, title: &str) {
    let width = (size.0 / PIXEL) as usize;
    canvas.rectangle((0, 0), size, WHITE);
    canvas.text(&clipped(title, (width - 90) * 2 / 15), (14 * PIXEL, 13 * PIXEL), Font::new(13.5, INK));
}

/// Draws a legend below the title of a plot that is so many pixels wide. Returns the distance of its end from the top.
pub(super) fn draw_legend<'a>(
    canvas: &mut Canvas<'_>,
    width: usize,
    entries: impl Iterator<Item = (&'a str, Colour)>,
) -> i32 {
    let mut x: i32 = 14;
    let mut y: i32 = 40;
    for (name, colour) in entries {
        let name = clipped(name, width / 8);
        let length = 26 + (name.chars().count() as f64 * LETTER * 0.92) as i32;
        if x > 14 && x + length > width as i32 {
            x = 14;
            y += 15;
        }
        canvas.circle(((x + 4) * PIXEL, y * PIXEL), 4 * PIXEL as u32, colour);
        canvas.text(&name, ((x + 12) * PIXEL, y * PIXEL), label_font(HPos::Left, VPos::Center));
        x += length;
    }
    (y + if x > 14 { 14 } else { 0 }) * PIXEL
}

/// Gives the `document` of a canvas of this `size` its size in pixels, and further `attributes`.
pub(super) fn with_opening_tag(document: &str, size: Position, attributes: &str) -> String {
    // The backend cannot add attributes to its opening tag, so that tag is replaced.
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{}" height="{}" viewBox="0 0 {} {}" {attributes} stroke-linejoin="round" role="img">{}"#,
        size.0 / PIXEL,
        size.1 / PIXEL,
        size.0,
        size.1,
        document.split_once('>').map_or("</svg>", |(_, inside)| inside)
    )
}

impl Plot {
    /// Draws the plot. The attribute `data-x` gives the left and right edges of the frame in pixels, and the values of
    /// `x` there.
    pub fn svg(&self, width: u32, height: u32) -> String {
        let size: Position = (width as i32 * PIXEL, height as i32 * PIXEL);
        let mut document = String::new();
        let Chart { x, left, right, .. } = self.draw(&mut Canvas::new(&mut document, size), size);
        let frame = format!("{} {} {:e} {:e}", left / PIXEL, right / PIXEL, x.range.start, x.range.end);
        with_opening_tag(&document, size, &format!(r#"data-x="{frame}""#))
    }

    fn draw(&self, canvas: &mut Canvas<'_>, size: Position) -> Chart {
        let width = (size.0 / PIXEL) as usize;
        draw_title(canvas, size, &self.title);
        // A plot of one line has no legend.
        let lines: &[Line] = match &self.shape {
            Shape::Curves(lines) | Shape::Marks { lines, .. } if lines.len() > 1 => lines,
            _ => &[],
        };
        let top = draw_legend(canvas, width, lines.iter().enumerate().map(|(at, line)| (&*line.name, colour(at))));
        let (x, y) = self.scales(width);
        let letters = y.ticks.iter().map(|(_, label)| label.chars().count()).max().unwrap_or(1);
        let left = MARGIN + (30 + (letters.max(3) as f64 * LETTER) as i32) * PIXEL;
        let bottom = size.1 - MARGIN - 38 * PIXEL;
        // On a small canvas, a long legend must not turn the frame upside down.
        let chart = Chart { x, y, left, right: size.0 - 20 * PIXEL, top: top.min(bottom - PIXEL), bottom };
        self.draw_axes(canvas, &chart, size.1);
        chart.draw(canvas, &self.shape);
        chart
    }

    fn draw_axes(&self, canvas: &mut Canvas<'_>, chart: &Chart, height: i32) {
        let y_name: Position = (MARGIN, chart.top.midpoint(chart.bottom));
        canvas.text(&clipped(&self.y_label, 30), y_name, label_font(HPos::Center, VPos::Top).upwards());
        let x_name: Position = (chart.left.midpoint(chart.right), height - MARGIN);
        canvas.text(&clipped(&self.x_label, 60), x_name, label_font(HPos::Center, VPos::Bottom));
        for (value, label) in &chart.y.ticks {
            let row = chart.row(*value);
            if !matches!(self.shape, Shape::Matrix { .. }) {
                canvas.line((chart.left, row), (chart.right - 1, row), GRID);
            }
            canvas.text(label, (chart.left - LABEL_GAP, row), label_font(HPos::Right, VPos::Center));
        }
        for (value, label) in &chart.x.ticks {
            canvas.text(label, (chart.column(*value), chart.bottom + LABEL_GAP), label_font(HPos::Center, VPos::Top));
        }
    }

    fn scales(&self, width: usize) -> (Scale, Scale) {
        let points = |lines: &[Line]| Vec::from_iter(lines.iter().flat_map(|line| line.points.clone())).into_iter();
        let named = |count: usize, name: &dyn Fn(usize) -> String| {
            let letters = ((width - 80) as f64 / count.clamp(1, 10) as f64 / LETTER) as usize;
            Scale::of_names(count, 10, |at| clipped(&name(at), letters))
        };
        match &self.shape {
            Shape::Curves(lines) => (
                Scale::linear(points(lines).map(|it| it.x), 0.0, width / 60),
                Scale::linear(points(lines).map(|it| it.y).chain([0.0]), 0.06, 6),
            ),
            Shape::Marks { lines, names } => (
                match names.len() {
                    0 => Scale::of_steps(points(lines).map(|it| it.x)),
                    count => named(count, &|at| names[at].clone()),
                },
                Scale::linear(points(lines).flat_map(|it| [it.y - it.error, it.y, it.y + it.error]), 0.06, 7),
            ),
            Shape::Boxes(boxes) => (
                named(boxes.iter().map(|it| it.slot + 1).max().unwrap_or(0), &|slot| {
                    boxes.iter().find(|it| it.slot == slot).map(|it| it.name.clone()).unwrap_or_default()
                }),
                Scale::linear(boxes.iter().flat_map(|it| it.values), 0.06, 7),
            ),
            Shape::Matrix { size, .. } => {
                (named(*size, &|at| at.to_string()), Scale::of_names(*size, 8, |at| at.to_string()))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plot::Point;

    fn plot(text: &str) -> Plot {
        let line = || Line { name: text.to_owned(), points: vec![Point { x: 0.0, y: 1.0, error: 0.5 }] };
        let shape = Shape::Marks { lines: vec![line(), line()], names: vec![text.to_owned()] };
        Plot { title: text.to_owned(), x_label: text.to_owned(), y_label: text.to_owned(), shape }
    }

    #[test]
    fn every_text_is_escaped() {
        let svg = plot("<b>&\"").svg(640, 360);
        // The six texts are the title, the names of the two axes and of the two lines, and one tick.
        assert_eq!(svg.matches("&lt;b&gt;&amp;&quot;").count(), 6, "{svg}");
        assert!(!svg.contains("<b>") && svg.trim_end().ends_with("</svg>"));
    }
}
